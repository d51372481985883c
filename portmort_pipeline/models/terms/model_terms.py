"""A model's terms, set up for one body of experience, and the place of each in the vector of parameters."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from portmort_pipeline.dates import Floats, Ints
from portmort_pipeline.models.experience import Experience
from portmort_pipeline.models.terms.calendar import TimeSpline, TimeTerms, time_terms
from portmort_pipeline.models.terms.curves import AMOUNT_PARAMETERS, SELECTION_PARAMETERS, amount_shape
from portmort_pipeline.models.terms.life import LifeTerms, life_terms
from portmort_pipeline.models.terms.spec import ModelSpec


@dataclass(frozen=True)
class Terms:
    """The parameters run: life terms, amount, selection, time terms. `parameter_table` makes them the papers' own."""

    spec: ModelSpec
    life: LifeTerms
    time: TimeTerms

    @classmethod
    def of(cls, spec: ModelSpec, experience: Experience, spline: TimeSpline | None = None) -> "Terms":
        return cls(spec, life_terms(spec, experience), time_terms(spec, experience, spline))

    @cached_property
    def names(self) -> list[str]:
        amount, selection = AMOUNT_PARAMETERS * self.spec.amount, SELECTION_PARAMETERS * self.spec.selection
        return [*self.life.names, *amount, *selection, *self.time.names]

    @property
    def life_part(self) -> slice:
        return slice(0, len(self.life.parameters))

    @property
    def amount_part(self) -> slice:
        return slice(self.life_part.stop, self.life_part.stop + 2 * self.spec.amount)

    @property
    def selection_part(self) -> slice:
        return slice(self.amount_part.stop, self.amount_part.stop + 2 * self.spec.selection)

    @property
    def time_part(self) -> slice:
        return slice(self.selection_part.stop, len(self.names))

    @property
    def decay_part(self) -> slice:
        return slice(len(self.names) - len(self.time.decay_names), len(self.names))

    @property
    def spline_part(self) -> slice:
        return slice(self.time_part.start + len(self.time.linear_names), self.decay_part.start)

    def strata(self, experience: Experience) -> Ints:
        """Return each life's stratum. Lives in one stratum share a reporting delay."""
        by = self.spec.obnr_by
        return experience.factors[by].codes if by else np.zeros(len(experience.entry), dtype=np.int64)

    def log_hazard(
        self, parameters: Floats, age: Floats, years: Floats, codes: Mapping[str, Ints], amounts: Floats
    ) -> Floats:
        """Return the log of the true, ultimate hazard, which leaves out the reporting delay and selection."""
        value = self.life.columns(age, years, codes) @ parameters[self.life_part]
        if self.spec.amount:
            ultimate, transform = parameters[self.amount_part]
            value += ultimate * amount_shape(amounts, transform) * self.life.curve(self.life.intercept_shape, age)
        return value + self.time.at(years).true_log_level(parameters[self.time_part])
