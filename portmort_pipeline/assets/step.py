"""What every asset has in common: its partition, its storage, its checks, and what it shows in Dagster."""

import logging
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import date
from typing import Any

import dagster as dg
import pandas as pd

from portmort_pipeline.cautions import Caution, Figure
from portmort_pipeline.checks.evidence import ERROR, WARNING, Check, Evidence
from portmort_pipeline.checks.suite import judge
from portmort_pipeline.errors import ExtractError, NotApplicable, OutOfTurn, PortmortError, SettingsError
from portmort_pipeline.report.blocks import Chart
from portmort_pipeline.report.presenting import publish
from portmort_pipeline.report.reliability import caution_rows, reasons
from portmort_pipeline.report.results import Results
from portmort_pipeline.report.still import as_markdown
from portmort_pipeline.resources import webhook
from portmort_pipeline.store.home import Home
from portmort_pipeline.store.keys import ExtractKey
from portmort_pipeline.store.results import BLOCKED
from portmort_pipeline.store.tables import INFO, SKIPPED, TABLES
from portmort_pipeline.store.workbench import Workbench

EXTRACTS = dg.DynamicPartitionsDefinition(name="extracts")
BAD_INPUT_TAG = "portmort/bad_input"  # marks a run that would fail again until its file or settings change
SCREENING = ("raw_extract", "validated_policies")

progress = logging.getLogger("portmort.progress")


class HomeFolder(dg.ConfigurableResource):
    """The folder that holds the settings, the extracts and the results."""

    path: str


class Source(dg.Config):
    """A newly received file. With none, the extract is read from the archive."""

    path: str | None = None
    date_inferred: bool = False
    refusal: str | None = None


@dataclass
class Outcome:
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    figures: dict[str, float | str] = field(default_factory=dict)  # shown in Dagster
    facts: dict[str, Any] = field(default_factory=dict)  # for later assets
    notes: Sequence[str] = ()
    warnings: Sequence[str] = ()
    cautions: Sequence[Caution] = ()  # shown only beside their figures
    skipped: str | None = None  # why the asset does not apply
    evidence: Sequence[Evidence] = ()


def step(
    group: str,
    after: Sequence[dg.AssetsDefinition] = (),
    tables: Sequence[str] = (),
    checks: Sequence[Check] = (),
    chart: Callable[[Results], Chart] | None = None,
    takes_source: bool = False,
    gives: frozenset[Figure] = frozenset(),
) -> Callable[[Callable[..., Outcome]], dg.AssetsDefinition]:
    """Make an asset from a function of the extract's Workbench. The first of `tables` is its main one.

    The figures that it `gives` are withheld if it does not apply, and marked by any warning that names no others.
    """

    def decorate(compute: Callable[..., Outcome]) -> dg.AssetsDefinition:
        name = compute.__name__

        def materialize(context: dg.AssetExecutionContext) -> dg.MaterializeResult:
            progress.info(name)
            home, key = Home.locate(context.resources.home.path), ExtractKey.parse(context.partition_key)
            with _explained(context, home, key):
                bench = Workbench(home, key, context.run.run_id)
                if name not in SCREENING:
                    _refuse_if_blocked(bench)
                source = [Source(**context.op_execution_context.op_config)] if takes_source else []
                try:
                    outcome = compute(bench, *source)
                except NotApplicable as reason:
                    outcome = Outcome(skipped=str(reason))
                return _store(bench, name, outcome, tables, checks, chart, gives)

        with warnings.catch_warnings(action="ignore", category=dg.PreviewWarning):
            specs = [
                dg.AssetCheckSpec(
                    check.name,
                    asset=name,
                    description=check.description,
                    blocking=check.blocking,
                    partitions_def=EXTRACTS,
                )
                for check in checks
            ]
            return dg.asset(
                name=name,
                description=compute.__doc__,
                group_name=group,
                deps=after,
                partitions_def=EXTRACTS,
                check_specs=specs,
                config_schema=Source.to_fields_dict() if takes_source else None,
                required_resource_keys={"home"},
                metadata={"dagster/column_schema": _schema(tables[0])} if tables else None,
            )(materialize)

    return decorate


