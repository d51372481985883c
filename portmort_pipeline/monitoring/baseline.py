"""The deaths to expect each day from the ages and genders at risk, before any effect of calendar time."""

from dataclasses import dataclass

import numpy as np

from portmort_pipeline.dates import Floats
from portmort_pipeline.models.experience import Experience
from portmort_pipeline.models.fitting.fitter import Fitter
from portmort_pipeline.models.terms.spec import AGE_GENDER, ModelSpec


@dataclass(frozen=True)
class Baseline:
    experience: Experience
    expected: Floats  # in line with experience.years
    hazard_of_the_dying: float  # the mean hazard, at death, of those who died


def fit_baseline(fitter: Fitter) -> Baseline:
    experience, died = fitter.experience, fitter.experience.died
    # A gender with no deaths would be left out of the fit, and its days with it.
    gender = experience.factors.get("gender")
    by_gender = gender is not None and len(np.unique(gender.codes[died])) == len(gender.levels)
    solution = fitter.fit("baseline", AGE_GENDER if by_gender else AGE_GENDER.changed(factors=()))._inner.solution
    if not solution.converged:
        solution = fitter.fit("baseline", ModelSpec(age="none"))._inner.solution

    age, years, codes = experience.at_death
    log_hazard = solution.terms.log_hazard(solution.optimum.parameters, age, years, codes, np.zeros(len(age)))
    return Baseline(experience, solution.optimum.evaluation.expected[0], float(np.exp(log_hazard).mean()))
