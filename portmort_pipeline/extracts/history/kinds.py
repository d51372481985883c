"""Tell a full file from a rolling one, whose old deaths are purged, and from one of movements."""

from datetime import date
from typing import Literal, NoReturn

import numpy as np
import pandas as pd

from portmort_pipeline.dates import Flags, Ints, day_number, to_days
from portmort_pipeline.errors import ExtractError
from portmort_pipeline.extracts.history.following import ABSENT, NEW_POLICY_DAYS, Followed, is_in_force, is_new
from portmort_pipeline.statistics.significance import chance_of_so_many, surprise
from portmort_pipeline.thresholds import RARE

Kind = Literal["full", "rolling", "movements"]
FULL: Kind = "full"
ROLLING: Kind = "rolling"
MOVEMENTS: Kind = "movements"

_RECENT_DAYS, _HIGHEST_RECENT_MORTALITY = 183, 0.25  # even centenarians lose fewer than this in six months
_DAYS_INTO_THE_WINDOW = 90  # purging by the date of notification blurs the window's edge by about this


def recognise(
    previous: pd.DataFrame,
    previous_date: date,
    previous_kind: str,
    policies: pd.DataFrame,
    extract_date: date,
    followed: Followed,
) -> Kind:
    """A file that fits none, such as one cut short or renumbered, is taken as it stands, and the checks question it."""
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
    """In the month of the increases most policies move, and those that do not have not disappeared."""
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
    """The deaths that a rolling file has dropped from well inside its window. They were corrected, and not purged."""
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
    alive = is_in_force(policies, extract_date) & (policies["status"] == "alive").to_numpy()
    if too_many_dead or (kind == MOVEMENTS and total and not (long_standing & alive).any()):
        refuse_without_opening_position(extract_date)


def refuse_without_opening_position(extract_date: date) -> NoReturn:
    raise ExtractError(
        f"The extract of {extract_date} holds only movements or deaths, and there is no opening position to apply "
        "them to. Run an earlier extract of every policy in force, and then `portmort run`. If the living are in "
        "a file of the same date, put both in the portfolio's inbox folder, or give both with --portfolio. If this "
        'is the whole portfolio, set extract_kind = "full".'
    )
