"""A curve for ρ, and its likelihood given late reports, allowing for interval censoring and right truncation.

Take the deaths s days before one extract that are known by the next, Δ days later. The share of them that the first
extract knew is ρ(s) / ρ(s + Δ), however many deaths there were. Those binomial shares are the whole likelihood. The
daily increment in log ρ is a penalised spline in log s, so ρ may take any shape and have any tail.
"""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
import pandas as pd

from portmort_pipeline.dates import Floats, Ints, to_days
from portmort_pipeline.delays.late_reports import LONGEST_DELAY_DAYS
from portmort_pipeline.statistics.dispersion import local_dispersion
from portmort_pipeline.statistics.newton import Evaluation, Steps, maximise
from portmort_pipeline.statistics.splines import roughness, spline_basis

_SPLINES = 16
_RIDGE = 1e-3  # towards the typical curve, where the reports say nothing
_STEPS = Steps(least_gain=5e-4, longest=3)


@dataclass(frozen=True)
class ShareCurve:
    """Arrays run over the days from death to extract. A death on the eve of the extract has 1."""

    coefficients: Floats
    information: Floats
    log_marginal_likelihood: float

    @cached_property
    def increments(self) -> Floats:
        """In log ρ, from each day to the next."""
        return _increments(self.coefficients)

    @cached_property
    def share(self) -> Floats:
        return np.exp(-_sum_from_each_day(self.increments)).clip(1e-6)

    @cached_property
    def errors(self) -> Floats:
        """A square root of the covariance of log ρ: multiply by standard normal numbers to draw an error."""
        slopes = _sum_from_each_day(self.increments[:, None] * _basis())
        return slopes @ np.linalg.cholesky(np.linalg.inv(self.information))

    @property
    def elasticity(self) -> Floats:
        """d log ρ / d log s. If every delay grows by 1%, ρ falls by this many per cent."""
        return self.increments * np.arange(len(self.increments))

    def mean_delay(self) -> tuple[float, float]:
        """In days, counting none beyond a year, with its standard error."""
        share = self.share[1:366]
        return float((1 - share).sum()), float(np.linalg.norm(share @ self.errors[1:366]))


@dataclass(frozen=True)
class LateReports:
    """A row for each pair of extracts and band of days before the earlier one."""

    later_extract: Ints
    days_to_earlier: Ints  # from death to each extract
    days_to_later: Ints
    known: Floats
    late: Floats

    @classmethod
    def of(cls, table: pd.DataFrame) -> "LateReports":
        table = table[table["known"] + table["late"] > 0]
        earlier, later = to_days(table["earlier_extract"]), to_days(table["later_extract"])
        to_earlier = ((table["days_from"] + table["days_to"]) / 2).round().to_numpy(np.int64)
        to_later = np.minimum(to_earlier + later - earlier, LONGEST_DELAY_DAYS)
        return cls(later, to_earlier, to_later, table["known"].to_numpy(float), table["late"].to_numpy(float))

    @property
    def deaths(self) -> Floats:
        return self.known + self.late

    def weights(self, as_at: int, half_life: float) -> Floats:
        """Halving with every `half_life` days before `as_at`, and zero after it."""
        return np.where(self.later_extract <= as_at, 0.5 ** (np.abs(as_at - self.later_extract) / half_life), 0)

    def log_likelihood(self, increments: Floats, weights: Floats) -> float:
        increment = self._between_extracts(increments).clip(1e-12)
        return float(weights @ (self.late * np.log(-np.expm1(-increment)) - self.known * increment))

    def fit(self, weights: Floats, smoothing: float, start: Floats | None = None) -> ShareCurve:
        """By Fisher scoring."""
        penalty, typical = smoothing * roughness(_SPLINES) + _RIDGE * np.eye(_SPLINES), _typical_coefficients()

        def penalised_log_likelihood(coefficients: Floats) -> Evaluation:
            increments, shrinkage = _increments(coefficients), penalty @ (coefficients - typical)
            slopes = self._between_extracts(increments[:, None] * _basis())
            score, information = self._score_and_information(increments)
            return Evaluation(
                self.log_likelihood(increments, weights) - (coefficients - typical) @ shrinkage / 2,
                (weights * score) @ slopes - shrinkage,
                slopes.T @ (slopes * (weights * np.maximum(information, score))[:, None]) + penalty,
            )

        optimum = maximise(penalised_log_likelihood, typical if start is None else start, _STEPS)
        at = optimum.evaluation
        log_determinants = np.linalg.slogdet(penalty)[1] - np.linalg.slogdet(at.information)[1]
        return ShareCurve(optimum.parameters, at.information, float(at.value + log_determinants / 2))

    def dispersion(self, curve: ShareCurve) -> float:
        """From one day of death to the next, as when one person is counted twice."""
        score, information = self._score_and_information(curve.increments)
        late_share = -np.expm1(-self._between_extracts(curve.increments))
        near_normal = self.deaths * np.minimum(late_share, 1 - late_share) > 2
        return local_dispersion((score / np.sqrt(information))[near_normal])

    def by_extract(self, curve: ShareCurve, weights: Floats) -> tuple[Floats, Floats, Floats]:
        """Each extract's score and information for a change in the log of all its delays, and its weight."""
        score, information = self._score_and_information(curve.increments)
        slope = curve.elasticity[self.days_to_earlier] - curve.elasticity[self.days_to_later]
        extract = np.unique(self.later_extract, return_inverse=True)[1]
        weight = np.bincount(extract, weights) / np.bincount(extract)
        return np.bincount(extract, score * slope), np.bincount(extract, information * slope**2), weight

    def _between_extracts(self, daily: Floats) -> Floats:
        """For each row, the sum of something over the days of delay from its earlier extract to its later."""
        remaining = _sum_from_each_day(daily)
        return remaining[self.days_to_earlier] - remaining[self.days_to_later]

    def _score_and_information(self, increments: Floats) -> tuple[Floats, Floats]:
        """Each row's score and information with respect to its increment in log ρ."""
        odds = np.expm1(self._between_extracts(increments).clip(1e-12, 50))
        return self.late / odds - self.known, self.deaths / odds


def _typical_coefficients() -> Floats:
    """Of a curve with a median of about three weeks."""
    return 0.5 - 1.6 * np.log(LONGEST_DELAY_DAYS) * np.linspace(-1, _SPLINES - 2, _SPLINES) / (_SPLINES - 3)


def _increments(coefficients: Floats) -> Floats:
    return np.exp(np.minimum(_basis() @ coefficients, 3))


def _sum_from_each_day(daily: Floats) -> Floats:
    return np.cumsum(daily[::-1], axis=0)[::-1] - daily[-1]


@cache
def _basis() -> Floats:
    spacing = np.log(LONGEST_DELAY_DAYS + 2) / (_SPLINES - 3)
    return spline_basis(
        spacing * np.arange(-3, _SPLINES + 1), 3, np.log(np.arange(LONGEST_DELAY_DAYS + 1) + 1.0)
    ).toarray()
