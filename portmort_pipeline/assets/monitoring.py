"""Mortality in calendar time as reported, and what has changed since the previous extract."""

import pandas as pd

from portmort_pipeline.assets.extracts import deduplicated_lives
from portmort_pipeline.assets.shared import shared_fitter, stored_lives, stored_study
from portmort_pipeline.assets.step import Outcome, step
from portmort_pipeline.cautions import Figure
from portmort_pipeline.checks.amounts import FROZEN_AMOUNTS, frozen_amounts
from portmort_pipeline.checks.continuity import EXTRACT_CONTINUITY, extract_continuity
from portmort_pipeline.checks.evidence import Evidence, not_tested
from portmort_pipeline.checks.series import SERIES_CHECKS, check_series
from portmort_pipeline.delays.comparison import compare_policies
from portmort_pipeline.delays.late_reports import remembered
from portmort_pipeline.errors import NotApplicable
from portmort_pipeline.monitoring.hazard_series import ALL_LIVES, hazard_series
from portmort_pipeline.monitoring.pension_increases import increases_between
from portmort_pipeline.report.sections.delays import ogive_chart
from portmort_pipeline.report.sections.series import hazard_chart
from portmort_pipeline.store.results import read_table
from portmort_pipeline.store.workbench import Workbench

_COMPARED_COLUMNS = ["policy_id", "entry_date", "exit_date", "status", "date_of_birth", "gender", "amount", "client_id"]


@step(
    "monitoring", [deduplicated_lives], ["hazard"], SERIES_CHECKS, chart=hazard_chart, gives=frozenset({Figure.HAZARD})
)
def nelson_aalen_series(bench: Workbench) -> Outcome:
    """The daily hazard in calendar time with its 95% band, for all lives and by gender and factor."""
    lives, study = stored_lives(bench), stored_study(bench)
    series = hazard_series(lives, study.dating, bench.settings.bandwidth)
    everyone = series[series["group"] == ALL_LIVES]
    return Outcome(
        tables={"hazard": series},
        figures={"in_force": int(everyone["in_force"].iloc[-1]), "days": len(everyone)},
        evidence=check_series(lives, everyone, study, study.dates(bench.settings)[0]),
    )


@step(
    "monitoring",
    [nelson_aalen_series],
    ["delay_summary", "delay_ogive", "delay_ratio", "delay_daily", "late_reports", "pension_increases"],
    [EXTRACT_CONTINUITY, FROZEN_AMOUNTS],
    chart=ogive_chart,
)
def delay_analysis(bench: Workbench) -> Outcome:
    """Deaths reported late, reversed, redated or vanished since the previous extract, and the rise in pensions."""
    if bench.earlier is None:
        return Outcome(
            skipped="There is no earlier extract of this portfolio to compare with.",
            evidence=[*not_tested(EXTRACT_CONTINUITY, "there is no earlier extract"), *_frozen(bench, pd.DataFrame())],
        )
    earlier_date, folder = bench.earlier_results()
    earlier = read_table(folder, "policies", _COMPARED_COLUMNS)
    later = bench.table("validated_policies", "policies", _COMPARED_COLUMNS)
    increases = [increases_between(earlier, later, earlier_date, bench.key.extract_date)]
    if (folder / "pension_increases.parquet").exists():  # the first release kept none
        increases.insert(0, read_table(folder, "pension_increases"))
    seen = remembered(filled) if (filled := [table for table in increases if len(table)]) else pd.DataFrame()
    comparison = compare_policies(
        earlier,
        earlier_date,
        later,
        bench.key.extract_date,
        pd.concat([read_table(folder, "rejects"), bench.table("validated_policies", "rejects")]),
        stored_study(bench),
        bench.settings.bandwidth,
    )
    tables = {f"delay_{name}": getattr(comparison, name) for name in ("summary", "ogive", "ratio", "daily")}
    tables["pension_increases"] = seen
    return Outcome(
        tables=tables | {"late_reports": remembered([read_table(folder, "late_reports"), comparison.late_reports])},
        figures={name: int(comparison.summary[name].iloc[0]) for name in ("type_a", "type_c")},
        notes=comparison.notes,
        evidence=[*extract_continuity(comparison, pd.Timestamp(bench.key.extract_date)), *_frozen(bench, seen)],
    )


def _frozen(bench: Workbench, increases: pd.DataFrame) -> list[Evidence]:
    try:
        experience = shared_fitter(bench).experience
    except NotApplicable:
        return not_tested(FROZEN_AMOUNTS, "there is no study of the deaths")
    return frozen_amounts(increases, experience, bench.settings.revaluation_rate)
