"""Deaths known only to the month are spread over it. Left on one day, they would pass for a shock every month."""

from dataclasses import replace

import numpy as np
from pydantic import BaseModel
from scipy.special import xlogy

from portmort_pipeline.dates import Floats, Ints, day_number, decimal_years, to_dates, to_days
from portmort_pipeline.extracts.lives.spells import Lives
from portmort_pipeline.study.daily_experience import DailyExperience
from portmort_pipeline.study.heaping import (
    day_of_month,
    month_bounds,
    significant_heaps,
)

_GOLDEN_RATIO = (5**0.5 - 1) / 2  # its multiples fill [0, 1) evenly, however few are taken
# Of all deaths, and of one year's. A smaller heap cannot lift a fortnight above a hard winter, and so pass for a shock.
_LEAST_SHARE, _LEAST_SHARE_OF_A_YEAR = 0.25, 0.5
_MEDIAN_DELAYS = np.geomspace(0.5, 240, 28)
_DELAY_SHAPE = 1.7  # of a log-logistic curve, which is then close to the lognormal with σ = 1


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
    """The days of the month on which deaths heap, if together they hold enough of them to matter."""
    heaps = significant_heaps(dates, deaths, in_force)
    if not (days := tuple(sorted({heap.day for heap in heaps}))):
        return ()
    heaped, year = deaths * np.isin(day_of_month(dates), days), decimal_years(dates).astype(np.int64)
    years = {heap.year for heap in heaps if heap.year}
    worst = max((heaped[year == each].sum() / deaths[year == each].sum() for each in years), default=0)
    return days if heaped.sum() >= _LEAST_SHARE * deaths.sum() or worst >= _LEAST_SHARE_OF_A_YEAR else ()


def _rough_median_delay(daily: DailyExperience) -> float:
    """From the fall in the monthly totals of the last year."""
    extract_day = int(daily.days[-1])
    recent = daily.between(int(month_bounds(np.array([extract_day - 365]))[0][0]), extract_day)
    opens, deaths, _ = recent.by_month()
    shares = _reported_share(extract_day - recent.days, _MEDIAN_DELAYS[:, None])
    expected = np.add.reduceat(recent.standard * shares, opens, axis=1) + 1e-12
    return float(_MEDIAN_DELAYS[xlogy(deaths, expected / expected.sum(axis=1, keepdims=True)).sum(axis=1).argmax()])


def _reported_share(days_before: Ints, median: Floats | float) -> Floats:
    odds = ((days_before - 0.5).clip(0) / median) ** _DELAY_SHAPE
    return odds / (1 + odds)
