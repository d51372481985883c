"""ρ, the share of deaths reported after each delay: with its uncertainty, and as a smooth curve."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy.linalg import block_diag
from scipy.special import expit

from portmort_pipeline import priors
from portmort_pipeline.dates import Floats, Ints
from portmort_pipeline.nowcasting.late_reports import LONGEST_DELAY_DAYS
from portmort_pipeline.statistics.poisson import spline_basis
from portmort_pipeline.thresholds import MOST_UNSETTLED_MEDIANS, SETTLED_SHARE

_BLURRED_DAYS = 10  # so that one scenario stands for the dates around it

SPLINES = 22
_SPACING = np.log(LONGEST_DELAY_DAYS + 2) / (SPLINES - 3)
_CENTRES = _SPACING * np.arange(-1, SPLINES - 1)  # of the splines, in log(s + 1)
_DAYS = np.arange(LONGEST_DELAY_DAYS + 1.0)
_HIGHEST_LOG_INCREMENT = 3
_STEEPEST_STRETCH = 6  # where the curve is steeper there are no reports, and a linear error would run wild


@dataclass(frozen=True)
class Share:
    """The share of deaths reported, by the days from death to extract. Beyond the last day it stays the same."""

    values: Floats
    errors: Floats  # a square root of the covariance of log ρ: multiply by standard normal numbers to draw an error

    @classmethod
    def with_no_delay(cls) -> "Share":
        return cls(np.ones(1), np.zeros((1, 1)))

    def moved(self, standard_errors: float) -> "Share":
        """Raise ρ by so many standard errors, on the scale of log(−log ρ) so that it stays between 0 and 1."""
        minus_log = np.maximum(-np.log(self.values), 1e-12)
        shift = np.clip(standard_errors * np.linalg.norm(self.errors, axis=1) / minus_log, -5, 5)
        return Share(np.exp(-minus_log * np.exp(-shift)), self.errors)

    def stretched(self, log_factor: float, error: float = 0) -> "Share":
        """Return ρ with every delay longer by a factor, whose log has this standard error."""
        days = np.arange(len(self.values))
        before = (days - 0.5) * np.exp(-log_factor) + 0.5
        log_share = np.interp(before, days, np.log(self.values))
        errors = self.errors[before.round().astype(int).clip(0, days[-1])]
        return Share(np.exp(log_share), np.column_stack([errors, -error * np.gradient(log_share) * days]))

    def stalled(self, days: int, held: float) -> "Share":
        """Return ρ with this part of the last so many days' reports held up."""
        before = np.r_[np.zeros(days + 1), self.values[1:-days]]
        return Share((1 - held) * self.values + held * before, self.errors)

    def lengthened(self, factor: float, days: int) -> "Share":
        """Return ρ with the delays of about the last so many days' deaths longer by this factor."""
        part = expit((days - np.arange(len(self.values))) / _BLURRED_DAYS)
        return Share(self.values + part * (self.stretched(np.log(factor)).values - self.values), self.errors)

    def by_day(self, count: int) -> tuple[Floats, Floats]:
        """Return the values and errors of the last so many days before the extract, oldest first."""
        place = np.minimum(np.arange(count, 0, -1), len(self.values) - 1)
        return self.values[place], self.errors[place]

    def by_week(self, deaths: Floats, opens: Ints) -> tuple[Floats, Floats]:
        """Return each week's reported part of these daily deaths, up to the extract, and its log's errors."""
        values, errors = self.by_day(len(deaths))
        reported = deaths * values
        weekly = np.add.reduceat(reported, opens)
        return weekly, np.add.reduceat(errors * reported[:, None], opens) / weekly[:, None]


@dataclass(frozen=True)
class ReportingScenario:
    probability: float  # before the latest deaths are seen
    share: Share
    slowed: bool = False
    hides_the_level: bool = False  # a shock behind it could be of any size, so the two are not tried together


def unsettled_days(days_until: Callable[[float], float]) -> float:
    """Return the days until nearly all deaths are reported, given the days until any share of them is."""
    return min(days_until(SETTLED_SHARE), MOST_UNSETTLED_MEDIANS * days_until(0.5))


