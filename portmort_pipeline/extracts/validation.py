"""Separate usable policies from bad records, giving each bad record its line and its reason."""

from dataclasses import dataclass, field, replace
from datetime import date
from typing import Annotated

import pandas as pd
from pydantic import BaseModel, ConfigDict

from portmort_pipeline.dates import DAYS_IN_YEAR
from portmort_pipeline.errors import SettingsError
from portmort_pipeline.extracts.audit import (
    NOT_STUDIED,
    REJECTED,
    ROWS_IN_FILE,
    VALID_POLICIES,
    Stage,
    reconcile,
)
from portmort_pipeline.extracts.columns.date_meanings import OLDEST_POSSIBLE_AGE
from portmort_pipeline.extracts.columns.identities import digest_table, placeholder_ids
from portmort_pipeline.extracts.history.carrying import rebuild
from portmort_pipeline.extracts.history.following import Position
from portmort_pipeline.extracts.history.kinds import (
    MOVEMENTS,
    Kind,
    is_listed,
    is_only_a_list,
    refuse_without_opening_position,
    require_opening_position,
    with_listed_deaths,
)
from portmort_pipeline.extracts.history.succession import beside
from portmort_pipeline.extracts.history.suspensions import with_suspension_dates
from portmort_pipeline.extracts.layout import LEFT_OUT, READ_FROM, Matching
from portmort_pipeline.extracts.reading import Extract, currency_of
from portmort_pipeline.findings import (
    UNSTORED,
    Result,
)
from portmort_pipeline.options import parse_options

EXACT_COPY = "exact copy of an earlier row"


@dataclass(frozen=True)
class Validated(Result):
    """Policies observed from `entry_date` to `exit_date`, which is never after the extract date.

    One that was carried from an earlier extract has no `row`.
    """

    policies: pd.DataFrame = field(repr=False)
    rejects: pd.DataFrame = field(repr=False)
    reconciliation: pd.DataFrame
    extract_date: date
    factors: tuple[str, ...]
    history: Annotated[pd.DataFrame, "extract_history"] = field(default_factory=pd.DataFrame, repr=False)
    digests: pd.DataFrame = field(default_factory=digest_table, repr=False)
    succession: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False)
    currency: str = ""
    extract: Annotated[Extract | None, UNSTORED] = field(default=None, repr=False)

    @property
    def kind(self) -> Kind:
        kind: Kind = self.history["kind"].iloc[-1]
        return kind


class HistorySettings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    extract_kind: Kind | None = None
    """`"full"`, `"rolling"` or `"movements"`. By default it is found for each file."""


def validate(extract: Extract, *, earlier: Validated | None = None, extract_kind: Kind | None = None) -> Validated:
    """Move each bad record to `rejects`, under the first reason that applies.

    `earlier` is the previous extract, as this function returned it. If the file leaves out old deaths, or holds only
    movements, the rest of the experience is carried from there. `extract_kind` says which, in place of finding out.
    """
    parse_options(HistorySettings, {"extract_kind": extract_kind})
    if earlier is None:
        return validate_after(extract, None, extract_kind)
    if earlier.extract_date >= extract.extract_date:
        raise SettingsError(f"The earlier extract, of {earlier.extract_date}, is not before {extract.extract_date}.")
    previous = Position(earlier.policies, earlier.extract_date, earlier.factors, earlier.digests, earlier.history)
    return validate_after(extract, previous, extract_kind)


