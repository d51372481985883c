"""What Dagster's UI shows of each asset and check."""

from pathlib import Path
from typing import Any

import dagster as dg
import numpy as np
import pandas as pd

from portmort_pipeline.analysis.evaluation import ASSETS
from portmort_pipeline.analysis.graph import Step
from portmort_pipeline.analysis.ranking import rank
from portmort_pipeline.assets.performing import Performed
from portmort_pipeline.checks.check import ERROR, Check, TableCheck, Verdict
from portmort_pipeline.errors import NotApplicable
from portmort_pipeline.findings import Level
from portmort_pipeline.report.blocks import Chart
from portmort_pipeline.report.board import drift_chart
from portmort_pipeline.report.pictures import as_markdown
from portmort_pipeline.report.results import Results, reasons
from portmort_pipeline.report.sections.basis import cash_flow_chart
from portmort_pipeline.report.sections.delays import delay_chart
from portmort_pipeline.report.sections.levels import hazard_chart, level_chart
from portmort_pipeline.report.sections.models import residual_chart
from portmort_pipeline.report.sections.nowcast import adjusted_chart, weekly_chart
from portmort_pipeline.store.extract_run import ExtractRun
from portmort_pipeline.store.results import REPORT, SUMMARY
from portmort_pipeline.store.work import Work
from portmort_pipeline.tables import TABLES
from portmort_pipeline.wording import Money

# The report has every chart. These are the few that show at a glance whether an asset is sound.
_CHARTS = {
    "nelson_aalen_series": hazard_chart,
    "reporting_history": delay_chart,
    "model_comparison": residual_chart,
    "time_levels": level_chart,
    "obnr_adjusted_hazards": adjusted_chart,
    "excess_deaths": weekly_chart,
    "scaled_table": cash_flow_chart,
    "basis_experience": drift_chart,
}


def step_metadata(step: Step, run: ExtractRun, done: Performed) -> dict[str, Any]:
    metadata: dict[str, Any] = {"reused": True} if done.is_reused else {}
    if done.record.findings:
        metadata["notes"] = dg.MetadataValue.text(" ".join(map(str, done.record.findings)))
    if isinstance(done.result, NotApplicable):
        return metadata | {"dagster/partition_row_count": 0}
    metadata |= {name: _plain(each) for name, each in step.shows(done.result).items() if pd.notna(each)}
    tables = {name: getattr(done.result, field) for name, field in step.tables.items()}
    if tables:
        metadata["dagster/partition_row_count"] = len(next(iter(tables.values())))
    if not step.parents and run.receipt:
        metadata["sha256"] = run.receipt.sha256
    work = Work(run.home, run.key, run.inputs_version)

    def table(name: str) -> pd.DataFrame:
        """A chart may set the asset's own table beside a parent's."""
        holders = [each for each in step.parents if name in ASSETS[each].tables and name not in step.tables]
        return work.table(holders[0], name) if holders else tables.get(name, TABLES[name].empty())

    own = Results(run.key, table)
    if step.name in _CHARTS:
        metadata |= _picture(_CHARTS[step.name](own))
    if step.gives and (marks := _marks(step, work, own)):
        metadata["cautions"] = dg.MetadataValue.text(" ".join(marks))
    return metadata


def report_metadata(run: ExtractRun, folder: Path) -> dict[str, Any]:
    results = Results.in_folder(run.key, folder)
    return {
        "report": (folder / REPORT).relative_to(run.home.root).as_posix(),
        "summary": (folder / SUMMARY).relative_to(run.home.root).as_posix(),
        "warnings": len(results.ranked(Level.ALARM, Level.WARNING)),
        "notes": dg.MetadataValue.text(" ".join(results["headline"]["answer"])),
        "dagster/partition_row_count": len(results["headline"]),
    }


def check_result(check: Check, verdict: Verdict) -> dg.AssetCheckResult:
    metadata: dict[str, Any] = {}
    if verdict.observed is not None:
        metadata |= {"observed_value": float(verdict.observed), "observes": check.observes}
    if isinstance(check, TableCheck):
        metadata |= {"expectation": check.expectation, "table": check.table}
    severity = dg.AssetCheckSeverity.ERROR if verdict.severity == ERROR else dg.AssetCheckSeverity.WARN
    return dg.AssetCheckResult(
        check_name=check.name, passed=verdict.passed, severity=severity, description=verdict.message, metadata=metadata
    )


def _marks(step: Step, work: Work, own: Results) -> list[str]:
    """Return what the findings so far say of the asset's own figures."""
    records = {name: record for name in ASSETS if (record := work.current_record(name))}
    found = [(name, each) for name, record in records.items() for each in record.findings if each.doubt]
    return reasons(rank(found, own.__getitem__, Money()).reliability, step.gives) if found else []


def _picture(chart: Chart) -> dict[str, Any]:
    return {"chart": dg.MetadataValue.md(as_markdown(chart))} if chart.drawn() else {}


def _plain(value: object) -> object:
    """Dagster refuses NumPy's numbers."""
    value = value.item() if isinstance(value, np.generic) else value
    return round(value, 4) if isinstance(value, float) else value
