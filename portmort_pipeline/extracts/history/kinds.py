"""Tell a full file from a rolling one, a file of movements and a list of deaths; and complete such a list."""

from datetime import date
from itertools import permutations
from typing import Literal, NoReturn

import numpy as np
import pandas as pd

from portmort_pipeline.dates import Flags, Ints, day_number, to_days
from portmort_pipeline.errors import ExtractError
from portmort_pipeline.extracts.columns.identities import renumbered
from portmort_pipeline.extracts.history.following import (
    ABSENT,
    NEW_POLICY_DAYS,
    Followed,
    Position,
    is_new,
    policies_in_force,
)
from portmort_pipeline.extracts.layout import READ_FROM
from portmort_pipeline.extracts.parts.joining import ONLY_LISTED
from portmort_pipeline.statistics.inference import chance_of_so_many, surprise
from portmort_pipeline.thresholds import RARE

Kind = Literal["full", "rolling", "movements"]
FULL: Kind = "full"
ROLLING: Kind = "rolling"
MOVEMENTS: Kind = "movements"

_RECENT_DAYS, _HIGHEST_RECENT_MORTALITY = 183, 0.25  # even centenarians lose fewer than this in six months
_DAYS_INTO_THE_WINDOW = 90  # purging by the date of notification blurs the window's edge by about this

_TEXT_IDS = ("policy_id", "client_id")
_FROM_THE_LIST = ["row", "status", "end_date", "notification_date", "is_copy", READ_FROM]


def recognise(
    previous: pd.DataFrame,
    previous_date: date,
    previous_kind: str,
    policies: pd.DataFrame,
    extract_date: date,
    followed: Followed,
) -> Kind:
    """Return the kind of file.

    A file that fits none, such as one cut short or renumbered, is taken as it stands, and the checks question it.
    """
    known = followed.source != ABSENT
    if (followed.in_force & followed.absent).sum() <= followed.in_force.sum() / 2:
        exits, gone = to_days(previous["exit_date"]), followed.absent & ~followed.rejected
        if previous_kind == FULL:  # what it carried had vanished, and was not purged
            gone &= previous["row"].notna().to_numpy()
        ended = [(previous["status"] == status).to_numpy() & ~followed.in_force for status in ("dead", "ceased")]
        if not any(_oldest_are_gone(exits[own & gone], exits[own & ~gone]) for own in ended):
            return FULL
        return MOVEMENTS if previous_kind == MOVEMENTS and _pensions_rose(previous, policies, followed) else ROLLING

    joined = ~known & is_new(policies, previous_date)
    left = known & followed.in_force[followed.source] & ~_still_in_force(policies, extract_date)
    if (joined | left).mean() > 0.5:
        return MOVEMENTS
    if previous_kind != FULL and (joined | known).mean() > 0.5:
        return MOVEMENTS if previous_kind == MOVEMENTS else ROLLING
    return FULL


def _pensions_rose(previous: pd.DataFrame, policies: pd.DataFrame, followed: Followed) -> bool:
    """Return whether most pensions have risen.

    In the month of the increases most policies move, and those that do not have not disappeared.
    """
    if "amount" not in previous or "amount" not in policies:
        return False
    held = np.flatnonzero(followed.in_force & ~followed.absent)
    before, after = previous["amount"].to_numpy()[held], policies["amount"].to_numpy()[followed.successor[held]]
    return bool((before != after).sum() > 0.9 * len(held))


def _still_in_force(policies: pd.DataFrame, extract_date: date) -> Flags:
    at_the_end = to_days(policies["exit_date"]) >= day_number(extract_date) - 1
    return ((policies["status"] == "alive") | (at_the_end & (policies["status"] != "dead"))).to_numpy()


def _oldest_are_gone(gone: Ints, kept: Ints) -> bool:
    """A purge takes the oldest records, and a correction any. Where the two overlap, this is the rank-sum test."""
    if not len(gone) or not len(kept) or gone.max() <= kept.min():
        return bool(len(gone))
    kept = np.sort(kept)
    earlier = 1 - np.mean([np.searchsorted(kept, gone, side) for side in ("left", "right")]) / len(kept)
    error = np.sqrt((len(gone) + len(kept) + 1) / (12 * len(gone) * len(kept)))
    return bool(earlier > max(0.5 + 3 * error, 0.8))


def withdrawn(previous: pd.DataFrame, followed: Followed) -> Flags:
    """Return the deaths that a rolling file has dropped from well inside its window.

    They were corrected, and not purged.
    """
    dead, exits = (previous["status"] == "dead").to_numpy(), to_days(previous["exit_date"])
    gone = dead & followed.absent & ~followed.rejected
    kept, every = (
        np.searchsorted(days, exits[gone]) - np.searchsorted(days, exits[gone] - _DAYS_INTO_THE_WINDOW)
        for days in (np.sort(exits[dead & ~gone]), np.sort(exits[dead]))
    )
    gone[gone] = (kept >= 3) & (kept >= 0.9 * every)
    return gone


def require_opening_position(policies: pd.DataFrame, extract_date: date, kind: str) -> None:
    """Refuse policies among which the long-standing ones are nearly all dead: their survivors are missing."""
    day, exits = day_number(extract_date), to_days(policies["exit_date"])
    long_standing = (to_days(policies["entry_date"]) < day - NEW_POLICY_DAYS) & (exits > day - _RECENT_DAYS)
    total, deaths = long_standing.sum(), (long_standing & (policies["status"] == "dead").to_numpy()).sum()
    too_many_dead = deaths > total / 2 and surprise(chance_of_so_many(deaths, total, _HIGHEST_RECENT_MORTALITY)) > RARE
    alive = policies_in_force(policies, extract_date) & (policies["status"] == "alive").to_numpy()
    if too_many_dead or (kind == MOVEMENTS and total and not (long_standing & alive).any()):
        refuse_without_opening_position(extract_date)


def refuse_without_opening_position(extract_date: date) -> NoReturn:
    raise ExtractError(
        f"The extract of {extract_date} holds only movements or deaths, and there is no opening position to apply "
        "them to. Run an earlier extract of every policy in force, and then `portmort run`. If the living are in "
        "a file of the same date, put both in the portfolio's inbox folder, or give both with --portfolio. If this "
        'is the whole portfolio, set extract_kind = "full".'
    )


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
        end_date = old["exit_date"].mask(policies_in_force(old, previous.extract_date))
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
