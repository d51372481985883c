"""A bell-shaped rise in mortality in the months before the extract, fitted together with the reporting delay.

A shock that is only partly reported looks like quicker reporting, and an OBNR function fitted alone takes it for that.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline

from portmort_pipeline.dates import Floats
from portmort_pipeline.models.fitting.delay_profile import DelayProfile, DelayRegression
from portmort_pipeline.thresholds import CERTAIN_RISE_GAIN, HARD_WINTER, SHOCK_SHOULDER, SUSPECTED_RISE_GAIN

_PEAKS = (*range(0, 126, 7), *range(126, 280, 14))  # days before the extract
_WIDTHS = (10, 20)  # days: the standard deviation of the bell
_TALLEST_MULTIPLIER = 3  # the first wave of covid-19 about doubled deaths in England and Wales
_TALLEST_UNSEEN_MULTIPLIER = 2
_LEAST_ROOM_FOR_DELAY = 1.5


@dataclass(frozen=True)
class RecentRise:
    days_before: int
    width_days: int
    gain: float  # in log-likelihood
    height: float = 0  # in the log hazard

    @property
    def is_measurable(self) -> bool:
        """Until a shock has passed, a higher one with slower reporting fits as well as a lower one with quicker."""
        return self.gain > CERTAIN_RISE_GAIN and self.days_before >= 2 * self.width_days + 14

    def as_shock(self, extract_day: int) -> tuple[int, int] | None:
        """Its first day, and the day after its last, if it is certain and higher than a hard winter."""
        if self.gain <= CERTAIN_RISE_GAIN or self.height <= np.log(HARD_WINTER):
            return None
        reach = round(self.width_days * np.sqrt(2 * np.log(self.height / np.log(SHOCK_SHOULDER))))
        return extract_day - self.days_before - reach, extract_day - self.days_before + reach

    @property
    def parameters(self) -> int:
        return 3 if self.is_measurable else 1

    def tallest_credible(self, height_as_reported: float) -> float:
        """A limit on the log height, without which a vast shock behind a vast delay could explain any rise."""
        multiplier = _TALLEST_MULTIPLIER if self.gain else _TALLEST_UNSEEN_MULTIPLIER
        return max(float(np.log(multiplier)), height_as_reported + float(np.log(_LEAST_ROOM_FOR_DELAY)))

    def columns(self, days: int) -> Floats:
        """The bell; and, if it is measurable, two columns that let its date and its width adjust."""
        distance = _distance(days, self.days_before, self.width_days)
        return np.column_stack([distance**power * np.exp(-(distance**2) / 2) for power in range(self.parameters)])


# Too recent for one extract to show, so that its interval must always leave room for it.
UNSEEN_RISE = RecentRise(days_before=7, width_days=14, gain=0)


def find_recent_rise(daily: DelayRegression, profiles: Mapping[str, DelayProfile]) -> RecentRise | None:
    """The bell-shaped rise that most improves on the best of the delays, if it does so by more than chance."""
    days = len(daily.deaths)
    # Only the last days need to be seen singly; pooling the others makes the search quick.
    back = np.concatenate([np.arange(3, 21, 3), np.arange(21, 364, 7), np.arange(364, days, 28)])
    starts = np.unique(np.append(0, days - back[back < days]))
    weights = np.maximum(daily.expected, 1e-12)

    def pooled(values: Floats) -> Floats:
        return np.add.reduceat(values, starts, axis=-1)

    def averaged(values: Floats) -> Floats:
        return pooled(values * weights) / pooled(weights)

    deaths, columns = pooled(daily.deaths), averaged(daily.columns.T).T
    fitted = np.vstack([pooled(profile.occurred * profile.reported_share)[:-1] for profile in profiles.values()])

    def best_fit(design: Floats) -> tuple[float, float]:
        """The log-likelihood at the best function and decay, and the last coefficient there."""
        fit, log_likelihood = daily.solve(design, deaths, fitted)
        by_function = log_likelihood.reshape(len(profiles), -1)
        grid = np.arange(by_function.shape[1])
        peak = CubicSpline(grid, by_function, axis=1)(np.linspace(0, grid[-1], 20 * len(grid))).max()
        return float(peak), float(fit.coefficients[log_likelihood.argmax(), -1])

    without, _ = best_fit(columns)
    rises = []
    for peak in [peak for peak in _PEAKS if peak < days]:
        for width in _WIDTHS:
            bell = averaged(np.exp(-(_distance(days, peak, width) ** 2) / 2))
            log_likelihood, height = best_fit(np.column_stack([columns, bell]))
            if height > 0 and log_likelihood - without > SUSPECTED_RISE_GAIN:
                rises.append(RecentRise(peak, width, log_likelihood - without, height))
    return max(rises, key=lambda rise: rise.gain, default=None)


def _distance(days: int, days_before: int, width_days: int) -> Floats:
    return (np.arange(days) + 0.5 - (days - days_before)) / width_days
