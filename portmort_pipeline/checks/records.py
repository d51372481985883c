"""Checks on what validation and deduplication had to leave out."""

import pandas as pd

from portmort_pipeline.checks.evidence import ERROR, Check, Evidence
from portmort_pipeline.extracts.reconciliation import EXCLUDED, REJECTED, VALID_POLICIES
from portmort_pipeline.extracts.validation import EXACT_COPY

REJECT_RATE = Check("reject_rate", "Few enough records are bad for the rest to be trusted.", blocking=True)
STATUS_CONFLICTS = Check("status_conflicts", "Few deaths are lost to lives whose policies disagree about the death.")

_TOLERABLE_SHARE_OF_DEATHS = 0.01  # losing this share of deaths understates mortality by as much


def reject_rate(reconciliation: pd.DataFrame, limit: float) -> list[Evidence]:
    """Exact copies do not count: dropping them loses nothing."""
    stages = reconciliation.set_index("stage")
    bad = stages[stages.index.str.startswith(REJECTED) & (stages.index != REJECTED + EXACT_COPY)]
    records, deaths = int(bad["records"].sum()), int(bad["deaths"].sum())
    valid_records, valid_deaths = (int(stages[count][VALID_POLICIES]) for count in ("records", "deaths"))
    rate, death_rate = records / max(records + valid_records, 1), deaths / max(deaths + valid_deaths, 1)

    rejected = f"{records:,} of {records + valid_records:,} records ({rate:.1%}) were rejected"
    commonest = bad["records"].nlargest(3)
    reasons = ", ".join(f"{count:,} for '{str(stage).removeprefix(REJECTED)}'" for stage, count in commonest.items())
    return [
        Evidence(
            REJECT_RATE,
            scores=[rate if valid_records else 2.0],  # no limit lets an extract with no valid policy through
            limit=limit,
            findings=[f"{rejected}, against a limit of {limit:.1%}: {reasons}"],
            remedy="The rejects table gives each line. Correct the file or its settings, or raise max_reject_rate.",
            all_clear=f"{rejected}, besides exact copies.",
            severity=ERROR,
        ),
        Evidence(
            REJECT_RATE,
            scores=[death_rate - rate if deaths > 2 else 0.0],
            limit=_TOLERABLE_SHARE_OF_DEATHS,
            findings=[f"{deaths:,} deaths ({death_rate:.1%}) were rejected, but only {rate:.1%} of all records"],
            remedy="Mortality is understated by about the difference. Correct the lines in the rejects table.",
            all_clear=f"They hold {deaths:,} deaths ({death_rate:.1%}).",
        ),
    ]


def status_conflicts(reconciliation: pd.DataFrame) -> list[Evidence]:
    stages = reconciliation.set_index("stage")
    excluded = stages[stages.index.str.startswith(EXCLUDED)]
    records, deaths = int(excluded["records"].sum()), int(excluded["deaths"].sum())
    share = deaths / max(int(stages["deaths"][VALID_POLICIES]), 1)
    told = f"{records:,} policies, holding {share:.1%} of the deaths, were excluded for disagreeing about a death"
    return [
        Evidence(
            STATUS_CONFLICTS,
            scores=[share if deaths > 2 else 0.0],
            limit=_TOLERABLE_SHARE_OF_DEATHS,
            findings=[told],
            remedy="Mortality is understated. Ask the administrator to record each death on all of a life's policies.",
            all_clear=f"{told}.",
        )
    ]
