"""Bring a model with no time spline to the year-round level of the time outside shocks."""

from dataclasses import replace

import numpy as np

from portmort_pipeline.basis.papers.timeline import Timeline
from portmort_pipeline.models.fitting.fitted_model import FittedModel


def ordinary_level(model: FittedModel, timeline: Timeline) -> tuple[float, float]:
    """Return the log of the model's A/E in ordinary time, less the season that it lacks; and the variance."""
    experience, pattern, kept = model.experience, timeline.normal.pattern, timeline.ordinary
    middays = (experience.years[:-1] + experience.years[1:]) / 2
    season = 1 if model.terms.spec.season else pattern.level(middays) / pattern.year_round_level(middays)
    expected = model.solution.optimum.evaluation.expected.sum(axis=0)[:-1] * season
    deaths = max(float(experience.deaths_by_day()[:-1] @ kept), 1)
    return float(np.log(deaths / (expected @ kept))), float(1 / deaths)


def at_level(model: FittedModel, log_level: float, variance: float) -> FittedModel:
    """The covariance gains the error from the deaths left out."""
    level = np.zeros(len(model.parameters))
    level[model.terms.life_part] = model.terms.life.carries_level
    further_variance = model.widening * max(variance - 1 / model.experience.died.sum(), 0)
    optimum = replace(model.solution.optimum, parameters=model.parameters + log_level * level)
    covariance = model.covariance + further_variance * np.outer(level, level)
    return replace(model, solution=replace(model.solution, optimum=optimum), covariance=covariance)
