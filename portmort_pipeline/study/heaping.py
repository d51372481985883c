"""Find the days of the month on which deaths heap, because only their month is known."""

from typing import NamedTuple

import numpy as np

from portmort_pipeline.dates import Flags, Floats, Ints, to_days
from portmort_pipeline.statistics.significance import chance_of_a_heap, surprise
from portmort_pipeline.thresholds import RARE

LAST_DAY = 0
MIDDLE_DAYS, EDGE_DAYS = (14, 15, 16), (1, 2, 3, 28, 29, 30, LAST_DAY)
_LEAST_HEAP = 1.5  # times the expected: in a very large portfolio less can be significant


class Heap(NamedTuple):
    day: int  # of the month
    year: int | None  # None is all years together
    deaths: float
    expected: float
    surprise: float


def day_name(day: int) -> str:
    return "the last day" if day == LAST_DAY else f"day {day}"


def month_bounds(days: Ints) -> tuple[Ints, Ints]:
    """The first day of each one's month, and of the next."""
    month = days.astype("datetime64[D]").astype("datetime64[M]")
    return to_days(month), to_days(month + 1)


def day_of_month(days: Ints) -> Ints:
    opens, closes = month_bounds(days)
    return np.where(days == closes - 1, LAST_DAY, days - opens + 1)


def significant_heaps(days: Ints, deaths: Floats, in_force: Floats) -> list[Heap]:
    heaps = [heap for suspects in (MIDDLE_DAYS, EDGE_DAYS) for heap in find_heaps(days, deaths, in_force, suspects)]
    return [heap for heap in heaps if heap.surprise > RARE]


def find_heaps(days: Ints, deaths: Floats, in_force: Floats, suspects: tuple[int, ...]) -> list[Heap]:
    """Each year is tested, and all years together, which finds a slight heaping that goes on throughout.

    The test leaves out each year's 1 January and its tallest suspect day, which may be spikes.
    """
    years = days.astype("datetime64[D]").astype("datetime64[Y]")
    year, new_year, own_day = (years - years[0]).astype(np.int64), days == to_days(years), day_of_month(days)
    labels = [*(1970 + np.arange(years[0], years[-1] + 1).astype(np.int64)).tolist(), None]

    def tally(rows: Flags) -> tuple[Floats, Floats]:
        by_year = [np.bincount(year[rows], each[rows], year[-1] + 1) for each in (deaths, in_force)]
        return np.append(by_year[0], by_year[0].sum()), np.append(by_year[1], by_year[1].sum())

    found = []
    for day in suspects:
        tested = (own_day == day) & ~new_year
        tallest_first = np.flatnonzero(tested)[np.argsort(-deaths[tested], kind="stable")]
        tested[tallest_first[np.unique(year[tallest_first], return_index=True)[1]]] = False
        own, others, whole = tally(tested), tally(own_day != day), tally(own_day == day)
        chance, expected = chance_of_a_heap(*own, *others, _LEAST_HEAP), others[0] * whole[1] / others[1].clip(1)
        found += [
            (day, labels[row], whole[0][row], expected[row], chance[row])
            for row in np.flatnonzero((own[1] > 0) & (others[1] > 0))
        ]
    scores = surprise([each[-1] for each in found], len(found))
    return [Heap(*each[:-1], float(score)) for each, score in zip(found, scores, strict=True)]
