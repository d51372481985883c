"""Make a Dagster asset of a step: its partitions, inputs, versions and checks, and what it shows in the UI."""

import inspect
import logging
import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import dagster as dg
import pandas as pd

from portmort_pipeline import __version__
from portmort_pipeline.assets.performing import Performed, perform
from portmort_pipeline.assets.step import STEPS, Source, Step
from portmort_pipeline.checks.check import ERROR, Check, TableCheck, Verdict
from portmort_pipeline.dates import as_date
from portmort_pipeline.errors import ExtractError, OutOfTurn, PortmortError
from portmort_pipeline.report.alerting import report_if_overdue, why_blocked
from portmort_pipeline.report.pictures import as_markdown
from portmort_pipeline.report.presenting import publish, refresh_index
from portmort_pipeline.report.reliability import reasons
from portmort_pipeline.report.results import Results
from portmort_pipeline.resources.failures import BAD_INPUT_TAG, explained, is_bad_input
from portmort_pipeline.store.extract_run import ExtractRun
from portmort_pipeline.store.failures import record_file, record_version
from portmort_pipeline.store.home import Home
from portmort_pipeline.store.inbox import Arrival
from portmort_pipeline.store.keys import ExtractKey
from portmort_pipeline.store.known_files import is_taken
from portmort_pipeline.store.outputs import Output, Stored
from portmort_pipeline.store.results import BLOCKED
from portmort_pipeline.store.tables import TABLES

EXTRACTS = dg.DynamicPartitionsDefinition(name="extracts")
SCHEDULED_TAG = "portmort/scheduled_on"
progress = logging.getLogger("portmort.progress")


def as_asset(step: Step) -> dg.AssetsDefinition:
    def materialize(
        context: dg.AssetExecutionContext, **loaded: Stored
    ) -> Iterator[dg.Output[Output] | dg.AssetCheckResult]:
        progress.info(step.name, extra={"extract": context.partition_key, "steps": len(STEPS)})
        home, key = Home.locate(context.resources.home.path), ExtractKey.parse(context.partition_key)
        source = Source(**context.op_execution_context.op_config) if step.takes_source else None
        on_failure = partial(_record_failure, context, home, source)
        with explained(home, key, step.name, on_failure):
            if source and (today := context.run.tags.get(SCHEDULED_TAG)):
                report_if_overdue(home, key.portfolio, as_date(today))
            run = ExtractRun(home, key)
            inputs = {name: replace(stored, inputs_version=run.inputs_version) for name, stored in loaded.items()}
            for stored in inputs.values():
                _make_if_left_out(context, run, stored)
            done = perform(step, run, inputs, **({"source": source} if source else {}))
            own = Stored(home, key, step.name, run.inputs_version)
            metadata = _metadata(step, done, own)
        with warnings.catch_warnings(action="ignore", category=dg.BetaWarning):  # data versions; Dagster is pinned
            output = dg.Output(done.output, step.name, metadata, dg.DataVersion(run.inputs_version))
        if context.selected_asset_keys:
            yield output
        selected = {each.name for each in context.selected_asset_check_keys}
        for check in [each for each in step.checks if each.name in selected]:
            # One that is not tested gives no result, and Dagster shows it as skipped.
            if (verdict := done.verdicts.get(check.name)) and (verdict.tested or verdict.broken):
                yield _check_result(check, verdict)
        if done.output.status.blocked and context.selected_asset_keys:
            # The run stops here, so what there is must be published now.
            with explained(home, key, step.name, on_failure):
                folder = publish(run, [*inputs.values(), own], BLOCKED, own.value(tuple[str, ...]))
            reason = why_blocked(run, Results.in_folder(key, folder))
            raise dg.Failure(f"Blocked. {reason}", {"blocked_results": str(folder)}, allow_retries=False)

    columns = [dg.TableColumn(name, kind) for name, kind in TABLES[step.tables[0]].columns.items()]
    with warnings.catch_warnings(action="ignore", category=dg.PreviewWarning):
        out = dg.AssetOut(
            description=inspect.getdoc(step.compute),
            group_name=step.group,
            code_version=__version__,
            metadata={"dagster/column_schema": dg.TableSchema(columns)},
            is_required=False,
        )
        return dg.multi_asset(
            name=step.name,
            outs={step.name: out},
            deps=step.marked_by,
            partitions_def=EXTRACTS,
            ins={name: dg.AssetIn(name) for name in step.inputs},
            check_specs=[_check_spec(check) for check in step.checks],
            can_subset=True,  # only then may a check give no result
            config_schema=Source.to_fields_dict() if step.takes_source else None,
            required_resource_keys={"home"},
        )(materialize)


