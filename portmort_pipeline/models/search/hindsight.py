"""Find a factor whose value is changed by death. It would predict deaths well, and make the living look immortal."""

import numpy as np

from portmort_pipeline.dates import Floats, is_in_force
from portmort_pipeline.extracts.columns.records import BLANK_LEVEL
from portmort_pipeline.models.experience import Experience
from portmort_pipeline.statistics.significance import chance_of_so_many_deaths
from portmort_pipeline.thresholds import RARE

_FEW_SURVIVORS = 0.1  # for each death
_HEAVY = 2  # times the deaths expected at their ages: a group that is merely old also dies out


def why_hindsight(experience: Experience, name: str, expected: Floats) -> str | None:
    """`expected` is each spell's integrated hazard, on a model without the factor."""
    factor, in_force = experience.factors[name], is_in_force(experience.exit, experience.died, experience.last_day)
    deaths, normal, survivors = (
        np.bincount(factor.codes, each, len(factor.levels)) for each in (experience.died, expected, in_force)
    )
    for code in np.flatnonzero(chance_of_so_many_deaths(deaths, normal) < 10**-RARE):
        if factor.levels[code] == BLANK_LEVEL:
            return f"it is blank for {deaths[code] / normal[code]:.1f} times as many deaths as expected"
        if survivors[code] < _FEW_SURVIVORS * deaths[code] and deaths[code] > _HEAVY * normal[code]:
            return f"nearly all with the level '{factor.levels[code]}' have died"
    return None
