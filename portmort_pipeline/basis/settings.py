"""The settings that decide the models and the basis."""

from datetime import date
from typing import Annotated, Any, Self

from pydantic import AfterValidator, Field, NonNegativeInt, field_validator, model_validator

from portmort_pipeline.basis.tables.choice import EVERYONE, GENDERS, TableChoice, conditions
from portmort_pipeline.basis.tables.improvement import Improvement, ImprovementSetting, scale_of
from portmort_pipeline.dates import day_number
from portmort_pipeline.errors import suggest
from portmort_pipeline.extracts.layout import FactorName
from portmort_pipeline.models.terms.spec import BUILT_IN_MODELS, CHOSEN, HISTORY_SPLINE, ModelSpec
from portmort_pipeline.models.window import Window, YearlyRate
from portmort_pipeline.nowcasting.population import Population
from portmort_pipeline.nowcasting.population_file import PopulationDeaths
from portmort_pipeline.options import Date

# Countries had their waves of covid-19 at different times within these two years.
_PANDEMIC = ((date(2020, 3, 1), date(2022, 3, 1)),)
_UNPUBLISHED_DAYS = 61  # after a series ends, in which its last level still says more than those dates


def _in_order(period: tuple[date, date]) -> tuple[date, date]:
    if period[0] >= period[1]:
        raise ValueError("give each as its first day and the day after its last, as in [[2020-03-15, 2020-06-01]]")
    return period


def _is_a_percentage(percentage: float) -> float:
    if not 10 <= percentage <= 1000:
        raise ValueError("give a percentage from 10 to 1,000, so that 95% is 95")
    return percentage


Percentage = Annotated[float, AfterValidator(_is_a_percentage)]


class ModelSettings(Window):
    """The settings that decide the family of models. A change to any other leaves their fits as they are."""

    models: dict[str, ModelSpec] = Field(default_factory=dict)
    """Your own models, fitted beside the built-in ones."""
    baselines: dict[FactorName, Annotated[str, Field(coerce_numbers_to_str=True)]] = Field(default_factory=dict)
    """The level that the model `chosen` measures the others from, by default the largest: `{ product = "Standard"
    }`."""

    @field_validator("models")
    @classmethod
    def _names_are_free(cls, models: dict[str, ModelSpec]) -> dict[str, ModelSpec]:
        if taken := [name for name in models if name in (*BUILT_IN_MODELS, HISTORY_SPLINE, CHOSEN)]:
            raise ValueError(f"'{taken[0]}' is the name of a built-in model. Give yours another")
        return models

    @property
    def every_model(self) -> dict[str, ModelSpec]:
        return BUILT_IN_MODELS | self.models


class BasisSettings(ModelSettings):
    basis_model: str | None = None
    """The model of the papers' basis, by default chosen by BIC. With no tables, naming one makes that the headline."""
    reference_date: Date | None = None
    """Where the papers' basis is struck, by default chosen from the data. It makes that the headline in the same
    way."""
    reference_tables: dict[str, TableChoice] = Field(default_factory=dict)
    """A published table for `M` and `F`, or for `all`, and for any other group."""
    improvement: ImprovementSetting = None
    """A flat yearly rate, or the file of a scale, for a basis with no table and any table with none of its own."""
    prior_percentage: Percentage = 100
    """Of the reference table, before the portfolio's own experience."""
    known_shocks: tuple[Annotated[tuple[Date, Date], AfterValidator(_in_order)], ...] = _PANDEMIC
    """Periods to leave out of the basis and the drift test, besides the shocks found. Each stops short of its second
    date. The default gives way to `population_deaths`."""
    population_deaths: PopulationDeaths | None = None
    """The file of a country's or a region's deaths, by day, week or month."""
    discount_rate: YearlyRate = 0
    """Yearly: 0.01 is 1%. It is net of pension increases, unless the extract has a column of escalation."""
    seed: NonNegativeInt = 0
    """Of the draws behind the ranges."""

    @model_validator(mode="before")
    @classmethod
    def _dated_tables_take_the_improvement(cls, given: Any) -> Any:
        """A table with a `base_year` and no improvement of its own is projected by the portfolio's."""
        if given.get("improvement") is None or not isinstance(tables := given.get("reference_tables"), dict):
            return given
        shared = {"improvement": given["improvement"]}
        dated = {
            key: shared | each
            for key, each in tables.items()
            if isinstance(each, dict) and "base_year" in each and "year" not in each
        }
        return given | {"reference_tables": tables | dated}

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

    @model_validator(mode="after")
    def _basis_model_exists(self) -> Self:
        if self.basis_model is not None and self.basis_model not in (names := [*self.every_model, CHOSEN]):
            hint = suggest(self.basis_model, names)
            raise ValueError(f"basis_model names '{self.basis_model}', which is not a model. {hint}")
        return self

    @property
    def improvement_scale(self) -> Improvement | None:
        return scale_of(self.improvement)

    def known_periods(self, population: Population | None) -> list[tuple[int, int]]:
        """Return `known_shocks` in days. The default dates give way to a population's deaths, as far as those reach."""
        periods = [(day_number(opens), day_number(closes)) for opens, closes in self.known_shocks]
        if population is None or self.known_shocks != _PANDEMIC:
            return periods
        ((opens, closes),), first, last = periods, int(population.edges[0]), population.last_day
        outside = [(opens, min(closes, first)), (max(opens, last + _UNPUBLISHED_DAYS), closes)]
        return [(opens, closes) for opens, closes in outside if opens < closes]

    def shock_periods(self, population: Population | None) -> list[tuple[int, int]]:
        """Return those, with the population's own shocks."""
        return sorted([*self.known_periods(population), *(population.shocks if population else [])])
