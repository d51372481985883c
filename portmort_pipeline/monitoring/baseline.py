"""The deaths of each day, and those to expect from the ages and genders at risk before any effect of calendar time."""

from dataclasses import dataclass

import numpy as np

from portmort_pipeline.dates import Floats, Ints, decimal_years
from portmort_pipeline.models.experience import is_short
from portmort_pipeline.models.fitting.fitter import Fitter
from portmort_pipeline.models.terms.spec import AGE_GENDER, ModelSpec


@dataclass(frozen=True)
class Baseline:
    """Each array has a value for every day from the first of the study to the eve of the extract."""

    days: Ints
    reported: Floats
    expected: Floats
    days_observed: int  # until the last life left observation
    hazard_of_the_dying: float  # the mean hazard, at death, of those who died

    @property
    def extract_day(self) -> int:
        return int(self.days[-1]) + 1

    @property
    def day_edges(self) -> Floats:
        """In decimal years, with one more than there are days."""
        return decimal_years(np.append(self.days, self.extract_day))

    @property
    def is_short(self) -> bool:
        return is_short(self.observed()[0])

    def observed(self) -> tuple[Floats, Floats, Floats]:
        """The day edges, reported deaths and expected deaths, up to the last day on which anyone was at risk."""
        count = self.days_observed
        return self.day_edges[: count + 1], self.reported[:count], self.expected[:count]


def fit_baseline(fitter: Fitter) -> Baseline:
    """For all ages and up to the extract date, whatever the fitter's own window."""
    fitter = fitter.over(fitter.sample.window.for_nowcast())
    experience = fitter.sample.experience
    # A gender with no deaths would be left out of the fit, and its days with it.
    gender = experience.factors.get("gender")
    by_gender = gender is not None and len(np.unique(gender.codes[experience.died])) == len(gender.levels)
    solution = fitter.solve(AGE_GENDER if by_gender else AGE_GENDER.changed(factors=()))
    if not solution.converged:
        solution = fitter.solve(ModelSpec(age="none"))
    age, years, codes = experience.at_death
    log_hazard = solution.terms.log_hazard(solution.optimum.parameters, age, years, codes, np.zeros(len(age)))
    days = np.arange(experience.first_day, experience.extract_day)
    reported, expected = (
        np.pad(daily, (0, len(days)))[: len(days)]
        for daily in (experience.deaths_by_day(), solution.optimum.evaluation.expected[0])
    )
    observed = experience.last_day - experience.first_day
    return Baseline(days, reported, np.maximum(expected, 1e-8), observed, float(np.exp(log_hazard).mean()))
