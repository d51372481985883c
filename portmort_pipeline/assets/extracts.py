"""From the file to lives."""

from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path

import pandas as pd

from portmort_pipeline.assets.inputs import StudiedLives, carried_forward
from portmort_pipeline.assets.step import Outcome, Source, step
from portmort_pipeline.cautions import RECENT, Caution
from portmort_pipeline.checks.own_suite import OWN_EXPECTATIONS, judge_own_suite
from portmort_pipeline.errors import ExtractError
from portmort_pipeline.extracts.columns.frequent_values import frequent_values
from portmort_pipeline.extracts.columns.identities import keyed
from portmort_pipeline.extracts.currency import with_currency
from portmort_pipeline.extracts.formats.cells import NoRecords
from portmort_pipeline.extracts.history.kinds import FULL, MOVEMENTS, require_opening_position
from portmort_pipeline.extracts.layout import Matching
from portmort_pipeline.extracts.lives.deduplication import deduplicate
from portmort_pipeline.extracts.reading import Extract, inferred_date_warning
from portmort_pipeline.extracts.validation import Validated, validate_after
from portmort_pipeline.monitoring.pension_increases import in_todays_money, increases_between
from portmort_pipeline.report.sections.quality import reconciliation_chart, statuses_chart
from portmort_pipeline.store.archive import Receipt, file_hash, require_unaltered
from portmort_pipeline.store.companions import read_with_companions
from portmort_pipeline.store.digest_keys import digest_key
from portmort_pipeline.store.extract_run import ExtractRun
from portmort_pipeline.store.outputs import Stored
from portmort_pipeline.store.previous import other_position, previous_position, require_unbroken
from portmort_pipeline.store.results import read_table
from portmort_pipeline.study.period import find_study


@dataclass(frozen=True)
class Reading:
    factors: tuple[str, ...]
    passed_over: dict[str, int]


@step("extracts", ["records", "reading", "frequent_values", "digests"], statuses_chart)
def raw_extract(run: ExtractRun, source: Source) -> Outcome:
    """The file, archived as received and read into portmort's own columns. Names and postcodes go no further."""
    others: list[Receipt] = []
    if source.path:
        received = Receipt(Path(source.path), file_hash(Path(source.path)))
        others = [Receipt(path, file_hash(path)) for path in map(Path, source.others or ()) if path.is_file()]
        latest = dict.fromkeys([*run.versions[-1:], *filter(None, [run.receipt])])  # they differ if one is blocked
        others += [part for each in latest for part in (each, *each.companions)]
    elif run.receipt:
        require_unaltered(received := run.receipt)
    else:
        raise ExtractError(f"The archive has no file for {run.key}. Give one to `portmort run`.")

    extract_date = run.key.extract_date
    try:
        received, extract = read_with_companions(received, others, run.settings.layout, extract_date)
    except NoRecords as error:
        if run.earlier is None:
            raise
        if run.settings.extract_kind != MOVEMENTS:
            raise ExtractError(f'{error} If there were no movements, set extract_kind = "movements".') from None
        extract = Extract.with_no_records(extract_date)
    if source.path or source.accept:
        run.receive(replace(received, accepted=source.accept))
    assert run.receipt
    digests = extract.digests
    if len(digests):
        digests = keyed(digests, digest_key(run.home, run.key.portfolio, run.receipt.path))
    decisions, mislabelled = with_currency(extract.decisions, run.settings.currency)
    warnings = [
        *extract.notes,
        *mislabelled,
        *([inferred_date_warning(extract_date)] if received.date_inferred else []),
    ]
    if extract_date > date.today():
        warnings.append(Caution(f"The extract date, {extract_date}, is in the future.", RECENT, advice="Check it."))
    return Outcome(
        tables={
            "records": extract.records,
            "reading": decisions,
            "frequent_values": frequent_values(extract.records, extract.factors),
            "digests": digests,
        },
        figures={"records": len(extract.records), "sha256": received.sha256},
        value=Reading(extract.factors, extract.passed_over),
        warnings=warnings,
    )


