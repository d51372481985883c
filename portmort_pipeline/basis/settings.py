"""The settings that decide the models and the basis."""

from datetime import date
from typing import Annotated, Self

from pydantic import AfterValidator, Field, NonNegativeInt, field_validator, model_validator

from portmort_pipeline.basis.tables.choice import TableChoice
from portmort_pipeline.basis.tables.groups import EVERYONE, GENDERS, conditions
from portmort_pipeline.basis.tables.reference_table import ReferenceTable
from portmort_pipeline.errors import suggest
from portmort_pipeline.extracts.layout import FactorName
from portmort_pipeline.models.terms.spec import BUILT_IN_MODELS, CHOSEN, HISTORY_SPLINE, ModelSpec
from portmort_pipeline.models.window import Window, YearlyRate
from portmort_pipeline.options import Date

# The two great waves of covid-19 in Europe and North America.
_COVID_WAVES = ((date(2020, 3, 15), date(2020, 6, 1)), (date(2020, 11, 1), date(2021, 3, 1)))


def _in_order(period: tuple[date, date]) -> tuple[date, date]:
    if period[0] >= period[1]:
        raise ValueError("give each as its first day and the day after its last, as in [[2020-03-15, 2020-06-01]]")
    return period


def _is_a_percentage(percentage: float) -> float:
    if not 10 <= percentage <= 1000:
        raise ValueError("give a percentage from 10 to 1,000, so that 95% is 95")
    return percentage


class BasisSettings(Window):
    models: dict[str, ModelSpec] = Field(default_factory=dict)
    baselines: dict[FactorName, Annotated[str, Field(coerce_numbers_to_str=True)]] = Field(default_factory=dict)
    basis_model: str | None = None
    reference_date: Date | None = None
    reference_tables: dict[str, TableChoice] = Field(default_factory=dict)
    prior_percentage: Annotated[float, AfterValidator(_is_a_percentage)] = 100
    known_shocks: tuple[Annotated[tuple[Date, Date], AfterValidator(_in_order)], ...] = _COVID_WAVES
    discount_rate: YearlyRate = 0
    seed: NonNegativeInt = 0

    @field_validator("reference_tables")
    @classmethod
    def _each_has_its_own_lives(cls, choices: dict[str, TableChoice]) -> dict[str, TableChoice]:
        seen: dict[frozenset[tuple[str, frozenset[str]]], str] = {}
        for key, choice in choices.items():
            if (key in (*GENDERS, EVERYONE)) == bool(choice.where):
                raise ValueError(
                    f"'{key}': the keys 'M', 'F' and 'all' take no 'where', and any other needs one, as in "
                    'where = { type = "Spouse" }'
                )
            own = conditions(key, choice).items()
            lives = frozenset((name, frozenset(map(str.casefold, levels))) for name, levels in own)
            if (other := seen.setdefault(lives, key)) != key:
                raise ValueError(f"'{other}' and '{key}' are for the same lives. Remove one")
        return choices

    @field_validator("models")
    @classmethod
    def _names_are_free(cls, models: dict[str, ModelSpec]) -> dict[str, ModelSpec]:
        if taken := [name for name in models if name in (*BUILT_IN_MODELS, HISTORY_SPLINE)]:
            raise ValueError(f"'{taken[0]}' is the name of a built-in model. Give yours another")
        return models

    @model_validator(mode="after")
    def _basis_model_exists(self) -> Self:
        if self.basis_model is not None and self.basis_model not in (names := [*self.every_model, self.chosen_name]):
            hint = suggest(self.basis_model, names)
            raise ValueError(f"basis_model names '{self.basis_model}', which is not a model. {hint}")
        return self

    @property
    def every_model(self) -> dict[str, ModelSpec]:
        return BUILT_IN_MODELS | self.models

    @property
    def chosen_name(self) -> str:
        """That of the model found by search. The first release let a model of the user's own be called `chosen`."""
        return f"{CHOSEN}_by_search" if CHOSEN in self.models else CHOSEN

    def with_chosen(self, chosen: ModelSpec) -> dict[str, ModelSpec]:
        return self.every_model | {self.chosen_name: chosen}

    def reference_table(self, gender: str) -> ReferenceTable | None:
        """For the lives of this gender that have no more specific one."""
        choice = self.reference_tables.get(gender, self.reference_tables.get(EVERYONE))
        return choice.loaded if choice else None
