"""Dates of birth that are a system's zero, or a bare year that a spreadsheet has taken for a number of days."""

import numpy as np

from portmort_pipeline.dates import DAYS_IN_YEAR, Flags, Ints, to_days
from portmort_pipeline.extracts.columns.date_forms import NO_DAY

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
