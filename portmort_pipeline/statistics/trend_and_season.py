"""A log-linear trend and a cosine season in counts of deaths."""

from dataclasses import dataclass

import numpy as np

from portmort_pipeline.dates import Floats

# Standard deviations of normal priors, which matter only where deaths or years are few.
_USUAL_TREND = 0.03  # a year
_USUAL_SEASON = (0.15, 0.1)  # the cosine and the sine: winter peaks near the turn of the year, or near its middle
_USUAL_HALF_YEARLY_WAVE = 0.025  # which makes winter's peak sharper than summer's trough
_VAGUE_LEVEL = 100


def season_columns(years: Floats) -> Floats:
    """Delays eq. 11 as a cosine and a sine, in which it is linear."""
    return np.column_stack([np.cos(2 * np.pi * years), np.sin(2 * np.pi * years)])


def amplitude_and_peak(cosine: float, sine: float) -> tuple[float, float]:
    """From the coefficients of `season_columns`. The peak is a fraction of the year."""
    return float(np.hypot(cosine, sine)), float(np.arctan2(sine, cosine) / (2 * np.pi) % 1)


@dataclass(frozen=True)
class TrendAndSeason:
    """The columns of a Poisson regression in time. The level comes first, and the season's two last."""

    centre: float  # the year at which the trend is zero
    trend: bool = True
    season: bool = True
    half_yearly: bool = False

    def columns(self, years: Floats) -> Floats:
        waves = [season_columns(2 * years)] * self.half_yearly + [season_columns(years)] * self.season
        return np.column_stack([np.ones(len(years)), *[years - self.centre] * self.trend, *waves])

    @property
    def prior_precision(self) -> Floats:
        """Of each coefficient, to hold the trend and the season to their usual sizes."""
        waves = [_USUAL_HALF_YEARLY_WAVE] * 2 * self.half_yearly + [*_USUAL_SEASON] * self.season
        return np.array([_VAGUE_LEVEL, *[_USUAL_TREND] * self.trend, *waves]) ** -2.0
