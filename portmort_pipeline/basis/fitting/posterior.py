"""Find the posterior of a linear log hazard by Newton's method, with the scale of each family of its prior."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag
from scipy.special import softmax

from portmort_pipeline import priors
from portmort_pipeline.basis.fitting.kernel import Design, gradient_and_information
from portmort_pipeline.basis.fitting.prior import Prior
from portmort_pipeline.dates import Floats
from portmort_pipeline.errors import NotApplicable

_LOG_SCALES = np.linspace(-2.5, 2.5, 21)
_MOST_STEPS, _CONVERGED = 60, 0.003  # the next step is about the square of the last


@dataclass(frozen=True)
class Posterior:
    values: Floats  # rows × 2
    covariance: Floats  # of the values, flattened


def posterior(design: Design, terms: Sequence[Prior]) -> Posterior:
    """`terms` are in the order of the design's rows."""
    mean = np.vstack([term.mean for term in terms]).ravel()
    parts = [[part.reshape(-1, part.shape[2]) for part in (term.fixed, *term.families)] for term in terms]
    shapes = block_diag(*map(np.hstack, parts))
    ends = iter(np.cumsum([part.shape[1] for own in parts for part in own]))
    places = [[slice(end - part.shape[1], end) for part, end in zip(own, ends, strict=False)] for own in parts]
    families = [family for own in places for family in own[1:]]

    weights, scales = np.zeros(shapes.shape[1]), np.ones(shapes.shape[1])
    for _ in range(_MOST_STEPS):
        gradient, information = gradient_and_information(design, (mean + shapes @ weights).reshape(-1, 2))
        information = shapes.T @ information @ shapes
        score = shapes.T @ gradient + information @ weights  # of the quadratic that touches the log-likelihood here
        for family in families:
            scales[family] = _scale(family, scales, score, information)
        covariance = np.linalg.inv(information + np.diag(scales**-2))
        step = covariance @ score - weights
        size = np.abs(shapes @ step).max()
        weights += step / max(size, 1)  # a longer step in a log hazard can overshoot
        if size < _CONVERGED:
            return Posterior((mean + shapes @ weights).reshape(-1, 2), shapes @ covariance @ shapes.T)
    raise NotApplicable("The basis did not converge. Check for missing deaths or missing survivors.")


def _scale(family: slice, scales: Floats, score: Floats, information: Floats) -> float:
    """Return the root mean square of one family's scale, weighted by its marginal likelihood given the others'."""
    others = np.ones(len(scales), dtype=bool)
    others[family] = False
    cross = information[others, family]
    absorbed = np.linalg.solve(information[np.ix_(others, others)] + np.diag(scales[others] ** -2), cross).T
    precisions, directions = np.linalg.eigh(information[family, family] - absorbed @ cross)
    scores, variances = directions.T @ (score[family] - absorbed @ score[others]), np.exp(2 * _LOG_SCALES)[:, None]
    spread = 1 + variances * precisions.clip(0)
    log_likelihoods = (scores**2 * variances / spread - np.log(spread)).sum(axis=1) / 2
    probabilities = softmax(log_likelihoods - (_LOG_SCALES / priors.FAMILY_SCALE_SD) ** 2 / 2)
    return float(np.sqrt(probabilities @ variances[:, 0]))
