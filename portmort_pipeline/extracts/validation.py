"""Separate usable policies from bad records, giving each bad record its line and its reason."""

from dataclasses import dataclass, field
from datetime import date

import pandas as pd

from portmort_pipeline.dates import DAYS_IN_YEAR
from portmort_pipeline.extracts.columns.date_meanings import OLDEST_POSSIBLE_AGE
from portmort_pipeline.extracts.reading import Extract
from portmort_pipeline.extracts.reconciliation import REJECTED, ROWS_IN_FILE, VALID_POLICIES, Stage, reconcile

EXACT_COPY = "exact copy of an earlier row"


@dataclass(frozen=True)
class Validated:
    """Policies observed from `entry_date` to `exit_date`, which is never after the extract date."""

    policies: pd.DataFrame = field(repr=False)
    rejects: pd.DataFrame = field(repr=False)
    reconciliation: pd.DataFrame
    extract_date: date
    factors: tuple[str, ...]


def validate(extract: Extract) -> Validated:
    """Move each bad record to `rejects`, under the first reason that applies."""
    records = extract.records
    extract_date = pd.Timestamp(extract.extract_date).as_unit("s")
    dead = records["status"] == "dead"
    exit_date = records["end_date"].where(records["end_date"] < extract_date, extract_date)

    reason = records["problem"].mask(records["is_copy"], EXACT_COPY)
    for name, broken in _broken_rules(records, exit_date, extract_date).items():
        if broken.any():
            reason = reason.mask(broken & reason.isna(), name)
    bad = reason.notna()

    policy_id = records.get("policy_id", pd.Series(None, index=records.index, dtype="str"))
    rejects = pd.DataFrame({"row": records["row"], "policy_id": policy_id, "reason": reason})[bad]
    policies = records.assign(entry_date=records["commencement_date"], exit_date=exit_date)[~bad]
    policies = policies.drop(columns=["commencement_date", "end_date", "problem", "is_copy"])

    counts = pd.DataFrame({"deaths": dead, "pension": records.get("amount", 0.0)})

    def stage(name: str, rows: pd.DataFrame, others: int = 0) -> Stage:
        return Stage(name, len(rows) + others, rows["deaths"].sum(), rows["pension"].sum())

    reconciliation = reconcile(
        opening=stage(ROWS_IN_FILE, counts, sum(extract.passed_over.values())),
        removed=[
            *(Stage(kind, count, 0) for kind, count in extract.passed_over.items()),
            *(
                Stage.lost(REJECTED, str(name), len(rows), rows["deaths"].sum(), rows["pension"].sum())
                for name, rows in counts[bad].groupby(reason[bad])
            ),
        ],
        remaining=stage(VALID_POLICIES, counts[~bad]),
        has_amounts="amount" in records,
    )
    return Validated(
        policies.reset_index(drop=True),
        rejects.reset_index(drop=True),
        reconciliation,
        extract.extract_date,
        extract.factors,
    )


def _broken_rules(records: pd.DataFrame, exit_date: pd.Series, extract_date: pd.Timestamp) -> dict[str, pd.Series]:
    start, end, status = records["commencement_date"], records["end_date"], records["status"]
    rules = {
        "missing commencement_date": start.isna(),
        "missing or unknown status": status.isna(),
        "dead or ceased, with no end_date": status.isin(["dead", "ceased"]) & end.isna(),
        "end_date before commencement_date": end < start,
        "death after the extract date": (status == "dead") & (end > extract_date),
        "commencement_date after the extract date": start > extract_date,
    }
    if "date_of_birth" in records:
        birth = records["date_of_birth"]
        rules["missing date_of_birth"] = birth.isna()
        rules["date_of_birth after commencement_date"] = birth > start
        age_at_exit = (exit_date - birth).dt.days / DAYS_IN_YEAR
        rules[f"date_of_birth gives an age above {OLDEST_POSSIBLE_AGE}"] = age_at_exit > OLDEST_POSSIBLE_AGE
    if "gender" in records:
        rules["missing or unknown gender"] = records["gender"].isna()
    if "amount" in records:
        rules["negative amount"] = records["amount"] < 0
    return rules
