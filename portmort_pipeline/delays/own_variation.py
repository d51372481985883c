"""Learn how far a portfolio's own extracts vary, in passing and lastingly, as multiples of a real registry's."""

from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from portmort_pipeline import priors
from portmort_pipeline.dates import Floats
from portmort_pipeline.delays.curve_fit import CurveFit, Variation
from portmort_pipeline.delays.share_curve import variability

_STANDARD_SCORES = np.arange(-3.0, 4)  # at which the priors of the two scales are tried
_ROUNDS = 3
_LOOSE_START = 3  # times the drift of a registry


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
