"""Find single days with far more deaths than their neighbours."""

import numpy as np
import pandas as pd

from portmort_pipeline.dates import Floats, Ints, to_dates
from portmort_pipeline.statistics.significance import chance_of_a_heap, surprise
from portmort_pipeline.study.heaping import day_of_month, significant_heaps

_LEAST_SPIKE = 2.0  # times the expected: in a very large portfolio less can be significant
_DAYS_AROUND, _MONTHS_AROUND = 10, 6


def find_spikes(days: Ints, deaths: Floats, in_force: Floats) -> pd.DataFrame:
    """A row for each day, with its expected deaths and its surprise. New Year's Days are tested apart from the rest.

    A day on which deaths heap every month is a spike only if it also towers over that day of other months.
    """
    others = _around(deaths, _DAYS_AROUND), _around(in_force, _DAYS_AROUND)
    chance = chance_of_a_heap(deaths, in_force, *others, _LEAST_SPIKE)
    for day in {heap.day for heap in significant_heaps(days, deaths, in_force)}:
        rows = day_of_month(days) == day
        alike = _around(deaths[rows], _MONTHS_AROUND), _around(in_force[rows], _MONTHS_AROUND)
        chance[rows] = np.maximum(
            chance[rows], chance_of_a_heap(deaths[rows], in_force[rows], *alike, 2 * _LEAST_SPIKE)
        )
    new_year = pd.DatetimeIndex(dates := to_dates(days)).day_of_year == 1
    return pd.DataFrame(
        {
            "date": dates,
            "new_year": new_year,
            "deaths": deaths,
            "expected": others[0] * in_force / np.maximum(others[1], 1),
            "surprise": np.where(new_year, surprise(chance, new_year.sum()), surprise(chance, (~new_year).sum())),
        }
    )


def _around(values: Floats, reach: int) -> Floats:
    return np.convolve(values, np.ones(2 * reach + 1))[reach : reach + len(values)] - values
