"""Find the days on which deaths heap, and spread those known only to the month over it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from pydantic import BaseModel
from scipy.special import xlogy

from portmort_pipeline.dates import Flags, Floats, Ints, day_number, decimal_years, to_dates, to_days
from portmort_pipeline.extracts.lives.spells import Lives
from portmort_pipeline.statistics.inference import chance_of_a_heap, surprise
from portmort_pipeline.study.completeness import DailyExperience
from portmort_pipeline.thresholds import RARE

LAST_DAY = 0
MIDDLE_DAYS, EDGE_DAYS = (14, 15, 16), (1, 2, 3, 28, 29, 30, LAST_DAY)
_LEAST_HEAP = 1.5  # times the expected: in a very large portfolio less can be significant

_LEAST_SPIKE = 2.0  # times the expected: in a very large portfolio less can be significant
_DAYS_AROUND, _MONTHS_AROUND = 10, 6

_GOLDEN_RATIO = (5**0.5 - 1) / 2  # its multiples fill [0, 1) evenly, however few are taken
# Of all deaths, and of one year's. A smaller heap cannot lift a fortnight above a hard winter, and so pass for a shock.
_LEAST_SHARE, _LEAST_SHARE_OF_A_YEAR = 0.25, 0.5
_MEDIAN_DELAYS = np.geomspace(0.5, 240, 28)
_DELAY_SHAPE = 1.7  # of a log-logistic curve, which is then close to the lognormal with σ = 1


class Heap(NamedTuple):
    day: int  # of the month
    year: int | None  # None is all years together
    deaths: float
    expected: float
    surprise: float


def day_name(day: int) -> str:
    return "the last day" if day == LAST_DAY else f"day {day}"


def month_bounds(days: Ints) -> tuple[Ints, Ints]:
    """Return the first day of each one's month, and of the next."""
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


def find_spikes(days: Ints, deaths: Floats, in_force: Floats) -> pd.DataFrame:
    """Return a row for each day, with its expected deaths and its surprise.

    New Year's Days are tested apart from the rest. A day on which deaths heap every month is a spike only if it also
    towers over that day of other months.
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


class MonthDating(BaseModel, frozen=True):
    days: tuple[int, ...] = ()  # of the month, on which deaths heap
    share: float = 0  # of the deaths
    median_delay_days: float = 1  # rough: it only tilts the latest months' deaths towards their earlier days

    def spread(self, recorded: Ints, known_by: int, unknown_at: int | None = None, after: Ints | None = None) -> Ints:
        """Give a day to each death that is dated only to its month.

        The deaths were reported by `known_by`, and not yet at `unknown_at`. Each is put later than its own day in
        `after`.
        """
        rows = np.flatnonzero(np.isin(day_of_month(recorded), self.days) & (recorded < known_by))
        if not len(rows):
            return recorded
        rows = rows[np.argsort(recorded[rows], kind="stable")]
        opens, closes = month_bounds(recorded[rows])
        opens, closes = opens if after is None else np.maximum(opens, after[rows] + 1), np.minimum(closes, known_by)
        days = np.arange(opens.min(), closes.max())
        weight = _reported_share(known_by - days, self.median_delay_days)
        if unknown_at is not None:
            weight = weight - _reported_share(unknown_at - days, self.median_delay_days)
        running = np.append(0, np.cumsum(weight + 1e-9))
        low, high = running[opens - days[0]], running[closes - days[0]]
        place = low + (high - low) * ((0.5 + _GOLDEN_RATIO * np.arange(len(rows))) % 1)
        spread = recorded.copy()
        spread[rows] = (days[0] + np.searchsorted(running, place, side="right") - 1).clip(opens, closes - 1)
        return spread

    def spread_lives(self, lives: Lives) -> Lives:
        if not self.days:
            return lives
        spells, payments = lives.spells, lives.payments
        entry, exit_, died = to_days(spells["entry_date"]), to_days(spells["exit_date"]), spells["died"].to_numpy()
        exit_[died] = self.spread(exit_[died], day_number(lives.extract_date), after=entry[died])
        moved = spells.assign(exit_date=to_dates(exit_))
        if payments is not None and len(payments):
            was, now = (
                each[died].set_index("life_id")["exit_date"].reindex(payments["life_id"]).set_axis(payments.index)
                for each in (spells, moved)
            )
            ends = payments["exit_date"].mask((payments["exit_date"] == was) | (payments["exit_date"] > now), now)
            payments = payments.assign(exit_date=ends)[ends > payments["entry_date"]]
        return replace(lives, spells=moved, payments=payments)


def find_month_dating(daily: DailyExperience) -> MonthDating:
    """Every death on a heaped day is spread. The few that truly fell on it lose nothing but a few days' precision."""
    days = heaped_days(daily.days, daily.deaths, daily.in_force)
    if not days:
        return MonthDating()
    share = daily.deaths[np.isin(day_of_month(daily.days), days)].sum() / daily.deaths.sum()
    return MonthDating(days=days, share=share, median_delay_days=_rough_median_delay(daily))


def heaped_days(dates: Ints, deaths: Floats, in_force: Floats) -> tuple[int, ...]:
    """Return the days of the month on which deaths heap, if together they hold enough of them to matter."""
    heaps = significant_heaps(dates, deaths, in_force)
    if not (days := tuple(sorted({heap.day for heap in heaps}))):
        return ()
    heaped, year = deaths * np.isin(day_of_month(dates), days), decimal_years(dates).astype(np.int64)
    years = {heap.year for heap in heaps if heap.year}
    worst = max((heaped[year == each].sum() / deaths[year == each].sum() for each in years), default=0)
    return days if heaped.sum() >= _LEAST_SHARE * deaths.sum() or worst >= _LEAST_SHARE_OF_A_YEAR else ()


def _rough_median_delay(daily: DailyExperience) -> float:
    """Return the median delay, from the fall in the monthly totals of the last year."""
    extract_day = int(daily.days[-1])
    recent = daily.between(int(month_bounds(np.array([extract_day - 365]))[0][0]), extract_day)
    opens, deaths, _ = recent.by_month()
    shares = _reported_share(extract_day - recent.days, _MEDIAN_DELAYS[:, None])
    expected = np.add.reduceat(recent.standard * shares, opens, axis=1) + 1e-12
    return float(_MEDIAN_DELAYS[xlogy(deaths, expected / expected.sum(axis=1, keepdims=True)).sum(axis=1).argmax()])


def _reported_share(days_before: Ints, median: Floats | float) -> Floats:
    odds = ((days_before - 0.5).clip(0) / median) ** _DELAY_SHAPE
    return odds / (1 + odds)
