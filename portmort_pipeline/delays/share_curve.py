"""A curve for ρ. Its daily increment in log ρ falls with the delay s, along a spline in log s of any falling shape."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy.linalg import block_diag

from portmort_pipeline import priors
from portmort_pipeline.dates import Floats
from portmort_pipeline.delays.report_counts import LONGEST_DELAY_DAYS
from portmort_pipeline.monitoring.reported_share import Share
from portmort_pipeline.statistics.splines import spline_basis

SPLINES = 22
_SPACING = np.log(LONGEST_DELAY_DAYS + 2) / (SPLINES - 3)
_CENTRES = _SPACING * np.arange(-1, SPLINES - 1)  # of the splines, in log(s + 1)
_DAYS = np.arange(LONGEST_DELAY_DAYS + 1.0)
_HIGHEST_LOG_INCREMENT = 3
_STEEPEST_STRETCH = 6  # where the curve is steeper there are no reports, and a linear error would run wild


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
        """In days, counting none beyond a year, with its standard error."""
        values, errors = self.share.by_day(365)
        return float((1 - values).sum()), float(np.linalg.norm(values @ errors))


def basis_at(days: Floats) -> Floats:
    return spline_basis(_SPACING * np.arange(-3, SPLINES + 1), 3, np.log1p(days)).toarray()


def increments(coefficients: Floats, basis: Floats) -> Floats:
    """In log ρ, from each day to the next."""
    return np.exp(np.minimum(coefficients @ basis.T, _HIGHEST_LOG_INCREMENT))


def tail_beyond(coefficients: Floats, days: int) -> tuple[float, Floats]:
    """Return −log ρ at so many days, and its gradient in the coefficients."""
    daily = increments(coefficients, basis := _daily_basis()[days:])
    return float(daily.sum()), daily @ basis


def falling_coefficients(parameters: Floats) -> tuple[Floats, Floats]:
    """The coefficients and their Jacobian, from the level of one and the log of each slope."""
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
    """One standard deviation of each way in which an extract's curve strays: a stretch of all delays, then bumps."""
    stretch = np.minimum(-np.gradient(coefficients, _SPACING), _STEEPEST_STRETCH) - 1
    place = -np.log(np.interp(np.expm1(_CENTRES), _DAYS, _minus_log_share(coefficients)).clip(1e-12))
    centres = -np.log(-np.log(list(priors.SHAPE_SDS)))
    bumps = [np.interp(place, centres, unit) for unit in np.diag(list(priors.SHAPE_SDS.values()))]
    return variability(coefficients) * np.column_stack([priors.STRETCH_SD * stretch, *bumps])


def variability(coefficients: Floats) -> float:
    """Against a registry's. A long delay is the sum of several waits, and so varies less in proportion."""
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
