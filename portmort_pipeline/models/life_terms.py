"""The terms of the log hazard that depend on age and factors: Hermite curves, factor levels and the trend.

Each parameter multiplies a piecewise cubic in t, the age scaled so that the Hermite curves run over [0, 1].
That is all the kernel knows of them, so any other piecewise cubic in age is only another `shape`.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from portmort_pipeline.dates import Floats, Ints
from portmort_pipeline.models.experience import Experience
from portmort_pipeline.models.spec import ModelSpec

TREND_ORIGIN = 2000


def _held_outside(cubic: list[float]) -> Floats:
    """Coefficients of 1, t, t², t³ below t = 0, between 0 and 1, and above 1."""
    return np.array([[cubic[0], 0, 0, 0], cubic, [sum(cubic), 0, 0, 0]], dtype=float)


H00 = _held_outside([1, 0, -3, 2])
H01 = _held_outside([0, 0, 3, -2])
H10 = _held_outside([0, 1, -2, 1])
H11 = _held_outside([0, 0, -1, 1])
FLAT = np.array([[1.0, 0, 0, 0]])

_GRADIENTS = {
    "hermite1": {},
    "hermite2": {"AgeGradientYoungest": H10},
    "hermite3": {"AgeGradientOldest": H11},
    "hermite4": {"AgeGradientYoungest": H10, "AgeGradientOldest": H11},
}


def level_name(factor: str, level: str) -> str:
    return f"{factor[0].upper()}{factor[1:]}.{level}"


@dataclass(frozen=True)
class LifeParameter:
    name: str
    shape: Floats
    level: tuple[str, int] | None = None  # applies only to lives with this code of this factor
    is_trend: bool = False


@dataclass(frozen=True)
class LifeTerms:
    parameters: tuple[LifeParameter, ...]
    breaks: Floats  # the values of t at which the shapes change formula
    intercept_shape: Floats
    hermite_ages: tuple[int, int]
    centre: float  # the trend is fitted about this year, where it is least correlated with the level

    @property
    def names(self) -> list[str]:
        return [parameter.name for parameter in self.parameters]

    @property
    def age_span(self) -> int:
        return self.hermite_ages[1] - self.hermite_ages[0]

    def scaled_age(self, age: Floats) -> Floats:
        return (age - self.hermite_ages[0]) / self.age_span

    def curve(self, shape: Floats, age: Floats) -> Floats:
        t = self.scaled_age(age)
        cubic = shape[np.searchsorted(self.breaks, t)]
        return cubic[:, 0] + t * (cubic[:, 1] + t * (cubic[:, 2] + t * cubic[:, 3]))

    def membership(self, codes: Mapping[str, Ints], count: int) -> Floats:
        """1 where a parameter applies to a life, else 0."""
        levels = [parameter.level for parameter in self.parameters]
        return np.column_stack([codes[level[0]] == level[1] if level else np.ones(count) for level in levels])

    def time_scale(self, years: Floats) -> Floats:
        return np.where([parameter.is_trend for parameter in self.parameters], years[:, None] - self.centre, 1.0)

    def columns(self, age: Floats, years: Floats, codes: Mapping[str, Ints]) -> Floats:
        """What each parameter multiplies in the log hazard."""
        curves = np.column_stack([self.curve(parameter.shape, age) for parameter in self.parameters])
        return curves * self.membership(codes, len(age)) * self.time_scale(years)


def life_terms(spec: ModelSpec, experience: Experience) -> LifeTerms:
    """Delays eq. 12 and Shocks eq. 4. With no age term, every effect applies equally at all ages."""
    by_age = spec.age != "none"
    young = H00 if by_age else FLAT
    parameters = [LifeParameter("Intercept", young)]
    if by_age:
        parameters.append(LifeParameter("Oldest", H01))
        parameters += [LifeParameter(name, shape) for name, shape in _GRADIENTS[spec.age].items()]
    for name in dict.fromkeys(spec.factors):
        for value, code in list(experience.factors[name].present().items())[1:]:
            label, level = level_name(name, value), (name, code)
            parameters.append(LifeParameter(label, young, level))
            if by_age:
                parameters.append(LifeParameter(f"{label}:Oldest", H01, level))
    if spec.trend:
        parameters.append(LifeParameter("Time", young, is_trend=True))
    breaks = np.array([0.0, 1.0] if by_age else [])
    return LifeTerms(tuple(parameters), breaks, young, experience.hermite_ages, float(experience.years.mean()))
