"""The terms of the log hazard that depend on age and factors: age curves, factor levels and the trend.

Each parameter multiplies a piecewise cubic in t, the age scaled so that the Hermite curves run over [0, 1].
That is all the kernel knows of them, so any other piecewise cubic in age is only another `shape`.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from portmort_pipeline.dates import Floats, Ints
from portmort_pipeline.models.experience import Experience
from portmort_pipeline.models.terms.curves import H00, H01, HERMITE_FORMS, AgeBasis, held_outside
from portmort_pipeline.models.terms.spec import SEASON_BY_AGE_PARAMETERS, ModelSpec

TREND_ORIGIN = 2000
SEASON_AGE = 80  # at which a season that varies with age has the swing of SeasonalExcess
_TYPICAL_INTERCEPT, _TYPICAL_OLDEST, _TYPICAL_YEARLY_RISE = -5.5, -0.5, 0.08


FLAT = np.array([[1.0, 0, 0, 0]])


def _cubic(shape: Floats, segment: Ints, t: Floats) -> Floats:
    c0, c1, c2, c3 = (coefficients.take(segment) for coefficients in shape.T)
    return c0 + t * (c1 + t * (c2 + t * c3))


def level_name(factor: str, level: str) -> str:
    return f"{factor[0].upper()}{factor[1:]}.{level}"


def group_name(factor: str, levels: Iterable[str]) -> str:
    return level_name(factor, "+".join(levels))


@dataclass(frozen=True)
class LifeParameter:
    name: str
    shape: Floats
    level: tuple[str, tuple[int, ...]] | None = None  # applies only to lives with these codes of this factor
    in_time: Callable[[Floats], Floats] | None = None  # from decimal years, a multiplier of the shape
    typical: float = 0.0  # where a cold start begins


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
    def carries_level(self) -> Floats:
        """A 1 for each parameter of those that together raise the log hazard equally at all ages (Shocks eq. 9)."""
        return np.isin(self.names, ["Intercept", "Oldest"]).astype(float)

    @property
    def age_span(self) -> int:
        return self.hermite_ages[1] - self.hermite_ages[0]

    def scaled_age(self, age: Floats) -> Floats:
        return (age - self.hermite_ages[0]) / self.age_span

    def curve(self, shape: Floats, age: Floats) -> Floats:
        t = self.scaled_age(age)
        return _cubic(shape, np.searchsorted(self.breaks, t), t)

    def curves(self, age: Floats) -> Floats:
        """Return a column for each parameter. Many share a shape."""
        t = self.scaled_age(age)
        segment, shapes = np.searchsorted(self.breaks, t), {id(each.shape): each.shape for each in self.parameters}
        values = {key: _cubic(shape, segment, t) for key, shape in shapes.items()}
        return np.array([values[id(each.shape)] for each in self.parameters]).T

    def membership(self, codes: Mapping[str, Ints], count: int) -> Floats:
        """Return 1 where a parameter applies to a life, else 0."""
        levels = [parameter.level for parameter in self.parameters]
        return np.column_stack(
            [sum(codes[level[0]] == code for code in level[1]) if level else np.ones(count) for level in levels]
        )

    def time_scale(self, years: Floats) -> Floats:
        scale = np.ones((len(years), len(self.parameters)))
        for place, parameter in enumerate(self.parameters):
            if parameter.in_time:
                scale[:, place] = parameter.in_time(years)
        return scale

    def columns(self, age: Floats, years: Floats, codes: Mapping[str, Ints]) -> Floats:
        """Return what each parameter multiplies in the log hazard."""
        curves = self.curves(age)
        return curves * self.membership(codes, len(age)) * self.time_scale(years)


def life_terms(spec: ModelSpec, experience: Experience) -> LifeTerms:
    """Return the terms of Delays eq. 12, and Shocks eq. 4 and 11.

    Without Hermite curves, every effect applies equally at all ages.
    """
    if spec.is_hermite:
        breaks, young = np.array([0.0, 1.0]), H00
        parameters = [
            LifeParameter("Intercept", H00, typical=_TYPICAL_INTERCEPT),
            LifeParameter("Oldest", H01, typical=_TYPICAL_OLDEST),
            *(LifeParameter(name, shape) for name, shape in HERMITE_FORMS[spec.age].items()),
        ]
    else:
        breaks, splines = _age_splines(spec, experience) if spec.age == "spline" else (np.empty(0), [])
        young = np.repeat(FLAT, len(breaks) + 1, axis=0)
        parameters = [LifeParameter("Intercept", young, typical=_TYPICAL_INTERCEPT), *splines]
    for name in dict.fromkeys(spec.factors):
        for group in spec.grouped(name, experience.factors[name].present())[1:]:
            label, level = group_name(name, group), (name, tuple(group.values()))
            parameters.append(LifeParameter(label, young, level))
            if spec.acts_at_oldest_age(name):
                parameters.append(LifeParameter(f"{label}:Oldest", H01, level))
    centre = float(experience.years.mean())
    if spec.trend:
        parameters.append(LifeParameter("Time", young, in_time=lambda years: years - centre))
    if spec.season_by_age:
        parameters += _season_by_age(spec, experience.hermite_ages, len(breaks) + 1)
    return LifeTerms(tuple(parameters), breaks, young, experience.hermite_ages, centre)


def _season_by_age(spec: ModelSpec, hermite_ages: tuple[int, int], segments: int) -> list[LifeParameter]:
    """Return a cosine and a sine, each times the decades of age from SEASON_AGE."""
    line = [(hermite_ages[0] - SEASON_AGE) / 10, (hermite_ages[1] - hermite_ages[0]) / 10, 0, 0]
    shape = held_outside(line) if spec.is_hermite else np.tile(line, (segments, 1))
    waves = (lambda years: np.cos(2 * np.pi * years), lambda years: np.sin(2 * np.pi * years))
    return [
        LifeParameter(name, shape, in_time=wave) for name, wave in zip(SEASON_BY_AGE_PARAMETERS, waves, strict=True)
    ]


def _age_splines(spec: ModelSpec, experience: Experience) -> tuple[Floats, list[LifeParameter]]:
    """Return the breaks, and every spline but the first, which is absorbed into the Intercept."""
    origin, span = experience.hermite_ages[0], np.ptp(experience.hermite_ages)
    basis = AgeBasis.over(experience.at_death[0], spec.age_knot_spacing)
    breaks, shapes = basis.as_cubics(origin, span)
    rise = _TYPICAL_YEARLY_RISE * (basis.centres - basis.centres[0])
    return breaks, [LifeParameter(f"AgeSpline.{k}", shapes[k], typical=rise[k]) for k in range(1, len(shapes))]
