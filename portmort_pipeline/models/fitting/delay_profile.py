"""The likelihood of every length of reporting delay, from daily counts.

With the age and factor terms held still, the rest of a model is a Poisson regression on the deaths of each day.
That is cheap enough to solve over a whole grid of decays: it finds the right peak to start a fit from, and gives
intervals that hold when the delay is barely identified.

Here ρ is averaged over each day. The full likelihood puts a death at the instant its day starts, and so gains a
little from a "delay" of a few hours even when there is none. Evidence of delay is therefore judged here.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial.legendre import leggauss
from scipy.interpolate import CubicSpline

from portmort_pipeline.dates import DAYS_IN_YEAR, Floats
from portmort_pipeline.models.terms.obnr import ObnrFunction
from portmort_pipeline.statistics.newton import Steps
from portmort_pipeline.statistics.poisson import Regression, poisson_regression
from portmort_pipeline.statistics.trend_and_season import TrendAndSeason

_SHORTEST_MEDIAN = 0.05 / DAYS_IN_YEAR
_GRID_SIZE = 40
_RIDGE = 1e-3  # keeps the regression solvable with a handful of deaths
_STEPS = Steps(least_gain=0, shortest=1e-5, longest=1)


@dataclass(frozen=True)
class DelayRegression:
    """The reported deaths of each day, those expected with no delay, and the terms in time to fit beside a delay."""

    day_edges: Floats  # decimal years; one more than there are days
    deaths: Floats
    expected: Floats
    extract_year: float
    trend: bool
    season: bool
    further_columns: Floats | None = None
    usual_pattern: bool = False  # hold the trend and the season to their usual sizes

    @cached_property
    def columns(self) -> Floats:
        columns = self._terms.columns(self._middays)
        return columns if self.further_columns is None else np.column_stack([columns, self.further_columns])

    @property
    def _middays(self) -> Floats:
        return (self.day_edges[:-1] + self.day_edges[1:]) / 2

    @property
    def _terms(self) -> TrendAndSeason:
        return TrendAndSeason(float(self._middays.mean()), self.trend, self.season)

    def solve(self, columns: Floats, deaths: Floats, expected: Floats) -> tuple[Regression, Floats]:
        """The regression for each row of `expected`, and log-likelihoods that can be compared between the rows.

        `columns` start with the trend and the season, and may be pooled over days as `deaths` are.
        """
        prior = self._terms.prior_precision * self.usual_pattern
        penalty = np.diag(np.pad(prior, (0, columns.shape[1] - len(prior))))
        start = np.zeros((len(expected), columns.shape[1]))
        start[:, 0] = np.log(max(deaths.sum(), 0.5) / expected.sum(axis=1))
        fit = poisson_regression(columns, deaths, expected, penalty, start, ridge=_RIDGE, steps=_STEPS)
        return fit, fit.value + np.log(expected) @ deaths + _RIDGE * (fit.coefficients**2).sum(axis=1) / 2

    def decay_range(self, function: ObnrFunction) -> tuple[float, float]:
        """A median delay of half the window or more cannot be told from a trend."""
        longest = max((self.extract_year - self.day_edges[0]) / 2, 1 / DAYS_IN_YEAR)
        lowest, highest = function.decay_for_median([longest, _SHORTEST_MEDIAN])
        return float(lowest), float(highest)


@dataclass(frozen=True)
class DelayProfile:
    """A row for each decay on the grid, and a last row for no delay."""

    decays: Floats
    gain: Floats  # in log-likelihood, over no delay
    reported_share: Floats  # decays × days
    occurred: Floats  # decays × days: the deaths expected to have occurred
    coefficients: Floats  # decays × columns
    covariance: Floats

    def between_grid(self, values: Floats, decays: Floats | float) -> Floats:
        """Interpolate, at these decays, something that is known at each decay of the grid."""
        grid = self.decays[:-1]
        smooth = CubicSpline(grid, values[:-1])(np.clip(decays, grid[0], grid[-1]))
        return np.where(np.isposinf(decays), values[-1], smooth)

    def fine_grid(self) -> Floats:
        return np.append(np.linspace(self.decays[0], self.decays[-2], 4000), np.inf)

    def best_decay(self) -> float:
        """Infinite if every delay fits worse than none."""
        decays = self.fine_grid()
        gain = self.between_grid(self.gain, decays)
        return float(decays[gain.argmax()]) if gain.max() > 0.01 else np.inf


def profile_delay(daily: DelayRegression, function: ObnrFunction) -> DelayProfile:
    decays = np.append(np.linspace(*daily.decay_range(function), _GRID_SIZE), np.inf)
    positions, weights = leggauss(3)
    times = daily.day_edges[:-1, None] + np.diff(daily.day_edges)[:, None] * (1 + positions) / 2
    share = function.reported_share(daily.extract_year - times, decays[:, None, None]) @ weights / 2
    share[-1] = 1  # exactly, so that no delay leaves no deaths unreported

    expected = np.maximum(daily.expected, 1e-12)
    fit, log_likelihood = daily.solve(daily.columns, daily.deaths, share * expected)
    coefficients, covariance = fit.coefficients, np.linalg.inv(fit.information)
    occurred = np.exp(coefficients @ daily.columns.T) * expected
    return DelayProfile(decays, log_likelihood - log_likelihood[-1], share, occurred, coefficients, covariance)
