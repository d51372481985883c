"""Where no amount effect was found, the other places at which one could lie.

The fit then holds the transform at the typical amount. Its errors alone would claim that the largest pensions, which
carry most of the reserve and have few deaths, are known to be like the middling ones.
"""

from dataclasses import replace

import numpy as np
from scipy.special import softmax

from portmort_pipeline.dates import Floats
from portmort_pipeline.models.fitting.fitted_model import Estimate
from portmort_pipeline.models.fitting.maximum_likelihood import NO_AMOUNT_EFFECT
from portmort_pipeline.models.likelihood.log_likelihood import Likelihood
from portmort_pipeline.models.terms.amount import TRANSFORM
from portmort_pipeline.statistics.newton import maximise

_LOG_MULTIPLES = (1.0, 2.0)  # of the typical amount. Half of a portfolio's pension is usually above the second


def over_transforms(estimate: Estimate) -> tuple[list[Estimate], Floats]:
    """The estimate, then the same refitted at larger amounts; and their weights, by likelihood."""
    solution, estimates = estimate.solution, [estimate]
    spline = solution.terms.time.spline
    if solution.boundaries.get(TRANSFORM) == NO_AMOUNT_EFFECT and not (spline and spline.smoothing):
        likelihood = Likelihood(estimate.experience, estimate.terms, solution.panel_years)
        for shift in _LOG_MULTIPLES:
            start = estimate.parameters - shift * (np.array(estimate.terms.names) == TRANSFORM)
            lower, upper = (np.where(solution.optimum.free, side, start) for side in (-np.inf, np.inf))
            if (optimum := maximise(likelihood, start, lower, upper)).converged:
                moved, covariance = replace(solution, optimum=optimum), estimate.widening * optimum.covariance()
                estimates.append(replace(estimate, solution=moved, covariance=covariance))
    return estimates, softmax([each.solution.log_likelihood for each in estimates])
