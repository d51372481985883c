"""Fit ρ to the late reports of each pair of extracts: the likelihood, the usual curve, and the variation about it.

Take the deaths s days before one extract that are known by the next, Δ days later. The share of them that the first
extract knew is ρ(s) / ρ(s + Δ), however many deaths there were. Those binomial shares are the whole likelihood.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.linalg import block_diag, solve_triangular
from scipy.special import softmax

from portmort_pipeline import priors
from portmort_pipeline.dates import MONTH_DAYS, Floats, Ints, to_days
from portmort_pipeline.nowcasting.late_reports import LONGEST_DELAY_DAYS
from portmort_pipeline.nowcasting.reported_share import (
    SPLINES,
    ShareCurve,
    basis_at,
    curve_prior,
    deviations,
    falling_coefficients,
    increments,
    tail_beyond,
    variability,
)
from portmort_pipeline.statistics.newton import Evaluation, Steps, maximise
from portmort_pipeline.statistics.poisson import local_dispersion

# The curve is evaluated once in each of these spans of delay, which are single days at first.
_SPANS = np.unique(np.geomspace(1, LONGEST_DELAY_DAYS, 160).round())
_BASIS = basis_at((_SPANS[:-1] + _SPANS[1:] - 1) / 2)
_LEAST_INCREMENT = 1e-7

_STEPS = Steps(least_gain=1e-2, longest=1.5)

_STANDARD_SCORES = np.arange(-3.0, 4)  # at which the priors of the two scales are tried
_ROUNDS = 3
_LOOSE_START = 3  # times the drift of a registry


@dataclass(frozen=True)
class LateReports:
    """A row for each pair of extracts and band of days before the earlier one."""

    earlier_extract: Ints
    later_extract: Ints
    days_in_band: Ints
    days_to_earlier: Ints  # from death
    known: Floats
    late: Floats
    from_batch: Floats | float = 0  # added to the increment that the curve gives

    @classmethod
    def of(cls, table: pd.DataFrame) -> "LateReports":
        days = ((table["days_from"] + table["days_to"]) / 2).round().to_numpy(np.int64)
        extracts = to_days(table["earlier_extract"]), to_days(table["later_extract"])
        widths = (table["days_to"] - table["days_from"] + 1).to_numpy(np.int64)
        return cls(*extracts, widths, days, table["known"].to_numpy(float), table["late"].to_numpy(float))

    @property
    def deaths(self) -> Floats:
        return self.known + self.late

    @property
    def daily_deaths(self) -> float:
        """The mean of those on file in the two years before the latest pair of extracts."""
        rows = (self.pair == self.pair.max()) & (self.days_to_earlier < 730)
        return float(self.deaths[rows].sum() / self.days_in_band[rows].sum())

    @property
    def days_to_later(self) -> Ints:
        return self.days_to_earlier + self.later_extract - self.earlier_extract

    @cached_property
    def pair_ends(self) -> Ints:
        return np.unique(self.later_extract)

    @cached_property
    def pair(self) -> Ints:
        """The pair of each row, counting from the oldest."""
        return np.searchsorted(self.pair_ends, self.later_extract)

    def increments(self, coefficients: Floats) -> Floats:
        """Return each row's increment in log ρ between its two extracts. `coefficients` has a curve for each pair."""
        return self._by_span(coefficients).sum(axis=1) + self.from_batch + _LEAST_INCREMENT

    def increments_if_slower(self, coefficients: Floats, factor: float = 1, stalled_days: int = 0) -> Floats:
        """If every delay is longer by a factor, or the earlier extract lacked the reports of its last so many days."""
        earlier, later = self.days_to_earlier[:, None] - stalled_days, self.days_to_later[:, None]
        days = np.diff(_SPANS.clip(earlier / factor, later / factor))
        return (days * increments(coefficients, _BASIS)[self.pair]).sum(axis=1) + _LEAST_INCREMENT

    def slopes(self, coefficients: Floats) -> Floats:
        """Return the derivatives of `increments` in the coefficients of the row's own curve."""
        return self._by_span(coefficients) @ _BASIS

    def log_likelihood(self, increment: Floats) -> Floats:
        return self.late * np.log(-np.expm1(-increment)) - self.known * increment

    def score_and_information(self, increment: Floats) -> tuple[Floats, Floats]:
        """Return each row's score and information with respect to its increment in log ρ."""
        odds = np.expm1(np.minimum(increment, 50))
        return self.late / odds - self.known, self.deaths / odds

    def dispersion(self, increment: Floats) -> float:
        """Return the dispersion from one day of death to the next, as when one person is counted twice."""
        score, information = self.score_and_information(increment)
        late_share = -np.expm1(-increment)
        near_normal = self.deaths * np.minimum(late_share, 1 - late_share) > 2
        return local_dispersion(score[near_normal] / np.sqrt(information[near_normal]))

    def _by_span(self, coefficients: Floats) -> Floats:
        return self._days_in_span * increments(coefficients, _BASIS)[self.pair]

    @cached_property
    def _days_in_span(self) -> Floats:
        return np.diff(_SPANS.clip(self.days_to_earlier[:, None], self.days_to_later[:, None]))


