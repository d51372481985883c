"""The trend and season of weekly deaths, fitted to the weeks that lie in no shock."""

from dataclasses import dataclass

import numpy as np

from portmort_pipeline.dates import Flags, Floats
from portmort_pipeline.statistics.poisson import poisson_regression
from portmort_pipeline.statistics.trend_and_season import TrendAndSeason, amplitude_and_peak, season_columns
from portmort_pipeline.statistics.weekly import Weeks
from portmort_pipeline.thresholds import LEAST_SEASON

_NORTHERN_WINTER = 0.05  # of the year: mid-January
_USUAL_AMPLITUDE = 0.12
_ODDS_ON_THE_NORTH = 2


@dataclass(frozen=True)
class NormalPattern:
    terms: TrendAndSeason
    coefficients: Floats
    covariance: Floats
    ordinary: Flags  # the weeks fitted
    deaths: float  # in those weeks

    @classmethod
    def fit(cls, weeks: Weeks, ordinary: Flags) -> "NormalPattern":
        terms, deaths = TrendAndSeason(float(weeks.years.mean()), half_yearly=True), weeks.deaths[ordinary]
        columns, penalty = terms.columns(weeks.years[ordinary]), np.diag(terms.prior_precision)
        fit = poisson_regression(columns, deaths, weeks.expected[ordinary], penalty)
        return cls(terms, fit.coefficients, np.linalg.inv(fit.information), ordinary, float(deaths.sum()))

    def level(self, years: Floats) -> Floats:
        """The multiplier of the expected deaths."""
        return np.exp(self.terms.columns(years) @ self.coefficients)

    def errors(self, years: Floats) -> Floats:
        """A square root of the covariance of log `level`: multiply by standard normal numbers to draw an error."""
        return self.terms.columns(years) @ np.linalg.cholesky(self.covariance)

    def year_round_level(self, years: Floats) -> Floats:
        """`level` averaged over the seasons."""
        return np.exp(self.terms.columns(years)[:, :2] @ self.coefficients[:2]) * np.i0(self.season[0])

    @property
    def season(self) -> tuple[float, float]:
        """The amplitude, and the fraction of the year at which it peaks."""
        return amplitude_and_peak(*self.coefficients[-2:])

    @property
    def winter(self) -> float:
        """The season's peak, if the deaths are enough to date it. Otherwise the likelier of January and July."""
        amplitude, peak = self.season
        if amplitude > max(LEAST_SEASON, 3 * np.sqrt(2 / max(self.deaths, 1))):
            return peak
        northern = _USUAL_AMPLITUDE * season_columns(np.array([_NORTHERN_WINTER]))[0]
        log_likelihood_ratio = 2 * northern @ np.linalg.solve(self.covariance[-2:, -2:], self.coefficients[-2:])
        return _NORTHERN_WINTER + (0 if np.log(_ODDS_ON_THE_NORTH) + log_likelihood_ratio > 0 else 0.5)