@dataclass(frozen=True)
class ShareCurve:
    """Arrays run over the days from death to extract. A death on the eve of the extract has 1."""

    coefficients: Floats
    errors: Floats  # a square root of their covariance

    @cached_property
    def share(self) -> Share:
        slopes = _sum_from_each_day(increments(self.coefficients, _daily_basis())[:, None] * _daily_basis())
        return Share(np.exp(-_minus_log_share(self.coefficients)).clip(1e-6), -slopes @ self.errors)

    def mean_delay(self) -> tuple[float, float]:
        """Return the mean delay in days, counting none beyond a year, with its standard error."""
        values, errors = self.share.by_day(365)
        return float((1 - values).sum()), float(np.linalg.norm(values @ errors))


def basis_at(days: Floats) -> Floats:
    return spline_basis(_SPACING * np.arange(-3, SPLINES + 1), 3, np.log1p(days)).toarray()


def increments(coefficients: Floats, basis: Floats) -> Floats:
    """Return the increments in log ρ, from each day to the next."""
    return np.exp(np.minimum(coefficients @ basis.T, _HIGHEST_LOG_INCREMENT))


def tail_beyond(coefficients: Floats, days: int) -> tuple[float, Floats]:
    """Return −log ρ at so many days, and its gradient in the coefficients."""
    daily = increments(coefficients, basis := _daily_basis()[days:])
    return float(daily.sum()), daily @ basis


def falling_coefficients(parameters: Floats) -> tuple[Floats, Floats]:
    """Return the coefficients and their Jacobian, from the level of one and the log of each slope."""
    anchor = np.abs(_CENTRES - np.log(priors.CURVE_LEVEL_DAYS)).argmin()
    passed = np.tri(SPLINES, SPLINES - 1, -1)
    steps, slopes = (passed[anchor] - passed) * _SPACING, np.exp(parameters[1:])
    coefficients = parameters[0] + steps @ slopes
    return coefficients, np.column_stack([np.ones(SPLINES), steps * slopes])


@cache
def curve_prior() -> tuple[Floats, Floats]:
    """The mean and the precision of those parameters."""
    apart = np.abs(_CENTRES[1:, None] - _CENTRES[1:])
    sds = _between_splines(priors.SLOPE_SDS)
    of_slopes = np.outer(sds, sds) * np.exp(-apart / priors.SLOPE_PERSISTENCE)
    mean = np.log(np.r_[priors.CURVE_LEVEL, _between_splines(priors.SLOPES)])
    return mean, np.linalg.inv(block_diag([priors.CURVE_LEVEL_SD**2], of_slopes))


def deviations(coefficients: Floats) -> Floats:
    """Return a standard deviation of each way in which a curve strays: a stretch of all delays, then bumps."""
    stretch = np.minimum(-np.gradient(coefficients, _SPACING), _STEEPEST_STRETCH) - 1
    place = -np.log(np.interp(np.expm1(_CENTRES), _DAYS, _minus_log_share(coefficients)).clip(1e-12))
    centres = -np.log(-np.log(list(priors.SHAPE_SDS)))
    bumps = [np.interp(place, centres, unit) for unit in np.diag(list(priors.SHAPE_SDS.values()))]
    return variability(coefficients) * np.column_stack([priors.STRETCH_SD * stretch, *bumps])


def variability(coefficients: Floats) -> float:
    """Return the variability against a registry's. A long delay is the sum of several waits, and so varies less."""
    mean_delay = float(-np.expm1(-_minus_log_share(coefficients)[1:366]).sum())
    return priors.REGISTRY_DELAY_DAYS / max(mean_delay, priors.REGISTRY_DELAY_DAYS)


def _minus_log_share(coefficients: Floats) -> Floats:
    return _sum_from_each_day(increments(coefficients, _daily_basis()))


@cache
def _daily_basis() -> Floats:
    return basis_at(_DAYS)


def _sum_from_each_day(daily: Floats) -> Floats:
    return np.cumsum(daily[::-1], axis=0)[::-1] - daily[-1]


def _between_splines(by_days: Mapping[int, float]) -> Floats:
    return np.interp(_CENTRES[:-1] + _SPACING / 2, np.log(list(by_days)), list(by_days.values()))