# Fit a curve to each pair of extracts: the usual curve, which drifts, and that pair's own deviation from it.
#
# The parameters are those of the usual curve at the latest pair, and then each pair's deviations from that.


@dataclass(frozen=True)
class Variation:
    """Standard deviations, as multiples of a real registry's deviation from one extract to the next."""

    passing: Floats  # of each pair's own deviation
    lasting: Floats  # of the drift from each pair to the next

    @classmethod
    def of_registries(cls, reports: LateReports) -> "Variation":
        months = np.diff(reports.pair_ends) / MONTH_DAYS
        return cls(np.ones(len(reports.pair_ends)), priors.DRIFT * np.sqrt(months))

    def scaled(self, passing: Floats | float, lasting: Floats | float) -> "Variation":
        return Variation(self.passing * passing, self.lasting * lasting)

    @property
    def joined(self) -> Floats:
        return np.r_[self.passing, self.lasting]

    @cached_property
    def root(self) -> Floats:
        """The matrix that turns standard normals, the passing and then the lasting, into each pair's deviation."""
        count = len(self.passing)
        return np.hstack([np.diag(self.passing), np.triu(np.ones((count, count - 1))) * self.lasting])


@dataclass(frozen=True)
class CurveFit:
    reports: LateReports
    weights: Floats  # of the rows
    variation: Variation
    directions: Floats  # in which the coefficients deviate
    parameters: Floats

    @classmethod
    def from_prior(cls, reports: LateReports) -> "CurveFit":
        mean = curve_prior()[0]
        directions = deviations(falling_coefficients(mean)[0])
        parameters = np.r_[mean, np.zeros(len(reports.pair_ends) * directions.shape[1])]
        return cls(reports, np.ones(len(reports.late)), Variation.of_registries(reports), directions, parameters)

    @property
    def usual(self) -> Floats:
        return falling_coefficients(self.parameters[:SPLINES])[0]

    @property
    def own_deviations(self) -> Floats:
        return self.parameters[SPLINES:].reshape(len(self.reports.pair_ends), -1)

    @cached_property
    def coefficients(self) -> Floats:
        """The coefficients of each pair's own curve."""
        return self.usual + self.own_deviations @ self.directions.T

    @cached_property
    def increments(self) -> Floats:
        return self.reports.increments(self.coefficients)

    @property
    def penalty(self) -> float:
        return float(self._from_prior @ self._precision(self.variation) @ self._from_prior + self._tail[0] ** 2) / 2

    @cached_property
    def _tail(self) -> tuple[float, Floats]:
        """The usual curve's tail over its prior's SD, and the gradient of that. Nothing else bounds a flat tail."""
        coefficients, jacobian = falling_coefficients(self.parameters[:SPLINES])
        tail, slopes = tail_beyond(coefficients, priors.TAIL_DAYS)
        return tail / priors.TAIL_SD, np.r_[slopes @ jacobian, 0 * self.parameters[SPLINES:]] / priors.TAIL_SD

    @property
    def log_posterior(self) -> float:
        return float(self.weights @ self.reports.log_likelihood(self.increments)) - self.penalty

    def refitted(self, weights: Floats, variation: Variation) -> "CurveFit":
        """Return the posterior mode, by Fisher scoring from this one."""
        start = CurveFit(self.reports, weights, variation, deviations(self.usual), self.parameters)
        precision, mean = self._precision(variation), self.parameters - self._from_prior

        def log_posterior(parameters: Floats) -> Evaluation:
            at, shrinkage = replace(start, parameters=parameters).likelihood, precision @ (parameters - mean)
            return Evaluation(
                at.value - (parameters - mean) @ shrinkage / 2, at.gradient - shrinkage, at.information + precision
            )

        return replace(start, parameters=maximise(log_posterior, start.parameters, _STEPS).parameters)

    def curve(self, pairs: Floats) -> ShareCurve:
        """The mean of the pairs' own curves with these weights; with none, the usual curve."""
        jacobian = np.hstack([falling_coefficients(self.parameters[:SPLINES])[1], np.kron(pairs, self.directions)])
        information = self.likelihood.information + self._precision(self.variation)
        covariance = jacobian @ np.linalg.solve(information, jacobian.T)
        errors = np.linalg.cholesky(covariance + 1e-9 * np.diag(np.diag(covariance)))
        return ShareCurve(self.usual + self.directions @ (pairs @ self.own_deviations), errors)

    def deviation_sizes(self) -> Floats:
        """Return the length of each passing deviation and then each lasting one, in the units of `Variation`."""
        root = self.variation.root
        standard = root.T @ np.linalg.solve(root @ root.T, self.own_deviations)
        return np.linalg.norm(standard, axis=1) * self.variation.joined

    @property
    def log_evidence(self) -> float:
        """The marginal likelihood of its variation, by Laplace's approximation."""
        return self.log_posterior - self._curvature(self.variation)[1]

    def log_evidence_if(self, variation: Variation) -> float:
        """Return the log evidence for another variation, up to a constant.

        The likelihood is taken as normal, to save a fit.
        """
        factor, cost = self._curvature(variation)
        return float(
            (solve_triangular(factor, self._score_at_prior, lower=True, check_finite=False) ** 2).sum() / 2 - cost
        )

    def _curvature(self, variation: Variation) -> tuple[Floats, float]:
        """Return the Cholesky factor of the posterior's precision, and the log of its gain on the prior's."""
        factor = np.linalg.cholesky(self.likelihood.information + self._precision(variation))
        spread = self.directions.shape[1] * np.linalg.slogdet(variation.root @ variation.root.T)[1]
        return factor, float(np.log(np.diag(factor)).sum() + spread / 2)

    @cached_property
    def _score_at_prior(self) -> Floats:
        return self.likelihood.gradient + self.likelihood.information @ self._from_prior

    @property
    def _from_prior(self) -> Floats:
        return np.r_[self.parameters[:SPLINES] - curve_prior()[0], self.parameters[SPLINES:]]

    def _precision(self, variation: Variation) -> Floats:
        of_pairs = np.linalg.inv(variation.root @ variation.root.T)
        precision, count = np.zeros((len(self.parameters),) * 2), self.directions.shape[1]
        precision[:SPLINES, :SPLINES] = curve_prior()[1]
        for first in range(SPLINES, SPLINES + count):  # each direction deviates independently of the others
            precision[first::count, first::count] = of_pairs
        return precision

    @cached_property
    def likelihood(self) -> Evaluation:
        reports, pairs = self.reports, len(self.reports.pair_ends)
        score, information = reports.score_and_information(self.increments)
        score, information = self.weights * score, self.weights * np.maximum(information, score)
        slopes = reports.slopes(self.coefficients)
        usual, own = slopes @ falling_coefficients(self.parameters[:SPLINES])[1], slopes @ self.directions
        of_pair, weighted = np.eye(pairs)[reports.pair].T, own * information[:, None]
        across = (of_pair @ (weighted[:, :, None] * usual[:, None]).reshape(len(own), -1)).reshape(-1, SPLINES)
        within = (of_pair @ (weighted[:, :, None] * own[:, None]).reshape(len(own), -1)).reshape(
            pairs, -1, own.shape[1]
        )
        tail, of_tail = self._tail  # its prior is not normal in the parameters, so it enters as one more observation
        return Evaluation(
            float(self.weights @ reports.log_likelihood(self.increments)) - tail**2 / 2,
            np.r_[score @ usual, (of_pair @ (own * score[:, None])).ravel()] - tail * of_tail,
            np.block([[usual.T @ (usual * information[:, None]), across.T], [across, block_diag(*within)]])
            + np.outer(of_tail, of_tail),
        )


