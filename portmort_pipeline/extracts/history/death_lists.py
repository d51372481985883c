"""Complete a list of deaths, which has only ids and dates, from the policies that it names."""

from itertools import permutations

import numpy as np
import pandas as pd

from portmort_pipeline.extracts.columns.identities import renumbered
from portmort_pipeline.extracts.history.following import Position, is_in_force
from portmort_pipeline.extracts.layout import READ_FROM
from portmort_pipeline.extracts.parts.joining import ONLY_LISTED

_TEXT_IDS = ("policy_id", "client_id")
_FROM_THE_LIST = ["row", "status", "end_date", "notification_date", "is_copy", READ_FROM]


def is_listed(records: pd.DataFrame) -> pd.Series:
    return (records["problem"] == ONLY_LISTED) & ~records["is_copy"]


def is_only_a_list(records: pd.DataFrame) -> bool:
    return bool(is_listed(records).any() and records["commencement_date"].isna().all())


def with_listed_deaths(file: Position, previous: Position | None) -> Position:
    """Replace each listed death by the policies that it ends: the file's own, or else the previous extract's.

    `file` holds records as they were read. A death that matches nothing keeps its problem.
    """
    records, digests, factors = file.policies, file.digests, file.factors
    records = _completed(records, records[records["problem"].isna()], replaces=True)
    if previous is not None and is_listed(records).any():
        old, digests = renumbered(previous.policies, previous.digests, digests)
        end_date = old["exit_date"].mask(is_in_force(old, previous.extract_date))
        known = old.drop(columns="exit_date").rename(columns={"entry_date": "commencement_date"})
        records = _completed(records, known.assign(end_date=end_date), replaces=False)
        factors = tuple(name for name in dict.fromkeys([*factors, *previous.factors]) if name in records)
    return Position(records, file.extract_date, factors, digests)


def _completed(records: pd.DataFrame, known: pd.DataFrame, replaces: bool) -> pd.DataFrame:
    listed = records[is_listed(records)]
    pairs = _pairs(listed, known)
    death, policy = listed.loc[pairs["listed"]].reset_index(drop=True), known.loc[pairs["known"]].reset_index(drop=True)
    # A spouse's pension may carry the member's number, but it starts only with the death.
    fits = policy["commencement_date"] < death["end_date"]
    fits &= (policy["status"] == "dead") | ~(policy["end_date"] < death["end_date"])
    if "date_of_birth" in policy:
        if "date_of_birth" in death:
            fits &= death["date_of_birth"].isna() | (death["date_of_birth"] == policy["date_of_birth"])
        fits &= policy["date_of_birth"].where(fits).groupby(pairs["listed"]).transform("nunique") == 1
    if not fits.any():
        return records
    whole = policy.drop(columns=_FROM_THE_LIST, errors="ignore").join(death.filter(_FROM_THE_LIST))[fits]
    rest = records.drop(index=[*pairs["listed"][fits], *(pairs["known"][fits] if replaces else ())])
    return pd.concat([rest, whole], ignore_index=True)


def _pairs(listed: pd.DataFrame, known: pd.DataFrame) -> pd.DataFrame:
    """Pair rows by the id that finds most of the list. It may be headed otherwise there, or have lost its zeros."""
    found = [pd.DataFrame({"listed": np.zeros(0, np.int64), "known": np.zeros(0, np.int64)})]
    for ours, theirs in [*((name, name) for name in (*_TEXT_IDS, "national_id_code")), *permutations(_TEXT_IDS, 2)]:
        if ours in listed and theirs in known:
            left, right = (
                ids.dropna().astype("str").str.lstrip("0").str.upper().rename("id").rename_axis(side).reset_index()
                for side, ids in (("listed", listed[ours]), ("known", known[theirs]))
            )
            found.append(left.merge(right, on="id"))
    return max(found, key=lambda pairs: pairs["listed"].nunique())
