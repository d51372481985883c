"""Uncertainty in the amount effect, where none was found.

The fit then holds the transform at the typical amount. Its standard errors alone would claim that the largest pensions,
which carry most of the reserve and have few deaths, are known to have the mortality of the middling ones.
"""

from dataclasses import replace

import numpy as np
from scipy.special import softmax

from portmort_pipeline.dates import Floats
from portmort_pipeline.models.fitting.fitted_model import FittedModel
from portmort_pipeline.models.fitting.maximum_likelihood import NO_AMOUNT_EFFECT, maximise_within
from portmort_pipeline.models.likelihood.log_likelihood import Likelihood
from portmort_pipeline.models.terms.curves import TRANSFORM

_LOG_MULTIPLES = (1.0, 2.0)  # of the typical amount. Half of a portfolio's pension is usually above the second


def refits_at_larger_amounts(model: FittedModel) -> tuple[list[FittedModel], Floats]:
    """Return the model, then the same refitted at larger amounts; and their weights, by likelihood."""
    solution, models = model.solution, [model]
    spline = solution.terms.time.spline
    if solution.boundaries.get(TRANSFORM) == NO_AMOUNT_EFFECT and not (spline and spline.smoothing):
        likelihood = Likelihood(model.experience, model.terms, solution.panel_years)
        for shift in _LOG_MULTIPLES:
            start = model.parameters - shift * (np.array(model.terms.names) == TRANSFORM)
            lower, upper = (np.where(solution.optimum.free, side, start) for side in (-np.inf, np.inf))
            if (optimum := maximise_within(likelihood, start, lower, upper)).converged:
                moved, covariance = replace(solution, optimum=optimum), model.widening * optimum.covariance()
                models.append(replace(model, solution=moved, covariance=covariance))
    return models, softmax([each.solution.log_likelihood for each in models])
