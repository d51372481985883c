"""Settle what only a record's other dates can: a missing century or day, a placeholder, or a false date of birth."""

from collections.abc import Mapping

import numpy as np

from portmort_pipeline.dates import DAYS_IN_YEAR, Flags, Ints, to_days
from portmort_pipeline.errors import ExtractError
from portmort_pipeline.extracts.audit import Decisions
from portmort_pipeline.extracts.columns.date_forms import MID_MONTH, NO_DAY, calendar_days, calendar_parts
from portmort_pipeline.extracts.columns.date_order import DateColumn
from portmort_pipeline.extracts.layout import ENDS, OPTIONAL_DATES

OLDEST_POSSIBLE_AGE = 125
_SYSTEM_ZEROS = to_days(
    ["1753-01-01", "1800-01-01", "1899-12-30", "1899-12-31", "1900-01-01", "1901-01-01", "1904-01-01"]
)
_FIRST_MARKER_YEAR = 2099
_YEARS_AHEAD = 5  # a commencement or a death just after the extract date is a slip, and not a century old

# The first and last day of each stretch in which such births fall, for days counted from 1900 and from 1904.
_SUSPECT = to_days(
    [
        ("1899-12-30", "1900-01-01"),
        ("1904-01-01", "1904-01-02"),
        ("1905-03-14", "1905-07-22"),  # the years 1900 to 2030
        ("1909-03-15", "1909-07-23"),
    ]
)
_ZEROS_OF_LIVING_AGES = to_days(["1960-01-01", "1970-01-01"])  # SAS's and Unix's
_NEIGHBOURING_DAYS = 730
_EXCESS = 3  # times the births on neighbouring days
_RARE_AGE = 100


def settle_dates(
    columns: Mapping[str, DateColumn],
    headers: Mapping[str, str],
    dead: Flags,
    latest_day: int,
    earliest_birth_year: int | None,
    decisions: Decisions,
) -> dict[str, Ints]:
    days = {name: column.days for name, column in columns.items()}
    if any(column.no_century.any() for column in columns.values()):
        decisions.tell("Dates", "two-digit years, each in the only century possible")
        days = _with_centuries(columns, dead, latest_day)
        if "date_of_birth" in columns:
            days["date_of_birth"] = _births(
                columns["date_of_birth"], days, latest_day, earliest_birth_year, headers, decisions
            )

    for name, own in days.items():
        marker = own >= to_days(f"{_FIRST_MARKER_YEAR}-12-31")
        _, months, dates = calendar_parts(own[marker])
        marker[marker] = ((months == 12) & (dates >= 30)) | (months == dates)
        if name in (*ENDS, *OPTIONAL_DATES):
            marker |= np.isin(own, _SYSTEM_ZEROS) & (own < days["commencement_date"])
        if marker.any():
            example = np.datetime64(int(own[marker][0]), "D")
            decisions.tell("Dates", f"{marker.sum():,} markers such as {example} in '{headers[name]}' mean no date")
        days[name] = np.where(marker, NO_DAY, own)
    for name in [name for name, column in columns.items() if column.no_day.any()]:
        count = columns[name].no_day.sum()
        words = "{dates:,} dates in '{header}' have no day, and are put in the middle of their period."
        decisions.note("dates_with_no_day", words, dates=count, header=headers[name])
    return _in_order_within_the_month(days, columns, latest_day)


