"""Fit a curve to each pair of extracts: the usual curve, which drifts, and that pair's own deviation from it.

The parameters are those of the usual curve at the latest pair, and then each pair's deviations from that.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag, solve_triangular

from portmort_pipeline import priors
from portmort_pipeline.dates import MONTH_DAYS, Floats
from portmort_pipeline.delays.report_likelihood import LateReports
from portmort_pipeline.delays.share_curve import (
    SPLINES,
    ShareCurve,
    curve_prior,
    deviations,
    falling_coefficients,
    tail_beyond,
)
from portmort_pipeline.statistics.newton import Evaluation, Steps, maximise

_STEPS = Steps(least_gain=1e-2, longest=1.5)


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

    def deviation_sizes(self) -> Floats:
        """The length of each passing deviation and then each lasting one, in the units of `Variation`."""
        root = self.variation.root
        standard = root.T @ np.linalg.solve(root @ root.T, self.own_deviations)
        return np.linalg.norm(standard, axis=1) * self.variation.joined

    @property
    def log_evidence(self) -> float:
        """The marginal likelihood of its variation, by Laplace's approximation."""
        return self.log_posterior - self._curvature(self.variation)[1]

    def log_evidence_if(self, variation: Variation) -> float:
        """The same for another, but for a constant. The likelihood is taken as normal, which saves fitting it again."""
        factor, cost = self._curvature(variation)
        return float(
            (solve_triangular(factor, self._score_at_prior, lower=True, check_finite=False) ** 2).sum() / 2 - cost
        )

    def _curvature(self, variation: Variation) -> tuple[Floats, float]:
        """The Cholesky factor of the posterior's precision, and the log of how much narrower it is than the prior."""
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
