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
from portmort_pipeline.models.terms.calendar import season_columns
from portmort_pipeline.models.terms.obnr import ObnrFunction

SIGNIFICANT_GAIN = 1.92  # half the 95th percentile of chi-squared with one degree of freedom
_SHORTEST_MEDIAN = 0.05 / DAYS_IN_YEAR
_GRID_SIZE = 40
_RIDGE = 1e-3  # keeps the regression solvable with a handful of deaths
_USUAL_TREND, _USUAL_SEASON = 0.03, (0.15, 0.06)  # standard deviations: a year's change; the cosine and the sine


@dataclass(frozen=True)
class DailyDeaths:
    """Reported deaths on each day, beside those expected with no delay."""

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
        middays = (self.day_edges[:-1] + self.day_edges[1:]) / 2
        columns = [np.ones(len(middays))]
        columns += [middays - middays.mean()] if self.trend else []
        columns += [season_columns(middays)] if self.season else []
        columns += [] if self.further_columns is None else [self.further_columns]
        return np.column_stack(columns)

    @cached_property
    def precision(self) -> Floats:
        """Of the normal prior on each column's coefficient."""
        usual = [0.0, *[_USUAL_TREND**-2] * self.trend, *np.power(_USUAL_SEASON, -2)[: 2 * self.season]]
        return np.pad(usual, (0, self.columns.shape[1] - len(usual))) * self.usual_pattern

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
        """Interpolate something known on each row."""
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


def profile_delay(daily: DailyDeaths, function: ObnrFunction) -> DelayProfile:
    decays = np.append(np.linspace(*daily.decay_range(function), _GRID_SIZE), np.inf)
    positions, weights = leggauss(3)
    times = daily.day_edges[:-1, None] + np.diff(daily.day_edges)[:, None] * (1 + positions) / 2
    share = function.reported_share(daily.extract_year - times, decays[:, None, None]) @ weights / 2
    share[-1] = 1  # exactly, so that no delay leaves no deaths unreported

    expected = np.maximum(daily.expected, 1e-12)
    coefficients, log_likelihood, covariance = poisson_regressions(
        daily.columns, daily.deaths, share * expected, daily.precision
    )
    occurred = np.exp(coefficients @ daily.columns.T) * expected
    return DelayProfile(decays, log_likelihood - log_likelihood[-1], share, occurred, coefficients, covariance)


def poisson_regressions(
    columns: Floats, deaths: Floats, exposures: Floats, precision: Floats | float = 0
) -> tuple[Floats, Floats, Floats]:
    """The coefficients, log-likelihood and covariance for each row of `exposures`, all solved together.

    The log-likelihood includes that of the prior, if `precision` gives one.
    """
    count = columns.shape[1]
    products = (columns[:, :, None] * columns[:, None, :]).reshape(len(columns), -1)
    coefficients = np.zeros((len(exposures), count))
    coefficients[:, 0] = np.log(max(deaths.sum(), 0.5) / exposures.sum(axis=1))
    for _ in range(50):
        fitted = np.exp(coefficients @ columns.T) * exposures
        covariance = np.linalg.inv((fitted @ products).reshape(-1, count, count) + (_RIDGE + precision) * np.eye(count))
        step = np.einsum("gij,gj->gi", covariance, (deaths - fitted) @ columns - (_RIDGE + precision) * coefficients)
        if np.abs(step).max() < 1e-5:
            break
        coefficients += step / np.maximum(1, np.abs(step).max(axis=1, keepdims=True))
    penalty = (precision * coefficients**2).sum(axis=1) / 2
    return coefficients, np.log(fitted) @ deaths - fitted.sum(axis=1) - penalty, covariance
