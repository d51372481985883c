"""Fit a curve to each pair of extracts: the usual curve, which drifts, and that pair's own deviation from it.

The parameters are those of the usual curve at the latest pair, and then each pair's deviations from that.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, cho_factor, cho_solve
from scipy.special import logsumexp, softmax

from portmort_pipeline import priors
from portmort_pipeline.dates import MONTH_DAYS, Floats
from portmort_pipeline.delays.report_likelihood import LateReports
from portmort_pipeline.delays.share_curve import (
    SPLINES,
    ShareCurve,
    curve_prior,
    deviations,
    falling_coefficients,
    variability,
)
from portmort_pipeline.statistics.newton import Evaluation, Steps, maximise

_STEPS = Steps(least_gain=1e-2, longest=1.5)
_STANDARD_SCORES = np.arange(-3.0, 4)  # at which the priors of the two scales are tried
_ROUNDS = 3
_LOOSE_START = 3  # times the drift of a registry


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

    @cached_property
    def root(self) -> Floats:
        """Turns standard normal numbers, first the passing and then the lasting, into each pair's deviation."""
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
        """Of each pair's own curve."""
        return self.usual + self.own_deviations @ self.directions.T

    @cached_property
    def increments(self) -> Floats:
        return self.reports.increments(self.coefficients)

    @property
    def penalty(self) -> float:
        return float(self._from_prior @ self._precision(self.variation) @ self._from_prior / 2)

    @property
    def log_posterior(self) -> float:
        return float(self.weights @ self.reports.log_likelihood(self.increments)) - self.penalty

    def refitted(self, weights: Floats, variation: Variation) -> "CurveFit":
        """The posterior mode, by Fisher scoring from this one."""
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

    def scales(self, unit: Variation) -> tuple[Floats, Floats]:
        """Pairs of multiples of `unit`, passing and lasting, and the log of each one's probability with the data."""
        scores = np.stack(np.meshgrid(_STANDARD_SCORES, _STANDARD_SCORES), axis=-1).reshape(-1, 2)
        scales, at = np.exp(scores * priors.SCALE_SD), self.likelihood
        # About the mode the likelihood is nearly normal, so each marginal likelihood has a closed form.
        linear = at.gradient + at.information @ self._from_prior
        log_probability = at.value - (linear + at.gradient) @ self._from_prior / 2 - (scores**2).sum(axis=1) / 2
        for number, scale in enumerate(scales):
            variation = unit.scaled(*scale)
            factor = cho_factor(at.information + self._precision(variation), check_finite=False)
            spread = self.directions.shape[1] * np.linalg.slogdet(variation.root @ variation.root.T)[1]
            spread += 2 * np.log(np.diag(factor[0])).sum()
            log_probability[number] += (linear @ cho_solve(factor, linear) - spread) / 2
        return scales, log_probability

    def outlying(self, typical: Variation) -> tuple[Floats, Floats]:
        """Student's t as a scale mixture: how many times the `typical` each passing and lasting deviation seems."""
        root, count = self.variation.root, len(typical.passing)
        standard = root.T @ np.linalg.solve(root @ root.T, self.own_deviations)
        sizes = np.r_[self.variation.passing / typical.passing, self.variation.lasting / typical.lasting]
        squares = (standard**2).sum(axis=1) * sizes**2
        multiples = np.sqrt(np.maximum((priors.TAIL_DEGREES + squares) / (priors.TAIL_DEGREES + 1), 1))
        return multiples[:count], multiples[count:]

    @property
    def _from_prior(self) -> Floats:
        return np.r_[self.parameters[:SPLINES] - curve_prior()[0], self.parameters[SPLINES:]]

    def _precision(self, variation: Variation) -> Floats:
        of_pairs = np.linalg.inv(variation.root @ variation.root.T)
        return block_diag(curve_prior()[1], np.kron(of_pairs, np.eye(self.directions.shape[1])))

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
        return Evaluation(
            float(self.weights @ reports.log_likelihood(self.increments)),
            np.r_[score @ usual, (of_pair @ (own * score[:, None])).ravel()],
            np.block([[usual.T @ (usual * information[:, None]), across.T], [across, block_diag(*within)]]),
        )


class OwnVariation(NamedTuple):
    fit: CurveFit  # at the likeliest scales
    scales: Floats  # passing and lasting, as multiples of a registry's
    probabilities: Floats
    log_probability: float


def with_own_variation(fit: CurveFit, weights: Floats) -> OwnVariation:
    """Learn how far this portfolio's extracts vary.

    With little drift to start from, a lasting change is set aside as a run of odd extracts. With much, one odd extract
    is taken for a lasting change. So the search starts from both, and the more probable end is kept.
    """
    registries = Variation.of_registries(fit.reports)
    starts = [registries.scaled(1, drift) for drift in (1, _LOOSE_START / variability(fit.usual))]
    ends = [_settled(fit.refitted(weights, start), registries) for start in starts]
    return max(ends, key=lambda end: end.log_probability)


def _settled(fit: CurveFit, registries: Variation) -> OwnVariation:
    typical = registries
    for _ in range(_ROUNDS):
        multiples = fit.outlying(typical)
        unit = registries.scaled(*multiples)
        scales, log_probability = fit.scales(unit)
        likeliest = np.exp(softmax(log_probability) @ np.log(scales))
        fit, typical = fit.refitted(fit.weights, unit.scaled(*likeliest)), registries.scaled(*likeliest)
    squares = np.concatenate(multiples) ** 2
    of_multiples = -priors.TAIL_DEGREES / 2 * (np.log(squares) + 1 / squares).sum()  # inverse gamma, as in Student's t
    return OwnVariation(fit, scales, softmax(log_probability), float(logsumexp(log_probability) + of_multiples))