def validate_after(
    extract: Extract, previous: Position | None, kind: Kind | None, other: Position | None = None
) -> Validated:
    """Validate an extract.

    With no `previous` extract, the file is compared with an `other`, of the same date or later.
    """
    read = Position(extract.records, extract.extract_date, extract.factors, extract.digests)
    if is_listed(extract.records).any():
        if is_only_a_list(extract.records):
            kind = MOVEMENTS if previous else refuse_without_opening_position(extract.extract_date)
        read = with_listed_deaths(read, previous)
    records, reason = read.policies, reasons_unused(read.policies, extract.extract_date)
    left_out = reason.notna() & (reason == records.get(LEFT_OUT))
    bad = reason.notna() & ~left_out

    policy_id = records.get("policy_id", pd.Series(None, index=records.index, dtype="str"))
    rejects = pd.DataFrame({"row": records["row"], "policy_id": policy_id, "reason": reason})
    rejects = rejects.join(records.filter([READ_FROM]))[bad]
    policies = records.assign(entry_date=records["commencement_date"], exit_date=_exits(records, extract.extract_date))
    unwanted = ["commencement_date", "end_date", "problem", "is_copy", READ_FROM, LEFT_OUT]
    policies = policies[reason.isna()].drop(columns=unwanted, errors="ignore").reset_index(drop=True)
    file = replace(read, policies=with_suspension_dates(policies, extract.extract_date, previous))
    rejected = records[(bad & ~records["is_copy"]) | (left_out & _is_known(records, previous))]
    rebuilt = rebuild(file, rejected, previous, kind)
    succession = beside(file, rejected, other) if other and len(policies) else rebuilt.succession
    whole = rebuilt.position
    if MOVEMENTS in (kind, whole.history["kind"].iloc[-1]):
        require_opening_position(whole.policies, extract.extract_date, MOVEMENTS)

    def stage(name: str, rows: pd.DataFrame, others: int = 0) -> Stage:
        pension = rows["amount"].sum() if "amount" in rows else 0
        return Stage(name, len(rows) + others, (rows["status"] == "dead").sum(), pension)

    def lost(category: str, rows: pd.Series) -> list[Stage]:
        return [Stage.lost(category, *stage(str(name), own)[:4]) for name, own in records[rows].groupby(reason[rows])]

    as_read, completed = stage("", extract.records), stage("", records)
    further = [now - then for now, then in zip(completed[1:4], as_read[1:4], strict=True)]
    reconciliation = reconcile(
        opening=stage(ROWS_IN_FILE, extract.records, sum(extract.passed_over.values())),
        removed=[
            *(Stage(name, count, 0) for name, count in extract.passed_over.items()),
            Stage.carried("the policies of those listed as dead, in place of the list", *further),
            *lost(NOT_STUDIED, left_out),
            *lost(REJECTED, bad),
            *rebuilt.stages,
        ],
        remaining=stage(VALID_POLICIES, whole.policies),
        has_amounts="amount" in records or "amount" in whole.policies,
    )
    return Validated(
        whole.policies,
        rejects.reset_index(drop=True),
        reconciliation,
        extract.extract_date,
        whole.factors,
        whole.history,
        whole.digests,
        succession.table(),
        currency_of(extract.decisions),
        extract,
        findings=tuple(rebuilt.findings),
    )


def reasons_unused(records: pd.DataFrame, extract_date: date) -> pd.Series:
    """Return the first reason why each record is not a valid policy. A deferred member needs no commencement."""
    reason = records.get(LEFT_OUT, records["problem"]).fillna(records["problem"]).mask(records["is_copy"], EXACT_COPY)
    exit_date = _exits(records, extract_date)
    for name, broken in _broken_rules(records, exit_date, pd.Timestamp(extract_date).as_unit("s")).items():
        if broken.any():
            reason = reason.mask(broken & reason.isna(), name)
    return reason.mask(reason.isna() & _has_an_undated_death(records), "dead on another row, with no usable date")


def _has_an_undated_death(records: pd.DataFrame) -> pd.Series:
    """Mark the rows in force of a person whose death is rejected, as matching will never see it."""
    undated, found = (records["status"] == "dead") & records["end_date"].isna(), pd.Series(False, records.index)
    if "date_of_birth" not in records or not undated.any():
        return found
    for name in [name for name in ("policy_id", "client_id") if name in records]:
        ids = records[name].mask(placeholder_ids(records[name], Matching().most_policies))
        found |= undated.groupby([ids, records["date_of_birth"]]).transform("any").eq(True)
    return found & (records["status"] == "alive") & records["end_date"].isna()


def _exits(records: pd.DataFrame, extract_date: date) -> pd.Series:
    end = pd.Timestamp(extract_date).as_unit("s")
    return records["end_date"].where(records["end_date"] < end, end)


def _is_known(records: pd.DataFrame, previous: Position | None) -> pd.Series:
    """Mark the policies that the previous extract studied. One that is now deferred has not vanished."""
    for name in ("policy_id", "client_id"):
        if previous and name in records and name in previous.policies and LEFT_OUT in records:
            return (
                records[name][records[LEFT_OUT].notna()].isin(previous.policies[name]).reindex(records.index).eq(True)
            )
    return pd.Series(False, records.index)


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