def _in_order_within_the_month(
    days: dict[str, Ints], columns: Mapping[str, DateColumn], latest_day: int
) -> dict[str, Ints]:
    """Move a date that has no day, if mid-month would be after the extract or leave its policy no time in force."""
    for name in [name for name in days if name != "date_of_birth" and columns[name].no_day.any()]:
        first = days[name] - (MID_MONTH - 1)
        too_late = columns[name].no_day & (days[name] >= latest_day) & (first < latest_day)
        days[name] = np.where(too_late, (first + latest_day) // 2, days[name])
    start_has_no_day = columns["commencement_date"].no_day
    for name in [name for name in ENDS if name in days and (columns[name].no_day | start_has_no_day).any()]:
        start, end = days["commencement_date"], days[name]
        first, last = (to_days(end.astype("datetime64[D]").astype("datetime64[M]") + step) for step in (0, 1))
        squeezed = (end != NO_DAY) & (end <= start) & (start < last)
        days["commencement_date"] = np.where(squeezed & start_has_no_day, (first + end) // 2, start)
        later = (start + np.minimum(last, latest_day) + 1) // 2
        days[name] = np.where(squeezed & ~start_has_no_day & columns[name].no_day, later, end)
    return days


def _with_centuries(columns: Mapping[str, DateColumn], dead: Flags, latest_day: int) -> dict[str, Ints]:
    """Give two-digit years their century.

    A commencement or death lies in the hundred years up to the extract. Any other end date follows the commencement,
    and may be in the future.
    """
    limit = np.full(len(dead), latest_day + int(_YEARS_AHEAD * DAYS_IN_YEAR))
    days = {name: _latest_by(column, limit) for name, column in columns.items()}
    start = np.where(days["commencement_date"] == NO_DAY, latest_day, days["commencement_date"])
    for name in [name for name in ENDS if name in columns]:
        column, end = columns[name], days[name]
        before_start = column.no_century & (end < start)
        if name == "end_date":
            to_come = before_start & ~dead & (start - end > 20 * DAYS_IN_YEAR)  # if nearer, it is out of order
            days[name] = np.where(to_come, _latest_by(column, limit + int(100 * DAYS_IN_YEAR)), end)
        last_of_99 = column.no_century & (end == to_days("1999-12-31"))
        if (last_of_99 & before_start).sum() > 2:  # 31/12/9999 cut short
            days[name] = np.where(last_of_99 & ~dead, NO_DAY, days[name])
    return days


def _births(
    column: DateColumn,
    days: Mapping[str, Ints],
    latest_day: int,
    earliest_year: int | None,
    headers: Mapping[str, str],
    decisions: Decisions,
) -> Ints:
    if earliest_year:
        return _latest_by(column, np.full(len(column.days), to_days(f"{earliest_year + 99}-12-31")))
    start = days["commencement_date"]
    births = _latest_by(column, np.where(start == NO_DAY, latest_day, start))
    exit_ = np.min([np.where(days[name] == NO_DAY, latest_day, days[name]) for name in ENDS if name in days], axis=0)
    age_at_exit = (np.minimum(exit_, latest_day) - np.where(column.no_century, births, 0)) / DAYS_IN_YEAR
    if (doubtful := column.no_century & (age_at_exit + 100 <= OLDEST_POSSIBLE_AGE)).any():
        year = int(calendar_parts(births[doubtful])[0].min())
        decisions.questions.append(setting := f"earliest_birth_year = {year - 100}")
        raise ExtractError(
            f"in column '{headers['date_of_birth']}' {doubtful.sum():,} two-digit years could be in either century: "
            f"{year % 100:02} could be {year - 100} or {year}. Export four digits, or give the first of the hundred "
            f"years that hold every birth in the settings: {setting}"
        )
    return births


def _latest_by(column: DateColumn, limit: Ints) -> Ints:
    """Put each date that lacks its century in the latest century that keeps it at or before the limit."""
    days, rows = column.days.copy(), column.no_century
    (year, month, day), (last_year, last_month, last_day) = calendar_parts(days[rows]), calendar_parts(limit[rows])
    last_year = last_year - (month * 32 + day > last_month * 32 + last_day)
    days[rows] = calendar_days(last_year - (last_year - year) % 100, month, day)
    return days


def false_births(births: Ints, exits: Ints, people: Ints) -> Flags:
    """Births in a suspect stretch are believed only as far as the file has others from those years."""
    stretches = [(births >= first) & (births <= last) for first, last in _SUSPECT]
    others = births[~np.any(stretches, axis=0) & (births != NO_DAY)]
    false = np.zeros(len(births), dtype=bool)
    for (first, last), suspect in zip(_SUSPECT, stretches, strict=True):
        if not suspect.any():
            continue
        near = np.count_nonzero(np.abs(others - first) <= _NEIGHBOURING_DAYS)
        expected = near * (last - first + 1) / (2 * _NEIGHBOURING_DAYS)
        heaped = len(np.unique([births[suspect], people[suspect]], axis=1).T) > _EXCESS * (expected + 1)
        false |= suspect & (heaped | ((exits - births > _RARE_AGE * DAYS_IN_YEAR) & (near == 0)))
    for zero in _ZEROS_OF_LIVING_AGES:
        # Where only the year of birth is known, every 1 January has a heap.
        new_years = to_days(np.datetime64(int(zero), "D").astype("datetime64[Y]") + np.array([-2, -1, 1, 2]))
        on_zero, expected = births == zero, max(np.count_nonzero(births == day) for day in new_years)
        expected += np.count_nonzero(np.abs(births[~on_zero] - zero) <= _NEIGHBOURING_DAYS) / (2 * _NEIGHBOURING_DAYS)
        false |= on_zero & (len(np.unique(people[on_zero])) > _EXCESS * (expected + 2)) & ~on_zero.all()
    return false
