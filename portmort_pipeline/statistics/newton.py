"""Newton's method with step halving, for one problem or for a stack of them at once."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from portmort_pipeline.dates import Flags, Floats

MOST_ITERATIONS = 100
_MOST_HALVINGS = 40
_MOST_VAIN_TRIALS = 80  # in a row, that together gain nothing: the parameters have run off to where the sums fail
_NO_GAIN = 1e-6
_FLAT = 1e-11  # an eigenvalue of the information, scaled to a unit diagonal, that is only rounding


@dataclass
class Evaluation:
    """An objective function at one point. For a stack of problems, each array has a further first axis."""

    value: Floats | float
    gradient: Floats
    information: Floats  # minus the Hessian, or its expected value


Evaluated = TypeVar("Evaluated", bound=Evaluation)


def _largest_change(step: Floats) -> Floats:
    return np.abs(step).max(axis=-1, initial=0)


@dataclass(frozen=True)
class Steps:
    """How far one step may go, and when to stop: once the next step would gain too little, or is too short."""

    least_gain: float = 1e-8
    shortest: float = 0
    longest: float = np.inf
    length: Callable[[Floats], Floats] = _largest_change


@dataclass(frozen=True)
class Optimum(Generic[Evaluated]):
    parameters: Floats
    evaluation: Evaluated
    free: Flags  # neither held nor resting on a bound
    converged: bool

    def covariance(self) -> Floats:
        """Return the inverse of the observed information; zero for parameters that are not free."""
        covariance = np.zeros((len(self.free), len(self.free)))
        block = np.ix_(self.free, self.free)
        covariance[block] = _inverse(self.evaluation.information[block])[0]
        return covariance


def maximise(
    objective: Callable[[Floats], Evaluated],
    start: Floats,
    steps: Steps,
    bounds: tuple[Floats, Floats] | None = None,
) -> Optimum[Evaluated]:
    """Without `bounds` the information must be positive definite, and `start` may have a row for each of many problems.

    With them the objective may have any shape, and a parameter whose two bounds are equal is held fixed.
    """
    parameters = np.clip(start, *bounds) if bounds else start
    current, free = objective(parameters), bounds[0] < bounds[1] if bounds else np.ones(start.shape, dtype=bool)
    gained_to, vain_trials = current.value, 0
    for _ in range(MOST_ITERATIONS):
        if not np.isfinite(current.value).all():
            break
        if bounds:
            step, free, is_maximum = _step_within(bounds, parameters, current)
        else:
            step, is_maximum = np.linalg.solve(current.information, current.gradient[..., None])[..., 0], True
        gain, length = (current.gradient * step).sum(axis=-1) / 2, steps.length(step)
        if gain.max() < steps.least_gain or length.max() < steps.shortest:
            return Optimum(parameters, current, free, converged=is_maximum)
        if np.max(current.value - gained_to) > _NO_GAIN:
            gained_to, vain_trials = current.value, 0
        elif vain_trials > _MOST_VAIN_TRIALS:
            break
        step = step / np.maximum(1, length / steps.longest)[..., None]
        no_worse = current.value - 1e-13 * np.abs(current.value) - 1e-9  # to within rounding
        for _ in range(_MOST_HALVINGS):
            trial = np.clip(parameters + step, *bounds) if bounds else parameters + step
            evaluation, vain_trials = objective(trial), vain_trials + 1
            if (accepted := np.greater_equal(evaluation.value, no_worse)).all():
                parameters, current = trial, evaluation
                break
            step = np.where(accepted[..., None], step, step / 2)
        else:
            break
    return Optimum(parameters, current, free, converged=False)


def _step_within(bounds: tuple[Floats, Floats], parameters: Floats, at: Evaluation) -> tuple[Floats, Flags, bool]:
    """Return the step, the parameters that take part in it, and whether the objective curves down in all of them."""
    lower, upper = bounds
    free = (lower < upper) & ~np.where(at.gradient > 0, parameters >= upper, parameters <= lower)
    inverse, is_maximum = _inverse(at.information[np.ix_(free, free)])
    step = np.zeros(len(parameters))
    step[free] = inverse @ at.gradient[free]
    return step, free, is_maximum


def _inverse(information: Floats) -> tuple[Floats, bool]:
    """Return a positive definite inverse, and whether the information was that of a maximum.

    A direction that the data say nothing about gets a huge variance, by which it is later recognised.
    """
    scale = np.sqrt(np.maximum(np.abs(np.diag(information)), 1e-30))
    values, vectors = np.linalg.eigh(information / np.outer(scale, scale))
    vectors /= scale[:, None]
    return vectors / np.maximum(np.abs(values), _FLAT) @ vectors.T, bool(values.min(initial=0) > -1e-7)
