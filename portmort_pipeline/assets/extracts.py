"""From the file to lives."""

from datetime import date
from pathlib import Path

import pandas as pd

from portmort_pipeline.assets.shared import forget, stored_factors
from portmort_pipeline.assets.step import Outcome, Source, step
from portmort_pipeline.cautions import RECENT, Caution
from portmort_pipeline.checks.people import GENDER_GAP, HEAPED_BIRTH_DATES, gender_gap, heaped_birth_dates
from portmort_pipeline.checks.records import (
    POSSIBLE_TRUNCATION,
    REJECT_RATE,
    STATUS_CONFLICTS,
    possible_truncation,
    reject_rate,
    status_conflicts,
)
from portmort_pipeline.errors import ExtractError
from portmort_pipeline.extracts.columns.frequent_values import frequent_values
from portmort_pipeline.extracts.layout import Matching
from portmort_pipeline.extracts.lives.deduplication import deduplicate
from portmort_pipeline.extracts.reading import Extract, inferred_date_warning, read_with_layout
from portmort_pipeline.extracts.validation import Validated, validate
from portmort_pipeline.report.sections.quality import reconciliation_chart, statuses_chart
from portmort_pipeline.store.archive import Receipt, archive, file_hash
from portmort_pipeline.store.workbench import Workbench
from portmort_pipeline.study.period import find_study


@step("extracts", tables=["records", "reading", "frequent_values"], takes_source=True, chart=statuses_chart)
def raw_extract(bench: Workbench, source: Source) -> Outcome:
    """The file, archived as received and read into portmort's own columns. Names and postcodes go no further."""
    forget()  # the last extract's lives, to make room
    if source.refusal:
        raise ExtractError(source.refusal)
    received = bench.receipt
    if source.path:
        received = Receipt(Path(source.path), file_hash(Path(source.path)), source.date_inferred)
    elif received and file_hash(received.path) != received.sha256:
        raise ExtractError(f"{received.path} has been altered in the archive. Run the corrected file as a new one.")
    if received is None:
        raise ExtractError(f"The archive has no file for {bench.key}. Give one to `portmort run`.")

    extract_date = bench.key.extract_date
    extract = read_with_layout(received.path, bench.settings.layout, extract_date)
    bench.receipt = archive(bench.home, bench.key, received)
    warnings = [*extract.notes, *([inferred_date_warning(extract_date)] if received.date_inferred else [])]
    if extract_date > date.today():
        warnings.append(Caution(f"The extract date, {extract_date}, is in the future. Check it.", RECENT))
    return Outcome(
        tables={
            "records": extract.records,
            "reading": extract.decisions,
            "frequent_values": frequent_values(extract.records, extract.factors),
        },
        figures={"records": len(extract.records), "sha256": received.sha256},
        facts={"factors": extract.factors, "passed_over": extract.passed_over},
        warnings=warnings,
    )


@step(
    "extracts",
    [raw_extract],
    ["policies", "rejects", "reconciliation"],
    [REJECT_RATE, POSSIBLE_TRUNCATION],
    chart=reconciliation_chart,
)
def validated_policies(bench: Workbench) -> Outcome:
    """The usable policies, and each bad record with its line and reason."""
    records, passed_over = bench.table("raw_extract", "records"), bench.facts("raw_extract")["passed_over"]
    validated = validate(Extract(records, bench.key.extract_date, stored_factors(bench), passed_over))
    return Outcome(
        tables={name: getattr(validated, name) for name in ("policies", "rejects", "reconciliation")},
        figures={"policies": len(validated.policies), "rejects": len(validated.rejects)},
        evidence=[
            *reject_rate(validated.reconciliation, bench.settings.max_reject_rate),
            *possible_truncation(records, sum(passed_over.values())),
        ],
    )


@step(
    "extracts",
    [validated_policies],
    ["lives", "payments", "reconciliation", "policy_lives", "merges", "study"],
    [STATUS_CONFLICTS, HEAPED_BIRTH_DATES, GENDER_GAP],
    chart=reconciliation_chart,
)
def deduplicated_lives(bench: Workbench) -> Outcome:
    """Policies merged into lives, the account of every row, death and pension, and the period fit for study."""
    policies, rejects, account = (
        bench.table("validated_policies", name) for name in ("policies", "rejects", "reconciliation")
    )
    validated = Validated(policies, rejects, account, bench.key.extract_date, stored_factors(bench))
    lives = deduplicate(validated, **bench.settings.model_dump(include=set(Matching.model_fields)))
    study = find_study(lives)
    return Outcome(
        tables={
            "lives": lives.spells,
            "payments": pd.DataFrame(lives._payments),
            "study": study.table(bench.settings),
            "reconciliation": lives.reconciliation,
            "policy_lives": lives.policy_lives,
            "merges": lives.merges,
        },
        figures={"lives": lives.spells["life_id"].nunique(), "deaths": int(lives.spells["died"].sum())},
        facts={"study": study.model_dump(mode="json")},
        notes=[study.why_unusable(bench.settings) or study.describe(bench.settings)],
        warnings=[*lives.notes, *study.cautions(bench.settings)],
        evidence=[
            *status_conflicts(lives.reconciliation, bool(lives.merges["merges"].sum())),
            *heaped_birth_dates(lives.spells),
            *gender_gap(lives.spells),
        ],
    )
