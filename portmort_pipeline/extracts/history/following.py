"""Find which of the previous extract's policies a file gives again."""

from dataclasses import dataclass, field
from datetime import date

import numpy as np
import pandas as pd

from portmort_pipeline.dates import Flags, Ints, day_number, is_in_force, to_days
from portmort_pipeline.extracts.columns.identities import numbered_ids
from portmort_pipeline.extracts.layout import Matching

ABSENT = -1
NEW_POLICY_DAYS = 400  # a year's movements, and a month to record them


@dataclass(frozen=True)
class Position:
    """An extract's policies, with a row of `history` for it and for each extract before it."""

    policies: pd.DataFrame = field(repr=False)
    extract_date: date
    factors: tuple[str, ...]
    digests: pd.DataFrame = field(repr=False)
    history: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False)


@dataclass(frozen=True)
class Followed:
    """But for `source`, each has an item for every policy of the previous extract."""

    successor: Ints  # the row of the file that replaces it, or ABSENT
    source: Ints  # for each row of the file, a previous row that it replaces, or ABSENT
    in_force: Flags
    rejected: Flags  # the file has only a bad record of it
    renewed: Flags  # it is not replaced, but its id goes on with a later start

    @property
    def absent(self) -> Flags:
        return self.successor == ABSENT

    @property
    def missing(self) -> Flags:
        """The policies that were in force, and gone with nothing to say why."""
        return self.in_force & self.absent & ~self.rejected & ~self.renewed


def policies_in_force(policies: pd.DataFrame, extract_date: date) -> Flags:
    """Mark the policies in force. A file that closes every record may call the living ceased."""
    exit_, alive = to_days(policies["exit_date"]), (policies["status"] == "alive").to_numpy()
    living = alive if alive.any() else (policies["status"] != "dead").to_numpy()
    return living & is_in_force(exit_, ~living, day_number(extract_date))


def is_new(policies: pd.DataFrame, since: date) -> Flags:
    return to_days(policies["entry_date"]) > day_number(since) - NEW_POLICY_DAYS


def follow(previous: pd.DataFrame, previous_date: date, policies: pd.DataFrame, rejected: pd.DataFrame) -> Followed:
    """Match by the first id that finds most of the file's older policies, as a new system may renumber them."""
    shared, older = previous.columns.intersection(policies.columns), ~is_new(policies, previous_date)
    ids: list[str | None] = [name for name in ("policy_id", "client_id") if name in shared]
    attempts = []
    for id_name in ids + [None] * ("date_of_birth" in shared or not ids):
        attempts.append(followed := _follow_by(id_name, previous, previous_date, policies, rejected))
        if (followed.source[older] != ABSENT).sum() >= older.sum() / 2:
            return followed
    return attempts[0]


def _follow_by(
    id_name: str | None, previous: pd.DataFrame, previous_date: date, policies: pd.DataFrame, rejected: pd.DataFrame
) -> Followed:
    """A policy's rows are replaced together. Each pass takes what the stricter ones left, so corrections are seen."""
    shared = previous.columns.intersection(policies.columns)
    person = [name for name in ("date_of_birth", "gender") if name in shared]
    in_force, count = policies_in_force(previous, previous_date), len(previous)
    columns = [name for name in (*person, "entry_date", "exit_date", "amount") if name in shared]
    rows = pd.concat([previous[columns], policies[columns]], ignore_index=True)
    is_old, partner = np.arange(len(rows)) < count, np.full(len(rows), ABSENT)
    rows["id"], bad_ids = ABSENT, np.zeros(count, dtype=bool)
    if id_name:
        numbers = numbered_ids([previous[id_name], policies[id_name]], Matching().most_policies)
        rows["id"] = np.concatenate(numbers)
        bad_ids = previous[id_name].isin(rejected[id_name].dropna()).to_numpy() & (numbers[0] != ABSENT)

    has_id = (rows["id"] != ABSENT).to_numpy()
    for key in (["id", *person, "entry_date"], ["id", *person], ["id"]):
        _pair(rows[has_id & (partner == ABSENT)], key, count, partner)
    # A policy may have been given a new number. In a file of movements it could as well be a further policy.
    if "date_of_birth" in shared and (partner[:count] == ABSENT).mean() < 0.5:
        _pair(rows[has_id & (partner == ABSENT)], [*person, "entry_date"], count, partner)
    if not has_id.all():
        # Rows are then paired one to one. Of several that are alike, one in force is the likeliest to have changed.
        living = np.r_[in_force, (policies["status"] == "alive").to_numpy()]
        rows = rows.assign(ended=rows["exit_date"].mask(living)).sort_values(
            "exit_date", ascending=False, kind="stable"
        )
        amount = ["amount"] * ("amount" in shared)
        for details in (["ended", *amount], ["ended"], amount, []):
            left, key = rows[(~has_id & (partner == ABSENT))[rows.index]], [*person, "entry_date", *details]
            occurrence = left.groupby([is_old[left.index], *key], dropna=False).cumcount()
            _pair(left.assign(occurrence=occurrence), [*key, "occurrence"], count, partner)
        rows = rows.sort_index()

    ids = rows["id"].to_numpy()
    successor = np.where(partner[:count] == ABSENT, ABSENT, partner[:count] - count)
    goes_on = np.isin(ids[:count], ids[count:][(partner[count:] == ABSENT) & has_id[count:]])
    absent = successor == ABSENT
    return Followed(successor, partner[count:], in_force, bad_ids & absent, goes_on & absent)


def _pair(rows: pd.DataFrame, key: list[str], count: int, partner: Ints) -> None:
    """Give each row a partner in the other extract with the same key, if their times overlap.

    The first `count` places of `partner` are the previous extract's.
    """
    if rows.empty:
        return
    group, place = rows.groupby(key, dropna=False, sort=False).ngroup().to_numpy(), rows.index.to_numpy()
    entry, exit_ = to_days(rows["entry_date"]), to_days(rows["exit_date"])
    for own in (place < count, place >= count):
        other, size = ~own, group.max() + 1
        one, first, last = np.full(size, ABSENT), np.full(size, np.iinfo(np.int64).max), np.full(size, entry.min())
        one[group[other]] = place[other]
        np.minimum.at(first, group[other], entry[other])
        np.maximum.at(last, group[other], exit_[other])
        overlaps = ((first[group] < exit_) & (last[group] > entry)) | (first[group] == entry)
        partner[place[own & overlaps]] = one[group[own & overlaps]]
