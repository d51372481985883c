"""The three bases that a member can be valued on: the model, the reference tables, and the tables scaled."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from portmort_pipeline.basis.settings import BasisSettings
from portmort_pipeline.basis.tables.choice import TableChoice
from portmort_pipeline.basis.tables.groups import EVERYONE, groups_of_rows
from portmort_pipeline.basis.valuation.on_model import ModelBasis, improving
from portmort_pipeline.basis.valuation.on_table import COHORT, PERIOD, table_hazards
from portmort_pipeline.basis.valuation.survival import VALUE_COLUMNS, member_values
from portmort_pipeline.dates import Floats, date_of, decimal_years, to_days

MODEL, TABLE, CREDIBILITY = BASES = "model", "table", "credibility"
VALUATION_TABLES = ("basis", "basis_curves", "basis_terms", "credibility", "valuations")  # that hold the bases


@dataclass(frozen=True)
class ValuationBasis:
    """With a `model`, the tables give only the improvements."""

    name: str
    tables: Mapping[str, TableChoice]
    discount_rate: float
    percentages: Mapping[str, float] = field(default_factory=dict)  # by group
    model: ModelBasis | None = None
    reference_day: int = 0  # of the model
    youngest_age: int = 0  # at which the model has deaths

    @property
    def projections(self) -> list[str]:
        return [PERIOD, *[COHORT] * any(choice.improvement is not None for choice in self.tables.values())]

    @property
    def main_projection(self) -> str:
        """A model's is that of its published rates and reserves."""
        return PERIOD if self.model else self.projections[-1]

    @property
    def factors(self) -> tuple[str, ...]:
        """Besides gender."""
        in_tables = [name for choice in self.tables.values() for name in choice.where]
        every = dict.fromkeys([*(self.model.factors if self.model else []), *in_tables])
        return tuple(name for name in every if name != "gender")

    def describe(self) -> str:
        kind = f"The values are {self.main_projection} ones"
        if self.model:
            model = f"model '{self.model.curves['model'].iloc[0]}' at the level of {date_of(self.reference_day)}"
            return f"{model}. {kind}, with no improvement after that date."
        tables = "; ".join(f"{each.loaded.name}, {each.loaded.projection}" for each in self.tables.values())
        groups = [group for group in self.percentages if group != EVERYONE] or self.percentages
        scale = ", ".join(f"{self.percentages[group]:.1f}% for {group}" for group in groups)
        return f"the {f'scaled table ({scale})' if scale else 'table'}: {tables}. {kind}."

    def percentage(self, group: str) -> float:
        return self.percentages.get(group, self.percentages.get(EVERYONE, 100.0))

    def values(self, rows: pd.DataFrame, day: int, projection: str) -> Floats:
        """VALUE_COLUMNS for each row, or NaN where it needs a table and has none."""
        births, year = decimal_years(to_days(rows["date_of_birth"])), float(decimal_years(day))
        if self.model and projection == PERIOD:
            return member_values(year - births, self.model.hazards(rows, day), self.discount_rate)
        values = np.full((len(rows), len(VALUE_COLUMNS)), np.nan)
        for group in groups_of_rows(self.tables, rows):
            born = births[group.rows]
            if self.model:
                at_reference = self.model.hazards(rows[group.rows], day)
                hazards = improving(at_reference, group.table, born, float(decimal_years(self.reference_day)))
                values[group.rows] = member_values(year - born, hazards, self.discount_rate)
            else:
                places, ages = pd.factorize(year - born)  # members far outnumber dates of birth
                hazards = table_hazards(group.table, self.percentage(group.name) / 100, ages, year, projection)
                values[group.rows] = member_values(ages, hazards, self.discount_rate)[places]
        return values


def valuation_basis(name: str, settings: BasisSettings, results: Mapping[str, pd.DataFrame]) -> ValuationBasis:
    """From an extract's result tables. The scaled table is by amounts where there are any."""
    basis = ValuationBasis(name, settings.reference_tables, settings.discount_rate)
    if name == MODEL:
        rates = results["basis"]
        reference_day, youngest = (
            int(to_days(rates["reference_date"])[0]),
            int(rates["age"][~rates["extrapolated"]].min()),
        )
        model = ModelBasis(results["basis_curves"], results["basis_terms"])
        return replace(basis, model=model, reference_day=reference_day, youngest_age=youngest)
    if name == CREDIBILITY:
        rows = results["credibility"].drop_duplicates("group", keep="last")
        return replace(basis, percentages=dict(zip(rows["group"], rows["applied"], strict=True)))
    return basis