def _record_failure(
    context: dg.AssetExecutionContext, home: Home, source: Source | None, error: Exception, reason: str
) -> None:
    """The index must not go on giving last month's figures as if all were well."""
    if is_bad_input(error):
        context.instance.add_run_tags(context.run.run_id, {BAD_INPUT_TAG: "true"})
    key, path = ExtractKey.parse(context.partition_key), Path(source.path) if source and source.path else None
    with suppress(OSError, PortmortError):
        if path and not is_taken(home, Arrival(key, path)):
            record_file(home, key.portfolio, path, reason)
        elif receipt := (run := ExtractRun(home, key)).receipt:
            conditions = None if isinstance(error, OSError | PortmortError) else ""
            conditions = run.conditions(receipt) if isinstance(error, ExtractError) else conditions
            record_version(home, key, receipt, reason, conditions)
    with suppress(OSError, PortmortError):
        refresh_index(home)


def _make_if_left_out(context: dg.AssetExecutionContext, run: ExtractRun, stored: Stored) -> None:
    if (step := STEPS[stored.asset]).made_on_demand and not stored.is_current:
        inputs = {name: stored.of(name) for name in step.inputs}
        for each in inputs.values():
            _make_if_left_out(context, run, each)
        stored.save((done := perform(step, run, inputs)).output)
        context.log_event(
            dg.AssetMaterialization(step.name, metadata=_metadata(step, done, stored), partition=str(run.key))
        )


def _metadata(step: Step, done: Performed, own: Stored) -> dict[str, Any]:
    tables = done.output.tables
    metadata: dict[str, Any] = done.outcome.figures | {"dagster/partition_row_count": len(tables[step.tables[0]])}
    if done.outcome.tables and (chart := step.chart(Results(own.key, done.outcome.tables.get))).drawn():
        metadata["chart"] = dg.MetadataValue.md(as_markdown(chart))
    if len(tables["notes"]):
        metadata["notes"] = dg.MetadataValue.text(" ".join(tables["notes"]["note"]))
    if step.gives:
        upstream = [_cautions_if_current(own.of(name)) for name in sorted(step.upstream)]
        found = [each for each in (*upstream, tables.get("cautions")) if each is not None]
        if marks := dict.fromkeys(reason for each in found for reason in reasons(each, step.gives)):
            metadata["cautions"] = dg.MetadataValue.text(" ".join(marks))
    return metadata


def _cautions_if_current(stored: Stored) -> pd.DataFrame | None:
    with suppress(OutOfTurn):
        return stored.derived("cautions", lambda: stored.table("cautions") if stored.has("cautions") else None)
    return None


def _check_spec(check: Check) -> dg.AssetCheckSpec:
    return dg.AssetCheckSpec(
        check.name,
        asset=check.asset,
        description=check.description,
        blocking=check.blocking,
        partitions_def=EXTRACTS,
    )


def _check_result(check: Check, verdict: Verdict) -> dg.AssetCheckResult:
    metadata: dict[str, Any] = {}
    if verdict.observed is not None:
        metadata |= {"observed_value": float(verdict.observed), "observes": check.observes}
    if isinstance(check, TableCheck):
        metadata |= {"expectation": check.expectation, "table": check.table}
    severity = dg.AssetCheckSeverity.ERROR if verdict.severity == ERROR else dg.AssetCheckSeverity.WARN
    return dg.AssetCheckResult(
        check_name=check.name, passed=verdict.passed, severity=severity, description=verdict.message, metadata=metadata
    )
