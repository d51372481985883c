"""The deaths that are normal for each day, and the shocks that stand above them, allowing for the reporting delay."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from portmort_pipeline.dates import DAYS_IN_YEAR, Flags, Floats, Ints, to_dates
from portmort_pipeline.monitoring.baseline import Baseline
from portmort_pipeline.monitoring.normal_pattern import NormalPattern
from portmort_pipeline.monitoring.reported_share import Share
from portmort_pipeline.monitoring.shocks import find_shocks
from portmort_pipeline.statistics.threads import single_threaded_blas
from portmort_pipeline.statistics.weekly import Weeks
from portmort_pipeline.thresholds import QUICKER_REPORTING, RECENT_WEEKS

_MOSTLY_REPORTED = 0.85
_MOST_FRESH_WEEKS = 53


@dataclass(frozen=True)
class Shock:
    opens: int  # the first day, and the day after the last
    closes: int
    multiplier: float


@dataclass(frozen=True)
class NormalDeaths:
    baseline: Baseline
    daily: Floats  # the normal deaths, reported or not, on each of the baseline's days
    weeks: Weeks  # whose `expected` is the part of the baseline that would have been reported
    pattern: NormalPattern
    in_shock: Flags  # of each week

    @property
    def weekly_reported(self) -> Floats:
        """The normal deaths of each week that would have been reported by now."""
        return self.weeks.expected * self.pattern.level(self.weeks.years)

    @property
    def shock_weeks(self) -> list[slice]:
        edges = np.flatnonzero(np.diff(np.r_[False, self.in_shock, False])).reshape(-1, 2)
        return [slice(int(first), int(stop)) for first, stop in edges]

    @property
    def shocks(self) -> list[Shock]:
        weeks, first_day, normal = self.weeks, int(self.baseline.days[0]), self.weekly_reported
        return [
            Shock(
                first_day + int(weeks.opens[own][0]),
                first_day + int(weeks.closes[own][-1]),
                float(weeks.deaths[own].sum() / normal[own].sum()),
            )
            for own in self.shock_weeks
        ]

    def shock_table(self) -> pd.DataFrame:
        rows = [(*to_dates([shock.opens, shock.closes - 1]), shock.multiplier) for shock in self.shocks]
        return pd.DataFrame(rows, columns=["start", "end", "multiplier"])

    def is_ordinary(self, days: Ints) -> Flags:
        """Whether each day is in a week that the pattern was fitted to."""
        return np.repeat(self.pattern.ordinary, self.weeks.closes - self.weeks.opens)[days - self.baseline.days[0]]


def find_normal_deaths(baseline: Baseline, share: Share, deaths_missing_from: int | None = None) -> NormalDeaths:
    edges, reported_share = baseline.day_edges, share.by_day(len(baseline.days))[0]
    # The unreported dead still stand in the exposure, but cannot die again.
    already_dead = np.cumsum(baseline.expected * (1 - reported_share)) * baseline.hazard_of_the_dying / DAYS_IN_YEAR
    expected = np.maximum(baseline.expected - already_dead, baseline.expected / 2)
    weeks = Weeks.pooled(edges, baseline.reported, np.maximum(expected * reported_share, 2e-9), most=len(edges))
    closes, count = baseline.days[0] + weeks.closes, len(weeks.opens)

    # Weeks that would still be short if reporting had become twice as slow must not pull the normal level down.
    fresh = int(np.clip(2 * (reported_share < _MOSTLY_REPORTED).sum() // 7, RECENT_WEEKS, _MOST_FRESH_WEEKS))
    settled_weeks = max(count - fresh, count // 2)
    if deaths_missing_from is not None and deaths_missing_from > closes[0]:
        settled_weeks = min(settled_weeks, int((closes <= deaths_missing_from).sum()))
    most_expected = np.maximum(share.moved(QUICKER_REPORTING).by_week(expected, weeks.opens)[0], weeks.expected)
    with single_threaded_blas():
        pattern, in_shock = find_shocks(weeks, np.arange(count) < max(settled_weeks, 1), most_expected)
    return NormalDeaths(baseline, expected * pattern.level(edges[:-1]), weeks, pattern, in_shock)
