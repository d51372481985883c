"""Profile the selection term on the deaths by duration. The likelihood can have several peaks in it."""

import numpy as np

from portmort_pipeline.dates import DAYS_IN_YEAR, Floats
from portmort_pipeline.models.experience import Experience
from portmort_pipeline.models.likelihood.log_likelihood import Likelihood
from portmort_pipeline.models.terms.selection import TERM_RANGE, selection_shape

_DURATIONS = np.array([0, 0.125, 0.25, 0.5, 0.75, 1, 1.5, 2, 3, 4, 5, 7, 10])
_TERMS = np.geomspace(*TERM_RANGE, 15)[1:-1]


def likeliest_term(experience: Experience, likelihood: Likelihood, parameters: Floats) -> float:
    """By the score test at each term, from `parameters` that have no selection."""
    entry, exit_, commenced = (
        (days - experience.first_day).astype(np.int32)[:, None]
        for days in (experience.entry, experience.exit, experience.commenced)
    )
    edges = np.round(_DURATIONS * DAYS_IN_YEAR).astype(np.int32)
    cuts = np.where(experience.is_new[:, None], (commenced + edges).clip(entry, exit_), entry)
    expected = likelihood.integrated_hazards(parameters, cuts).sum(axis=0)
    actual = np.histogram(experience.durations_at_death, _DURATIONS)[0]
    shapes = selection_shape((_DURATIONS[:-1] + _DURATIONS[1:]) / 2, _TERMS[:, None])
    variance = shapes**2 @ expected - (shapes @ expected) ** 2 / experience.died.sum()
    return float(_TERMS[np.argmax((shapes @ (actual - expected)) ** 2 / np.maximum(variance, 1e-9))])
