"""Count what shows whether a file is the next extract of this portfolio: whole, new, and rightly dated."""

from dataclasses import asdict, dataclass, replace
from datetime import date

import numpy as np
import pandas as pd

from portmort_pipeline.dates import DAYS_IN_YEAR, MONTH_DAYS, Flags, Ints, date_of, day_number, to_days
from portmort_pipeline.extracts.history.following import ABSENT, Followed, Position, follow, is_new, policies_in_force
from portmort_pipeline.thresholds import ASSUMED_UNSETTLED_DAYS


@dataclass(frozen=True)
class Succession:
    extract: date
    last_event: date | None  # the file's latest commencement, death or cessation
    compared_with: date | None = None
    due: int = 0  # the other extract's policies that the file should hold
    missing: int = 0  # of those
    established: int = 0  # the file's policies that the other extract should hold
    strangers: int = 0  # of those, the ones that it does not
    is_movements: bool = False
    pension_ratio: float = 1  # the median, over the policies in force in both
    changes: int | None = None  # new deaths, cessations, entrants and increases, less deaths reversed
    yearly_deaths: float = 0
    yearly_entrants: float = 0
    later_deaths: int = 0  # those rejected as dated long after the extract

    def table(self) -> pd.DataFrame:
        row = pd.DataFrame([asdict(self)])
        return row.astype(dict.fromkeys(["extract", "last_event", "compared_with"], "datetime64[s]"))


def by_itself(file: Position) -> Succession:
    policies = file.policies
    ended = ~policies_in_force(policies, file.extract_date) & (policies["status"] != "alive").to_numpy()
    events = np.r_[to_days(policies["entry_date"]), to_days(policies["exit_date"])[ended]]
    return Succession(file.extract_date, date_of(events.max()) if len(events) else None)


def beside(file: Position, rejected: pd.DataFrame, other: Position) -> Succession:
    """Compare a file that has no earlier extract with another file of its date, or with a later extract."""
    followed, day = follow(other.policies, other.extract_date, file.policies, rejected), day_number(file.extract_date)
    due = np.ones(len(other.policies), dtype=bool)
    if other.extract_date > file.extract_date:
        entry, exit_ = to_days(other.policies["entry_date"]), to_days(other.policies["exit_date"])
        due = (entry < day - ASSUMED_UNSETTLED_DAYS) & (exit_ > day)
    return _with_missing(file, rejected, other, followed, due)


def after(
    file: Position, rejected: pd.DataFrame, previous: Position, followed: Followed, is_movements: bool
) -> Succession:
    old, new = previous.policies, file.policies
    found = _with_missing(file, rejected, previous, followed, followed.in_force & ~followed.renewed)
    if new.empty:
        return replace(found, missing=0, is_movements=is_movements)
    in_force, source = policies_in_force(new, file.extract_date), followed.source
    established = ~is_new(new, previous.extract_date) & (in_force | is_movements)
    held = (source != ABSENT) & followed.in_force[source]
    ratios = np.ones(0)
    if "amount" in old and "amount" in new:
        # A policy's rows share one partner, so these are the totals of its parts.
        now, then = (
            new["amount"].groupby(source).transform("sum"),
            old["amount"].groupby(followed.successor).transform("sum"),
        )
        ratios = (now / then.to_numpy()[source]).round(6)[held & in_force].to_numpy()
        ratios = ratios[np.isfinite(ratios)]

    is_dead, was_dead = (new["status"] == "dead").to_numpy(), (old["status"] == "dead").to_numpy()[source]
    # Entrants that an older file has yet to reach are not gone.
    gone = followed.missing & (old["entry_date"] <= pd.Timestamp(found.last_event or date.min)).to_numpy()
    changes = (source == ABSENT).sum() + (held & ~in_force).sum() + (ratios > 1).sum() + gone.sum() * (not is_movements)
    return replace(
        found,
        missing=0 if is_movements else found.missing,
        established=int(established.sum()),
        strangers=int((established & ~has_same_holder(new, old, source)).sum()),
        is_movements=is_movements,
        pension_ratio=float(np.median(ratios)) if len(ratios) else 1,
        changes=max(int(changes - ((source != ABSENT) & was_dead & ~is_dead).sum()), 0),
    )


def has_same_holder(policies: pd.DataFrame, others: pd.DataFrame, partner: Ints) -> Flags:
    """Return whether each policy's `partner` among the others is the same person's. Two schemes may number alike."""

    def agrees(column: str) -> Flags:
        return np.asarray(policies[column].to_numpy() == others[column].to_numpy()[partner])

    shared = policies.columns.intersection(others.columns)
    if others.empty or "date_of_birth" not in shared:
        return (partner != ABSENT) & (not others.empty and agrees("entry_date"))
    is_corrected = agrees("entry_date") & ("amount" in shared and agrees("amount"))
    return (partner != ABSENT) & (agrees("date_of_birth") | is_corrected)


def _with_missing(
    file: Position, rejected: pd.DataFrame, other: Position, followed: Followed, due: Flags
) -> Succession:
    old = other.policies
    missing = int((due & ~has_same_holder(old, file.policies, followed.successor)).sum())
    deaths = _lives_by_month(old[old["status"] == "dead"], "exit_date", other.extract_date)
    entrants = _lives_by_month(old, "entry_date", other.extract_date)
    long_after = pd.Timestamp(file.extract_date) + pd.Timedelta(days=DAYS_IN_YEAR / 2)
    return replace(
        by_itself(file),
        compared_with=other.extract_date,
        due=int(due.sum()),
        missing=max(missing - len(rejected), 0),  # a bad record may have no id by which to know it
        yearly_deaths=12 * float(deaths.mean()),
        yearly_entrants=12 * float(np.median(entrants)),  # a bulk entry says nothing of the next month
        later_deaths=int(((rejected["status"] == "dead") & (rejected["end_date"] > long_after)).sum()),
    )


def _lives_by_month(policies: pd.DataFrame, event: str, extract_date: date) -> Ints:
    """Return the counts in the twelve months before the date, or in as many as the file goes back.

    One person's policies move together, and would pass for several pieces of evidence.
    """
    months = ((day_number(extract_date) - to_days(policies[event])) // MONTH_DAYS).astype(np.int64)
    recent = policies.filter([event, "date_of_birth"]).assign(month=months)[(months >= 0) & (months < 12)]
    recent = recent.drop_duplicates() if "date_of_birth" in recent else recent
    return np.bincount(recent["month"], minlength=int(np.clip(months.max(initial=0), 3, 12)))
