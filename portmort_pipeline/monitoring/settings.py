"""The valuation basis, as the settings state it."""

from datetime import date
from typing import Annotated, Any, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, field_validator, model_validator

from portmort_pipeline.basis.settings import BasisSettings, Percentage
from portmort_pipeline.basis.tables.choice import EVERYONE, GENDERS
from portmort_pipeline.options import Date


def _by_key(given: Any) -> Any:
    return given if isinstance(given, dict) else {EVERYONE: given}


class StatedBasis(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    since: Date
    percentage: Annotated[dict[str, Percentage], BeforeValidator(_by_key)] = {EVERYONE: 100}


class MonitoringSettings(BasisSettings):
    valuation_basis: Annotated[
        tuple[StatedBasis, ...], BeforeValidator(lambda given: given if isinstance(given, list | tuple) else [given])
    ] = ()
    """The basis to monitor, or a list of them in turn: `{ since = 2024-10-01, percentage = 95 }`. The percentage
    multiplies the tables' hazard, and may be given by gender or by key of `reference_tables`. By default,
    `prior_percentage` since the start of the study."""

    @field_validator("valuation_basis")
    @classmethod
    def _in_order(cls, bases: tuple[StatedBasis, ...]) -> tuple[StatedBasis, ...]:
        if len({each.since for each in bases}) < len(bases):
            raise ValueError("two have the same 'since'. Remove one")
        return tuple(sorted(bases, key=lambda each: each.since))

    @model_validator(mode="after")
    def _percentages_are_of_the_tables(self) -> Self:
        for basis in self.valuation_basis:
            if not self.reference_tables:
                raise ValueError("valuation_basis is a percentage of the reference tables. Set reference_tables")
            if {*basis.percentage} not in ({EVERYONE}, {*GENDERS}, {*self.reference_tables}):
                raise ValueError(
                    "The percentage of valuation_basis must be one number, or one each for M and F, or one for each "
                    f"key of reference_tables: {', '.join(self.reference_tables)}"
                )
        return self

    def stated_basis(self, extract_date: date) -> StatedBasis | None:
        """Return the basis in force on the eve of the extract; or, before any was, the first."""
        begun = [each for each in self.valuation_basis if each.since < extract_date]
        return next(iter([*begun[-1:], *self.valuation_basis]), None)
