"""Dates as whole days since 1970 and as decimal years. A date is the instant at which that day starts."""

from collections.abc import Iterable
from datetime import date, datetime
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from portmort_pipeline.errors import SettingsError

Floats = NDArray[Any]  # float64; NumPy's stubs lose the type in mixed arithmetic
Ints = NDArray[np.int64]
Cuts = NDArray[np.int32]  # days, in a table too large for wider numbers
Flags = NDArray[np.bool_]

DAYS_IN_YEAR = 365.25
MONTH_DAYS = DAYS_IN_YEAR / 12
_SECONDS_IN_DAY, _NO_DATE = 86_400, np.iinfo(np.int64).min


def as_date(value: date | str) -> date:
    if isinstance(value, datetime):
        return value.date()
    if isinstance(value, date):
        return value
    try:
        return date.fromisoformat(value)
    except (TypeError, ValueError):
        raise SettingsError(f"'{value}' is not a date. Write it as YYYY-MM-DD.") from None


def day_number(value: date) -> int:
    return (value - date(1970, 1, 1)).days


def date_of(day: int) -> date:
    return date.fromordinal(date(1970, 1, 1).toordinal() + int(day))


def nearest_day(year: float) -> int:
    """Return the day number whose start is nearest to a decimal year."""
    first, following = (day_number(date(int(year) + step, 1, 1)) for step in (0, 1))
    return first + round(year % 1 * (following - first))


def to_days(dates: Any) -> Ints:
    if getattr(dates, "dtype", None) == "datetime64[s]":
        seconds = np.asarray(dates).view(np.int64)
        if seconds.min(initial=0) > _NO_DATE:
            return seconds // _SECONDS_IN_DAY  # several times quicker than NumPy's change of unit
    return np.asarray(dates, dtype="datetime64[D]").astype(np.int64)


def to_dates(days: ArrayLike) -> NDArray[np.datetime64]:
    """Return dates at a resolution of seconds, the coarsest that pandas holds."""
    return np.asarray(days, dtype=np.int64).astype("datetime64[D]").astype("datetime64[s]")


def decimal_years(days: ArrayLike) -> Floats:
    """Return the year plus the days elapsed over the days in that year: 2020-03-14 is 2020.199454."""
    whole = np.asarray(days, dtype=np.int64)
    if whole.size > 1 and whole.size > (span := int(whole.max()) - (earliest := int(whole.min())) + 1):
        # Calendar arithmetic is slow, and lives far outnumber dates.
        return decimal_years(earliest + np.arange(span)).take(whole - earliest)
    year = whole.astype("datetime64[D]").astype("datetime64[Y]")
    first, following = to_days(year), to_days(year + 1)
    return 1970 + year.astype(np.int64) + (whole - first) / (following - first)


def decimal_year(value: date) -> float:
    return float(decimal_years(day_number(value)))


def birthdays(birth: Ints, age: int) -> Ints:
    """Return the day on which each life reaches `age`. 29 February counts as 1 March in a common year."""
    month = birth.astype("datetime64[D]").astype("datetime64[M]")
    return to_days(month + 12 * age) + (birth - to_days(month))


def closing_day(exits: Ints, end_day: int) -> int:
    """Return `end_day`; or, if the file closes every record before then, the day on which it closes the last."""
    return min(end_day, int(exits.max(initial=np.iinfo(np.int32).min)))


def is_in_force(exits: Ints, died: Flags, end_day: int) -> Flags:
    """Mark the spells that reach `end_day` alive; or the day before, on which many extracts close their records."""
    return (exits >= closing_day(exits, end_day) - 1) & ~(died & (exits < end_day))


def is_within(days: Ints, periods: Iterable[tuple[int, int]]) -> Flags:
    """Each period is its first day and the day after its last."""
    return np.any(
        [np.zeros(len(days), bool), *((opens <= days) & (days < closes) for opens, closes in periods)], axis=0
    )


def runs(flags: Flags) -> list[slice]:
    """Return each unbroken run of true values."""
    edges = np.flatnonzero(np.diff(np.r_[False, flags, False])).reshape(-1, 2)
    return [slice(int(first), int(stop)) for first, stop in edges]
