"""Newton's method with a line search, for parameters that may be held or bounded."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from portmort_pipeline.dates import Flags, Floats
from portmort_pipeline.models.likelihood.log_likelihood import Evaluation

MOST_ITERATIONS = 80
_GAIN_LEFT_AT_OPTIMUM = 1e-8
_FLAT = 1e-11  # an eigenvalue of the information, scaled to a unit diagonal, that is only rounding


@dataclass(frozen=True)
class Optimum:
    parameters: Floats
    evaluation: Evaluation
    free: Flags  # neither held nor resting on a bound
    converged: bool

    def covariance(self) -> Floats:
        """The inverse of the observed information; zero for parameters that are not free."""
        covariance = np.zeros((len(self.free), len(self.free)))
        block = np.ix_(self.free, self.free)
        covariance[block] = _inverse(self.evaluation.information[block])[0]
        return covariance


def maximise(
    likelihood: Callable[[Floats], Evaluation],
    start: Floats,
    lower: Floats,
    upper: Floats,
    tolerance: float = _GAIN_LEFT_AT_OPTIMUM,
) -> Optimum:
    """A parameter whose bounds are equal is held."""
    parameters = np.clip(start, lower, upper)
    current = likelihood(parameters)
    free = lower < upper
    for _ in range(MOST_ITERATIONS):
        if not np.isfinite(current.value):
            break
        pushed_out = np.where(current.gradient > 0, parameters >= upper, parameters <= lower)
        free = (lower < upper) & ~pushed_out
        inverse, is_peak = _inverse(current.information[np.ix_(free, free)])
        step = np.zeros(len(parameters))
        step[free] = inverse @ current.gradient[free]
        if current.gradient @ step < 2 * tolerance:
            return Optimum(parameters, current, free, converged=is_peak)

        # The bounded parameters are the nonlinear ones, whose curvature says little about a point far off.
        step /= max(1.0, np.abs(step[np.isfinite(upper)]).max(initial=0))
        rounding = 1e-13 * abs(current.value)
        for length in 0.5 ** np.arange(40):
            trial = np.clip(parameters + length * step, lower, upper)
            evaluation = likelihood(trial)
            if evaluation.value >= current.value - rounding:
                parameters, current = trial, evaluation
                break
        else:
            break
    return Optimum(parameters, current, free, converged=False)


def penalised(likelihood: Callable[[Floats], Evaluation], penalty: Floats) -> Callable[[Floats], Evaluation]:
    """The log-likelihood less half of a quadratic form in the parameters."""

    def objective(parameters: Floats) -> Evaluation:
        plain, pull = likelihood(parameters), penalty @ parameters
        value = plain.value - parameters @ pull / 2
        return Evaluation(value, plain.gradient - pull, plain.information + penalty, plain.expected)

    return objective if penalty.any() else likelihood


def _inverse(information: Floats) -> tuple[Floats, bool]:
    """A positive definite inverse, and whether the information was that of a maximum.

    A direction that the data say nothing about gets a huge variance, by which it is later recognised.
    """
    scale = np.sqrt(np.maximum(np.abs(np.diag(information)), 1e-30))
    values, vectors = np.linalg.eigh(information / np.outer(scale, scale))
    vectors /= scale[:, None]
    return vectors / np.maximum(np.abs(values), _FLAT) @ vectors.T, bool(values.min(initial=0) > -1e-7)
