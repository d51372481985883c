"""Checks on what validation and deduplication had to leave out."""

import pandas as pd

from portmort_pipeline.checks.check import ERROR, Evidence, Examination, check
from portmort_pipeline.errors import NotApplicable
from portmort_pipeline.extracts.layout import READ_FROM
from portmort_pipeline.extracts.parts.joining import RAGGED
from portmort_pipeline.extracts.reconciliation import CARRIED, EXCLUDED, REJECTED, VALID_POLICIES
from portmort_pipeline.extracts.validation import EXACT_COPY
from portmort_pipeline.findings import (
    EVERY_FIGURE,
    doubt_in_mortality,
    doubt_on,
)
from portmort_pipeline.statistics.significance import chance_of_so_many, surprise
from portmort_pipeline.thresholds import DEFAULT_MAX_REJECT_RATE, RARE, TOLERABLE_SHARE

_EXCEL_ROWS = (65_536, 1_048_576)


@check(
    "ExpectFewRejectedRecords",
    asset="validated_policies",
    observes="the share of records rejected",
    meaning="Deaths were rejected more often than other records, so mortality is understated.",
    blocks="Too many of the file's records could not be used.",
)
def reject_rate(reconciliation: pd.DataFrame, max_reject_rate: float = DEFAULT_MAX_REJECT_RATE) -> Examination:
    """Few enough records are bad for the rest to be trusted.

    Exact copies do not count: dropping them loses nothing.
    """
    stages = reconciliation.set_index("stage")
    bad = stages[(stages["category"] == REJECTED) & (stages["reason"] != EXACT_COPY)]
    records, deaths = int(bad["records"].sum()), int(bad["deaths"].sum())
    in_file = stages[(stages.index == VALID_POLICIES) | (stages["category"] == CARRIED)]  # the carried are negative
    valid_records, valid_deaths = (int(in_file[count].sum()) for count in ("records", "deaths"))
    rate, death_rate = records / max(records + valid_records, 1), deaths / max(deaths + valid_deaths, 1)
    chance = chance_of_so_many(deaths, records, (deaths + valid_deaths) / max(records + valid_records, 1))

    rejected = f"{records:,} of {records + valid_records:,} records ({rate:.1%}) were rejected"
    commonest = bad.set_index("reason")["records"].nlargest(3)
    reasons = ", ".join(f"{count:,} for '{reason}'" for reason, count in commonest.items())
    copies = stages["records"][stages["reason"] == EXACT_COPY].sum()
    besides = f", besides {copies:,} exact copies" * bool(copies)
    return rate, [
        Evidence(
            scores=[rate if stages["records"][VALID_POLICIES] else 2.0],  # no limit lets through an extract of nothing
            limit=max_reject_rate,
            findings=[f"{rejected}{besides}, against a limit of {max_reject_rate:.1%}: {reasons}"],
            remedy="The rejects table gives each line. Correct the file or its settings, or raise max_reject_rate.",
            all_clear=f"{rejected}, besides {copies:,} exact copies.",
            severity=ERROR,
        ),
        Evidence(
            scores=surprise([float(chance) if death_rate - rate > TOLERABLE_SHARE else 1]).tolist(),
            limit=RARE,
            findings=[f"{deaths:,} deaths ({death_rate:.1%}) were rejected, but only {rate:.1%} of all records"],
            remedy="Mortality is understated by about the difference. Correct the lines in the rejects table.",
            all_clear=f"They hold {deaths:,} deaths ({death_rate:.1%}).",
            doubt=doubt_in_mortality(max(death_rate - rate, 0)),
        ),
    ]


@check(
    "ExpectFewDeathsInConflict",
    asset="deduplicated_lives",
    observes="the share of deaths excluded",
    meaning="Deaths were lost to conflicting policies, so mortality is understated.",
    given=lambda deduplicated_lives: {"policies_merged": bool(deduplicated_lives.merges["merges"].sum())},
)
def status_conflicts(reconciliation: pd.DataFrame, policies_merged: bool = True) -> Examination:
    """Few deaths are lost to lives whose policies disagree about the death."""
    if not policies_merged:
        raise NotApplicable("no life is known to have more than one policy")
    stages = reconciliation.set_index("stage")
    excluded = stages[stages["category"] == EXCLUDED]
    records, deaths = int(excluded["records"].sum()), int(excluded["deaths"].sum())
    share = deaths / max(int(stages["deaths"][VALID_POLICIES]), 1)
    told = f"{records:,} policies, holding {share:.1%} of the deaths, were excluded for disagreeing about a death"
    return share, [
        Evidence(
            scores=[share if deaths > 2 else 0.0],
            limit=TOLERABLE_SHARE,
            findings=[told],
            remedy="Mortality is understated. Ask the administrator to record each death on all of a life's policies.",
            all_clear=f"{told}.",
            doubt=doubt_in_mortality(share),
        )
    ]


@check(
    "ExpectFileNotCutShort",
    asset="validated_policies",
    observes="the rows in the file",
    meaning="The file may have been cut short.",
    columns=["row", "problem", READ_FROM],
    given=lambda raw_extract: {"passed_over": sum(raw_extract.passed_over.values())},
)
def possible_truncation(records: pd.DataFrame, passed_over: int = 0) -> Examination:
    """The file does not seem to have been cut short.

    A file saved again after Excel cut it has the same rows, with or without the header and any titles.
    """
    rows = len(records) + passed_over
    last = records.drop_duplicates(READ_FROM, keep="last") if READ_FROM in records else records.tail(1)
    full = [each for each in (rows, rows + 1, *last["row"]) if each in _EXCEL_ROWS]
    cut = last["row"][last["problem"] == RAGGED].tolist()
    findings = [
        f"The file has {min([rows, *full]):,} rows, which fills a sheet of Excel",
        f"The last line, {max(cut, default=0):,}, lacks some of its fields",
    ]
    remedy = "It was probably cut short. Ask for it again as CSV, straight from the system and not through Excel."
    scores = [float(bool(full)), float(bool(cut))]
    return rows, [Evidence(scores, 0, findings, remedy, doubt=doubt_on(EVERY_FIGURE))]
