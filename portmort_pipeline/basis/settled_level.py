"""Bring a model with no terms in time to the year-round level of its settled, ordinary weeks.

Over five years the seasons cancel and the unreported deaths are about 1% of all. Over one year neither holds.
"""

from dataclasses import replace

import numpy as np

from portmort_pipeline.basis.timeline import Timeline
from portmort_pipeline.models.fitting.fitted_model import Estimate


def at_settled_level(estimate: Estimate, timeline: Timeline, day: int) -> Estimate:
    """The covariance gains the error from the deaths left out and from the season."""
    log_level, variance = timeline.year_round_level(day)
    level = np.zeros(len(estimate.parameters))
    level[estimate.terms.life_part] = estimate.terms.life.carries_level
    further_variance = estimate.widening * max(variance - 1 / estimate.experience.died.sum(), 0)
    optimum = replace(estimate.solution.optimum, parameters=estimate.parameters + log_level * level)
    covariance = estimate.covariance + further_variance * np.outer(level, level)
    return replace(estimate, solution=replace(estimate.solution, optimum=optimum), covariance=covariance)