class OwnVariation(NamedTuple):
    fit: CurveFit  # at the likeliest scales
    scales: Floats  # a row for each pair tried: passing, then lasting
    probabilities: Floats
    log_probability: float  # of the fit


def with_own_variation(fit: CurveFit, weights: Floats) -> OwnVariation:
    """Search from two starts, and keep the more probable end.

    With little drift to start from, a lasting change is set aside as a run of odd extracts. With much, one odd extract
    is taken for a lasting change.
    """
    registries = Variation.of_registries(fit.reports)
    starts = [registries.scaled(1, drift) for drift in (1, _LOOSE_START / variability(fit.usual))]
    ends = [_settled(fit.refitted(weights, start), registries) for start in starts]
    return max(ends, key=lambda end: end.log_probability)


def _settled(fit: CurveFit, registries: Variation) -> OwnVariation:
    scores = np.stack(np.meshgrid(_STANDARD_SCORES, _STANDARD_SCORES), axis=-1).reshape(-1, 2)
    scales = np.exp(scores * priors.SCALE_SD)
    for _ in range(_ROUNDS):
        sizes = fit.deviation_sizes()
        trials = [_with_heavy_tails(registries, scale, sizes) for scale in scales]
        probabilities = softmax([fit.log_evidence_if(variation) + log_prior for variation, log_prior in trials])
        variation, log_prior = _with_heavy_tails(registries, np.exp(probabilities @ np.log(scales)), sizes)
        fit = fit.refitted(fit.weights, variation)
    return OwnVariation(fit, scales, probabilities, fit.log_evidence + log_prior)


def _with_heavy_tails(registries: Variation, scale: Floats, sizes: Floats) -> tuple[Variation, float]:
    """Student's t is a normal whose variance is inverse gamma, so each outlier is given a variance to suit its size.

    Also gives the log prior probability of the scales and of those variances.
    """
    typical, degrees = registries.scaled(*scale), priors.TAIL_DEGREES
    multiples = np.maximum((degrees + (sizes / typical.joined) ** 2) / (degrees + 1), 1)
    log_prior = -degrees * (np.log(multiples) + 1 / multiples).sum() - ((np.log(scale) / priors.SCALE_SD) ** 2).sum()
    return typical.scaled(*np.split(np.sqrt(multiples), [len(typical.passing)])), float(log_prior / 2)
