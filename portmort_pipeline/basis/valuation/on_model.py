"""A fitted model at one level in time, as two plain tables from which any member's hazard follows."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from portmort_pipeline.basis.tables.reference_table import ReferenceTable
from portmort_pipeline.basis.valuation.on_table import projected_by_cohort
from portmort_pipeline.basis.valuation.survival import STEP_AGES, Hazards
from portmort_pipeline.dates import Flags, Floats, date_of, decimal_years, to_days
from portmort_pipeline.models.diagnostics.cells import factor_dimension
from portmort_pipeline.models.experience import Experience
from portmort_pipeline.models.likelihood.solution import Solution
from portmort_pipeline.models.terms.amount import AMOUNT_PARAMETERS, amount_shape
from portmort_pipeline.models.terms.hermite import H01
from portmort_pipeline.models.terms.life import group_name
from portmort_pipeline.models.terms.selection import INITIAL, TERM

TAKE_ON = "take_on"


@dataclass(frozen=True)
class ModelBasis:
    """The tables `basis_curves` and `basis_terms`. The log hazard is the baseline's plus each term times its curve."""

    curves: pd.DataFrame
    terms: pd.DataFrame

    @classmethod
    def of(cls, solution: Solution, experience: Experience, year: float, log_level: float) -> "ModelBasis":
        """`log_level` is the sum of the terms in time alone."""
        life, spec, fitted = solution.terms.life, solution.terms.spec, solution.by_name
        scaled = solution.optimum.parameters[solution.terms.life_part] * life.time_scale(np.array([year]))[0]
        shared = [parameter.level is None for parameter in life.parameters]
        curves = {
            "age": STEP_AGES,
            "log_hazard": life.curves(STEP_AGES) @ (scaled * shared) + log_level,
            "youngest": life.curve(life.intercept_shape, STEP_AGES),
            "oldest": life.curve(H01, STEP_AGES) if spec.is_hermite else 0.0,
        }
        terms: list[tuple[str, str | None, float | None, float | None]] = []
        for name in dict.fromkeys(spec.factors):
            for group in spec.grouped(name, experience.factors[name].present()):
                young, old = (fitted.get(group_name(name, group) + suffix, 0.0) for suffix in ("", ":Oldest"))
                terms += [(factor_dimension(name), level, young, old) for level in group]
        terms += [(name, None, fitted[name], None) for name in AMOUNT_PARAMETERS if spec.amount]
        if spec.selection:
            terms += [(INITIAL, None, fitted[INITIAL], None), (TERM, None, np.exp(fitted[TERM]), None)]
            terms += [(TAKE_ON, str(date_of(int(day))), None, None) for day in experience.take_on]
        return cls(pd.DataFrame(curves), pd.DataFrame(terms, columns=["term", "level", "estimate", "oldest"]))

    @classmethod
    def at_average_level(cls, solution: Solution, experience: Experience) -> "ModelBasis":
        """Over the dates of the deaths, for a model that has no reference date yet."""
        terms, years = solution.terms, experience.at_death[1]
        log_levels = terms.time.at(np.unique(years)).true_log_level(solution.optimum.parameters[terms.time_part])
        return cls.of(solution, experience, float(years.mean()), float(log_levels.mean()))

    @property
    def factors(self) -> list[str]:
        named = self.terms["term"][self.terms["oldest"].notna()]
        return [term.removeprefix("factor:") for term in named.unique()]

    @property
    def has_amount(self) -> bool:
        return self._estimate(AMOUNT_PARAMETERS[0]) is not None

    @property
    def has_selection(self) -> bool:
        return self._estimate(INITIAL) is not None

    def levels(self, factor: str, column: pd.Series) -> tuple[Floats, Flags]:
        """Each member's effect at the youngest and oldest ages, and who has a level unknown to the model."""
        own = self.terms[self.terms["term"] == factor_dimension(factor)]
        exact = {level: place for place, level in enumerate(own["level"])}
        any_case = {level.casefold(): place for level, place in exact.items()}
        codes, levels = pd.factorize(column)
        places = np.array([*(exact.get(each, any_case.get(each.casefold(), -1)) for each in levels), -1])[codes]
        return np.vstack([own[["estimate", "oldest"]].to_numpy(float), [0, 0]])[places], places < 0

    def hazards(self, rows: pd.DataFrame, day: int) -> Hazards:
        """An unknown level is taken as the baseline, and a life with no date of commencement as ultimate."""
        effects = np.zeros((len(rows), 2))
        for factor in [factor for factor in self.factors if factor in rows]:
            effects += self.levels(factor, rows[factor])[0]
        if self.has_amount and "amount" in rows:
            ultimate, transform = (self._estimate(name) or 0.0 for name in AMOUNT_PARAMETERS)
            effects[:, 0] += ultimate * amount_shape(rows["amount"].fillna(0).to_numpy(float), transform)
        log_hazards, curves = self.curves["log_hazard"].to_numpy(), self.curves[["youngest", "oldest"]].to_numpy().T
        hazards = Hazards(log_hazards[None], np.zeros(len(rows)), curves, effects)
        if not (self.has_selection and "commencement_date" in rows):
            return hazards
        known = rows["commencement_date"].notna().to_numpy()
        commenced = np.where(known, to_days(rows["commencement_date"]), day)
        is_new = known & ~np.isin(commenced, to_days(list(self.terms["level"][self.terms["term"] == TAKE_ON])))
        durations = np.where(is_new, np.maximum(decimal_years(day) - decimal_years(commenced), 0), np.inf)
        selection = self._estimate(INITIAL) or 0.0, self._estimate(TERM) or 1.0
        return replace(hazards, durations=durations, selection=selection)

    def _estimate(self, name: str) -> float | None:
        return next(map(float, self.terms["estimate"][self.terms["term"] == name]), None)


def improving(hazards: Hazards, table: ReferenceTable, births: Floats, reference_year: float) -> Hazards:
    """The model's hazards, falling from the reference date as the table's do."""
    log_multiples, cohorts = projected_by_cohort(table, births)
    # A table's q is for the year from a date, so it has the level of half a year later.
    at_reference = table.log_multiple(table.age_in_table(STEP_AGES), np.asarray(reference_year - 0.5))
    return replace(hazards, by_cohort=hazards.by_cohort + log_multiples - at_reference, cohorts=cohorts)