@step(
    "extracts",
    ["policies", "rejects", "reconciliation", "extract_history", "digests", "succession"],
    reconciliation_chart,
)
def validated_policies(run: ExtractRun, raw_extract: Stored) -> Outcome:
    """The usable policies, and each bad record with its line and reason.

    Those that a rolling file or one of movements leaves out are carried from the previous extract's results, which
    Dagster's lineage cannot show.
    """
    reading, suite, kind = raw_extract.value(Reading), run.settings.expectations, run.settings.extract_kind
    records, digests = raw_extract.table("records"), raw_extract.table("digests")
    extract = Extract(records, run.key.extract_date, reading.factors, reading.passed_over, digests=digests)
    validated = validate_after(extract, previous_position(run), kind, other_position(run))
    if (found := validated.history["kind"].iloc[-1]) == MOVEMENTS:
        require_unbroken(run)
    elif kind is None:
        require_opening_position(validated.policies, run.key.extract_date, FULL)
    in_file = validated.policies.dropna(subset="row")
    return Outcome(
        tables={
            name: getattr(validated, name)
            for name in ("policies", "rejects", "reconciliation", "digests", "succession")
        }
        | {"extract_history": validated.history},
        value=validated.factors,
        figures={"policies": len(validated.policies), "rejects": len(validated.rejects), "kind": found},
        notes=[note for note in validated.notes if not isinstance(note, Caution)],
        warnings=[note for note in validated.notes if isinstance(note, Caution)],
        check_parameters={
            "passed_over": sum(reading.passed_over.values()),
            "accepted": bool(run.receipt and run.receipt.accepted),
        },
        verdicts={OWN_EXPECTATIONS.name: judge_own_suite(in_file, suite.expectations, suite.parameters)}
        if suite
        else {},
    )


@step(
    "extracts",
    ["lives", "payments", "escalation", "reconciliation", "policy_lives", "merges", "study", "pension_increases"],
    reconciliation_chart,
)
def deduplicated_lives(run: ExtractRun, validated_policies: Stored) -> Outcome:
    """Policies merged into lives, the reconciliation of every row, death and pension, and the period fit for study.

    To see the increases in pensions it also reads the previous extract's results, which Dagster's lineage cannot show.
    """
    policies, rejects, stages = (validated_policies.table(name) for name in ("policies", "rejects", "reconciliation"))
    validated = Validated(policies, rejects, stages, run.key.extract_date, validated_policies.value(tuple[str, ...]))
    lives = deduplicate(validated, **run.settings.model_dump(include=set(Matching.model_fields)))
    study, increases = find_study(lives), _pension_increases(run, policies)
    revaluation = in_todays_money(lives, study, run.settings, increases).revaluation
    return Outcome(
        tables={
            "lives": lives.spells,
            "payments": pd.DataFrame(lives.payments),
            "escalation": pd.DataFrame(lives.escalation),
            "study": study.table(run.settings),
            "reconciliation": lives.reconciliation,
            "policy_lives": lives.policy_lives,
            "merges": lives.merges,
            "pension_increases": increases,
        },
        value=StudiedLives(lives.factors, study, revaluation),
        figures={"lives": lives.spells["life_id"].nunique(), "deaths": int(lives.spells["died"].sum())},
        notes=[study.why_unusable(run.settings) or study.describe(run.settings)],
        warnings=[*lives.notes, *study.cautions(run.settings)],
        check_parameters={"policies_merged": bool(lives.merges["merges"].sum())},
    )


def _pension_increases(run: ExtractRun, policies: pd.DataFrame) -> pd.DataFrame:
    if run.earlier is None:
        return pd.DataFrame()
    earlier_date, folder = run.earlier_results()
    earlier = read_table(folder, "policies", ["policy_id", "client_id", "status", "amount"])
    latest = increases_between(earlier, policies, earlier_date, run.key.extract_date)
    return carried_forward(folder, "pension_increases", latest)
