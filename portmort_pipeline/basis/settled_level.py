"""Bring a model with no terms in time to the year-round level of its settled, ordinary weeks.

Over five years the seasons cancel and the unreported deaths are about 1% of all. Over one year neither holds.
"""

from dataclasses import replace

import numpy as np

from portmort_pipeline.basis.timeline import Timeline
from portmort_pipeline.models.fitting.fitted_model import FittedModel


def at_settled_level(model: FittedModel, timeline: Timeline, day: int) -> FittedModel:
    """The covariance gains the error from the deaths left out and from the season."""
    log_level, variance = timeline.year_round_level(day)
    level = np.zeros(len(model.parameters))
    level[model.terms.life_part] = model.terms.life.carries_level
    further_variance = model.widening * max(variance - 1 / model.experience.died.sum(), 0)
    optimum = replace(model.solution.optimum, parameters=model.parameters + log_level * level)
    covariance = model.covariance + further_variance * np.outer(level, level)
    return replace(model, solution=replace(model.solution, optimum=optimum), covariance=covariance)
