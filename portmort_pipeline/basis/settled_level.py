"""Bring a model with no time spline to the level of its settled, ordinary weeks."""

from dataclasses import replace

import numpy as np

from portmort_pipeline.basis.ordinary_time import OrdinaryTime, shows_a_known_shock
from portmort_pipeline.basis.settings import BasisSettings
from portmort_pipeline.basis.timeline import Timeline
from portmort_pipeline.models.fitting.fitted_model import FittedModel
from portmort_pipeline.models.fitting.fitter import Fitter
from portmort_pipeline.thresholds import TOLERABLE_SHARE


def needs_year_round_level(model: FittedModel, fitter: Fitter) -> bool:
    """Over five years the seasons cancel and the unreported deaths are about 1% of all. Over one year neither holds."""
    return (fitter.lacks_early_deaths or model.experience.is_short) and not model.terms.spec.moves_in_time


def absorbs_unusual_time(model: FittedModel, timeline: Timeline, settings: BasisSettings) -> bool:
    """Whether a shock or unreported deaths are in its level."""
    has_shock = bool(timeline.shocks) or shows_a_known_shock(timeline.normal, settings)
    return (has_shock or abs(timeline.ordinary_ratio - 1) > TOLERABLE_SHARE) and not model.terms.spec.time_spline


def ordinary_level(model: FittedModel, timeline: Timeline, settings: BasisSettings) -> tuple[float, float] | None:
    """The log of its A/E over the time that the scaled table counts, and the variance. None if no deaths lie there."""
    time = OrdinaryTime.of(model.experience, timeline.normal, timeline.settled_day, settings)
    deaths = model.experience.deaths_by_day()[:-1] @ time.kept
    expected = model.solution.optimum.evaluation.expected.sum(axis=0)[:-1] @ time.kept
    season = 1 if model.terms.spec.season else time.season
    return (float(np.log(deaths / expected / season)), float(1 / deaths)) if deaths else None


def at_settled_level(model: FittedModel, log_level: float, variance: float) -> FittedModel:
    """The covariance gains the error from the deaths left out and from the season."""
    level = np.zeros(len(model.parameters))
    level[model.terms.life_part] = model.terms.life.carries_level
    further_variance = model.widening * max(variance - 1 / model.experience.died.sum(), 0)
    optimum = replace(model.solution.optimum, parameters=model.parameters + log_level * level)
    covariance = model.covariance + further_variance * np.outer(level, level)
    return replace(model, solution=replace(model.solution, optimum=optimum), covariance=covariance)