@contextmanager
def _explained(context: dg.AssetExecutionContext, home: Home, key: ExtractKey) -> Iterator[None]:
    try:
        yield
    except (PortmortError, OSError) as error:
        explained = isinstance(error, PortmortError)
        reason = str(error) if explained else f"{error}. Check the home folder's permissions and free space."
        if not isinstance(error, OutOfTurn):
            webhook.notify(
                home, webhook.FAILED, key, f"the run failed. {reason}", reason if explained else str(date.today())
            )
        if bad_input := isinstance(error, ExtractError | SettingsError):
            context.instance.add_run_tags(context.run.run_id, {BAD_INPUT_TAG: "true"})
        raise dg.Failure(reason, metadata={"bad_input": bad_input}, allow_retries=False) from None
    except Exception as error:
        # Its message might quote a record, so only its kind leaves the machine.
        told = f"{context.op_def.name} failed unexpectedly ({type(error).__name__}). Dagster's UI has the details."
        webhook.notify(home, webhook.FAILED, key, told, told)
        raise


def _refuse_if_blocked(bench: Workbench) -> None:
    """A blocking check stops only its own run, so a later run of one asset must look the verdict up."""
    if blocked := _blocking_messages(bench.table(SCREENING[-1], "checks")):
        raise OutOfTurn(f"{bench.key} is blocked. {blocked}")


def _blocking_messages(verdicts: pd.DataFrame) -> str:
    return " ".join(verdicts["message"][~verdicts["passed"] & (verdicts["severity"] == ERROR)])


def _store(
    bench: Workbench,
    name: str,
    outcome: Outcome,
    tables: Sequence[str],
    checks: Sequence[Check],
    chart: Callable[[Results], Chart] | None,
    gives: frozenset[Figure],
) -> dg.MaterializeResult:
    notes = [(name, INFO, note) for note in outcome.notes] + [(name, WARNING, note) for note in outcome.warnings]
    notes += [(name, SKIPPED, outcome.skipped)] if outcome.skipped else []
    stored = {table: pd.DataFrame() for table in tables} | outcome.tables
    stored["notes"] = pd.DataFrame(notes, columns=list(TABLES["notes"].columns))
    results = []
    if checks:
        verdicts = stored["checks"] = judge(outcome.evidence) if outcome.evidence else _not_run(checks, outcome.skipped)
        results = [_check_result(*verdict) for verdict in verdicts.itertuples(index=False)]
    if len(cautions := caution_rows(_cautions(name, outcome, gives))):
        stored["cautions"] = cautions
    bench.save(name, stored, outcome.facts)
    if checks and (blocked := _blocking_messages(stored["checks"])):
        publish(bench, list(SCREENING), BLOCKED)
        webhook.notify(bench.home, webhook.BLOCKED, bench.key, f"the extract is blocked. {blocked}", blocked)

    metadata: dict[str, Any] = dict(outcome.figures)
    if tables:
        metadata["dagster/partition_row_count"] = len(stored[tables[0]])
    if chart and outcome.tables and (picture := chart(Results(bench.key, outcome.tables.get))).drawn():
        metadata["chart"] = dg.MetadataValue.md(as_markdown(picture))
    if notes:
        metadata["notes"] = dg.MetadataValue.text(" ".join(note for _, _, note in notes))
    if gives and (marks := reasons(bench.gathered("cautions"), gives)):
        metadata["cautions"] = dg.MetadataValue.text(" ".join(marks))
    return dg.MaterializeResult(metadata=metadata, check_results=results)


def _cautions(name: str, outcome: Outcome, gives: frozenset[Figure]) -> Iterator[tuple[str, Caution]]:
    for warning in (*outcome.warnings, *outcome.cautions):
        yield name, warning if isinstance(warning, Caution) else Caution(warning, gives)
    if outcome.skipped:
        yield name, Caution(outcome.skipped, gives, withholds=True)
    for item in outcome.evidence:
        if max(item.scores, default=item.limit) > item.limit:
            yield item.check.name, item.caution


def _not_run(checks: Sequence[Check], reason: str | None) -> pd.DataFrame:
    rows = [(check.name, False, WARNING, f"Could not be checked. {reason}", False) for check in checks]
    return pd.DataFrame(rows, columns=list(TABLES["checks"].columns))


def _check_result(check: str, passed: bool, severity: str, message: str, tested: bool) -> dg.AssetCheckResult:
    level = dg.AssetCheckSeverity.ERROR if severity == ERROR else dg.AssetCheckSeverity.WARN
    return dg.AssetCheckResult(
        check_name=check, passed=bool(passed), severity=level, description=message, metadata={"tested": bool(tested)}
    )


def _schema(table: str) -> dg.TableSchema:
    return dg.TableSchema([dg.TableColumn(name, kind) for name, kind in TABLES[table].columns.items()])
