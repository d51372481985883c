"""Make a Dagster asset of each step, with its partitions, lineage, versions and checks; and one that publishes them."""

import inspect
import logging
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

import dagster as dg
import pyarrow as pa
from pydantic import PrivateAttr

from portmort_pipeline import __version__
from portmort_pipeline.analysis.evaluation import ASSETS
from portmort_pipeline.analysis.graph import Step, parameters
from portmort_pipeline.assets.metadata import check_result, report_metadata, step_metadata
from portmort_pipeline.assets.performing import Source, perform
from portmort_pipeline.checks.check import Check
from portmort_pipeline.dates import as_date
from portmort_pipeline.errors import ExtractError, PortmortError
from portmort_pipeline.report.alerting import report_if_overdue, why_blocked
from portmort_pipeline.report.publish import publish, refresh_index
from portmort_pipeline.report.results import Results
from portmort_pipeline.resources.failures import BAD_INPUT_TAG, explained, is_bad_input
from portmort_pipeline.store.extract_run import ExtractRun
from portmort_pipeline.store.failures import record_file, record_version
from portmort_pipeline.store.home import Home
from portmort_pipeline.store.inbox import Arrival
from portmort_pipeline.store.keys import ExtractKey
from portmort_pipeline.store.known_files import is_taken
from portmort_pipeline.store.results import BLOCKED, COMPLETE, release_memory
from portmort_pipeline.tables import TABLES

EXTRACTS = dg.DynamicPartitionsDefinition(name="extracts")
SCHEDULED_TAG = "portmort/scheduled_on"
progress = logging.getLogger("portmort.progress")


class HomeFolder(dg.ConfigurableResource):
    """The folder that holds the settings, the extracts and the results."""

    path: str
    _shared: dict[str, Any] = PrivateAttr(default_factory=dict)

    @property
    def shared(self) -> dict[str, Any]:
        """What the assets of one run in this process work out once between them."""
        return self._shared

    def setup_for_execution(self, context: dg.InitResourceContext) -> None:
        pa.set_memory_pool(pa.system_memory_pool())  # Arrow's own keeps what it frees, where NumPy cannot use it

    def teardown_after_execution(self, context: dg.InitResourceContext) -> None:
        self._shared.clear()


def as_asset(step: Step) -> dg.AssetsDefinition:
    takes_source = "received" in parameters(step.function)

    def materialize(context: dg.AssetExecutionContext) -> Iterator[dg.MaterializeResult[None] | dg.AssetCheckResult]:
        source = Source(**context.op_execution_context.op_config) if takes_source else None
        with _running(context, step.name, source) as run:
            done = perform(step, run, source, context.resources.home.shared)
            metadata, record = step_metadata(step, run, done), done.record
        del done
        release_memory()
        if context.selected_asset_keys:
            yield _materialized(run, metadata)
        selected, verdicts = {each.name for each in context.selected_asset_check_keys}, dict(record.verdicts)
        for check in [each for each in step.checks if each.name in selected]:
            # One that is not tested gives no result, and Dagster shows it as skipped.
            if (verdict := verdicts.get(check.name)) and (verdict.tested or verdict.broken):
                yield check_result(check, verdict)
        if record.blocked and context.selected_asset_keys:
            # The run stops here, so what there is must be published now.
            with explained(run.home, run.key, step.name, partial(_record_failure, context, source)):
                folder = publish(run, [*step.parents, step.name], BLOCKED)
            reason = why_blocked(run, Results.in_folder(run.key, folder))
            raise dg.Failure(f"Blocked. {reason}", {"blocked_results": str(folder)}, allow_retries=False)

    about = inspect.getdoc(step.function), step.group, next(iter(step.tables), None)
    return _asset(materialize, step.name, *about, step.parents, step.checks, Source if takes_source else None)


def report_asset() -> dg.AssetsDefinition:
    def materialize(context: dg.AssetExecutionContext) -> Iterator[dg.MaterializeResult[None]]:
        with _running(context, "report", None) as run:
            metadata = report_metadata(run, publish(run, list(ASSETS), COMPLETE))
        yield _materialized(run, metadata)

    description = (
        "The extract's tables, summary, report and workbook, replaced as a whole; and the home's index and views."
    )
    return _asset(materialize, "report", description, "results", "headline", list(ASSETS))


def _asset(
    materialize: Callable[..., Any],
    name: str,
    description: str | None,
    group: str | None,
    main_table: str | None,
    parents: Sequence[str],
    checks: Sequence[Check] = (),
    config: type[dg.Config] | None = None,
) -> dg.AssetsDefinition:
    """Results pass through `work/`, and not through an IO manager, whose events would double Dagster's time."""
    columns = [dg.TableColumn(*each) for each in TABLES[main_table].columns.items()] if main_table else []
    spec = dg.AssetSpec(
        name,
        deps=parents,
        description=description,
        group_name=group,
        code_version=__version__,
        metadata={"dagster/column_schema": dg.TableSchema(columns)} if columns else {},
        skippable=True,
    )
    with warnings.catch_warnings(action="ignore", category=dg.PreviewWarning):
        check_specs = [
            dg.AssetCheckSpec(
                each.name, asset=name, description=each.description, blocking=bool(each.blocks), partitions_def=EXTRACTS
            )
            for each in checks
        ]
        return dg.multi_asset(
            name=name,
            specs=[spec],
            partitions_def=EXTRACTS,
            check_specs=check_specs,
            can_subset=True,  # only then may a check give no result
            config_schema=config.to_fields_dict() if config else None,
            required_resource_keys={"home"},
        )(materialize)


@contextmanager
def _running(context: dg.AssetExecutionContext, name: str, source: Source | None) -> Iterator[ExtractRun]:
    progress.info(name, extra={"extract": context.partition_key, "steps": len(ASSETS) + 1})
    home, key = Home.locate(context.resources.home.path), ExtractKey.parse(context.partition_key)
    with explained(home, key, name, partial(_record_failure, context, source)):
        if source and (today := context.run.tags.get(SCHEDULED_TAG)):
            report_if_overdue(home, key.portfolio, as_date(today))
        yield ExtractRun(home, key)


def _materialized(run: ExtractRun, metadata: dict[str, Any]) -> dg.MaterializeResult[None]:
    return dg.MaterializeResult(metadata=metadata, data_version=dg.DataVersion(run.inputs_version))


def _record_failure(context: dg.AssetExecutionContext, source: Source | None, error: Exception, reason: str) -> None:
    """The index must not go on giving last month's figures as if all were well."""
    if is_bad_input(error):
        context.instance.add_run_tags(context.run.run_id, {BAD_INPUT_TAG: "true"})
    home, key = Home.locate(context.resources.home.path), ExtractKey.parse(context.partition_key)
    path = Path(source.path) if source and source.path else None
    with suppress(OSError, PortmortError):
        if path and not is_taken(home, Arrival(key, path)):
            record_file(home, key.portfolio, path, reason)
        elif receipt := (run := ExtractRun(home, key)).receipt:
            conditions = None if isinstance(error, OSError | PortmortError) else ""
            conditions = run.conditions(receipt) if isinstance(error, ExtractError) else conditions
            record_version(home, key, receipt, reason, conditions)
    with suppress(OSError, PortmortError):
        refresh_index(home)
