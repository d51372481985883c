"""Find the spells in which deaths stood far above their trend and season."""

from dataclasses import dataclass

import numpy as np
from scipy.special import xlogy

from portmort_pipeline.dates import Flags, Floats
from portmort_pipeline.models.terms.calendar import season_columns
from portmort_pipeline.statistics.weekly import Regression, Weeks, poisson_regression

LEAST_MULTIPLIER = 1.3  # a hard winter's worst weeks come close to this
_LENGTHS = (2, 3, 4, 6, 8, 12, 16)  # weeks
_GAIN_BEYOND_CHANCE = 3.0  # with the log of the number of weeks, the log-likelihood that chance seldom gains
_SHOULDER = 1.1
_MOST_SHOCKS = 12
_NORTHERN_WINTER, _USUAL_AMPLITUDE, _ODDS_ON_THE_NORTH = 0.05, 0.12, 2
# The usual sizes of the level, the trend, and the half-yearly and yearly waves. They matter only where data are few.
_PULL = np.diag(np.array([100, 0.03, 0.025, 0.025, 0.15, 0.1]) ** -2.0)


@dataclass(frozen=True)
class Shock:
    opens: int  # days from the first of the experience
    closes: int
    multiplier: float


@dataclass(frozen=True)
class NormalPattern:
    """A trend and a season, fitted to the settled weeks that lie in no shock."""

    normal: Floats  # the deaths to expect in each week
    year_round: Floats  # the same with no season
    season: tuple[float, float]  # the amplitude, and the fraction of the year at which it peaks
    ordinary: Flags  # the weeks fitted
    in_shock: Flags
    shocks: tuple[Shock, ...]
    _fit: Regression
    _centre: float

    def level(self, years: Floats) -> Floats:
        """The multiplier of the expected deaths, at any times."""
        return np.exp(_pattern_columns(years, self._centre) @ self._fit.coefficients)

    @property
    def likelier_winter(self) -> float:
        """Mid-January or mid-July, as a fraction of the year. Few deaths can settle that, though not the very week."""
        covariance = np.linalg.inv(self._fit.information)[-2:, -2:]
        northern = _USUAL_AMPLITUDE * season_columns(np.array([_NORTHERN_WINTER]))[0]
        log_odds = np.log(_ODDS_ON_THE_NORTH) + 2 * northern @ np.linalg.solve(covariance, self._fit.coefficients[-2:])
        return _NORTHERN_WINTER + (0 if log_odds > 0 else 0.5)

    def year_round_level(self, year: float) -> tuple[float, float]:
        """The log of the multiplier at a time, averaged over the seasons, and its variance."""
        columns = np.array([1, year - self._centre])
        variance = columns @ np.linalg.inv(self._fit.information)[:2, :2] @ columns
        return float(columns @ self._fit.coefficients[:2] + np.log(np.i0(self.season[0]))), float(variance)

    def errors(self, years: Floats) -> Floats:
        """Columns whose sum, each times a standard normal number, is an error in the log of `level`."""
        return _pattern_columns(years, self._centre) @ np.linalg.cholesky(np.linalg.inv(self._fit.information))


def _pattern_columns(years: Floats, centre: float) -> Floats:
    return np.column_stack([np.ones(len(years)), years - centre, season_columns(2 * years), season_columns(years)])


def find_shocks(weeks: Weeks, settled: Flags) -> NormalPattern:
    """Take out the most surprising run of weeks, fit the rest again, and repeat.

    Weeks that are not `settled` lack deaths, so they may show a shock but do not shape the pattern.
    """
    columns = _pattern_columns(weeks.years, centre := float(weeks.years.mean()))
    in_shock = np.zeros(len(weeks.years), dtype=bool)
    for _ in range(_MOST_SHOCKS):
        ordinary = settled & ~in_shock
        fit = poisson_regression(columns[ordinary], weeks.deaths[ordinary], weeks.expected[ordinary], _PULL)
        normal = weeks.expected * np.exp(columns @ fit.coefficients)
        hurdle = (np.log(len(normal)) + _GAIN_BEYOND_CHANCE) * weeks.scatter(normal)
        run = _most_surprising(np.where(in_shock, np.nan, weeks.deaths), normal, hurdle)
        if run is None or ordinary.sum() < 2 * _LENGTHS[-1]:
            break
        in_shock[_with_shoulders(run, weeks.deaths / normal)] = True

    edges = np.flatnonzero(np.diff(np.r_[False, in_shock, False])).reshape(-1, 2)
    shocks = [
        Shock(int(weeks.opens[a]), int(weeks.closes[b - 1]), float(weeks.deaths[a:b].sum() / normal[a:b].sum()))
        for a, b in edges
    ]
    cosine, sine = fit.coefficients[-2:]
    season = float(np.hypot(cosine, sine)), float(np.arctan2(sine, cosine) / (2 * np.pi) % 1)
    year_round = weeks.expected * np.exp(columns[:, :2] @ fit.coefficients[:2]) * np.i0(season[0])
    return NormalPattern(normal, year_round, season, settled & ~in_shock, in_shock, tuple(shocks), fit, centre)


def _most_surprising(deaths: Floats, normal: Floats, hurdle: float) -> slice | None:
    best = None
    for length in [length for length in _LENGTHS if length < len(deaths)]:
        actual, expected = (np.convolve(each, np.ones(length), "valid") for each in (deaths, normal))
        gain = np.where(actual > LEAST_MULTIPLIER * expected, xlogy(actual, actual / expected) - actual + expected, 0)
        if gain.max() > hurdle:
            hurdle, best = gain.max(), slice(int(gain.argmax()), int(gain.argmax()) + length)
    return best


def _with_shoulders(run: slice, ratio: Floats) -> slice:
    """The weeks on either side that are still well up belong to the shock too."""
    first, stop = run.start, run.stop
    while first > max(run.start - _LENGTHS[-1], 0) and ratio[first - 1] > _SHOULDER:
        first -= 1
    while stop < min(run.stop + _LENGTHS[-1], len(ratio)) and ratio[stop] > _SHOULDER:
        stop += 1
    return slice(first, stop)
