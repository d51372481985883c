"""What a model contains, and the built-in family."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Self

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

from portmort_pipeline.dates import Floats
from portmort_pipeline.errors import suggest
from portmort_pipeline.extracts.layout import FactorName
from portmort_pipeline.models.terms.curves import HERMITE_FORMS
from portmort_pipeline.models.terms.obnr import OBNR_FUNCTIONS
from portmort_pipeline.options import Date
from portmort_pipeline.statistics.poisson import season_columns

SEASON_PARAMETERS = ("SeasonalExcess", "SeasonalPeak")
SEASON_BY_AGE_PARAMETERS = ("SeasonalAge", "SeasonalAgeShift")
LevelGroups = tuple[tuple[str, ...], ...]


@dataclass(frozen=True)
class CalendarTerm:
    """A term that is linear in its parameters and depends on the date alone. It marks the flag that turns it on."""

    parameters: tuple[str, ...]
    columns: Callable[[Floats], Floats]  # from decimal years, a column for each parameter


class TimeSplineSpec(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    knots_per_year: float = Field(2, gt=0, le=26)
    extra_knots: tuple[Date, ...] = ()
    degree: int = Field(3, ge=0, le=3)
    auto: bool = False
    penalised: bool = False

    @model_validator(mode="after")
    def _penalised_knots_are_even(self) -> Self:
        if self.penalised and (self.auto or self.extra_knots):
            raise ValueError("a penalised spline needs evenly spaced knots. Remove 'auto' and 'extra_knots'")
        return self


class ModelSpec(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    age: str = "hermite1"
    """`hermite1` to `hermite4`, `spline` or `none`."""
    age_knot_spacing: float = Field(10, ge=1, le=100)
    """Years between the knots of a spline in age."""
    factors: tuple[FactorName, ...] = ()
    """Categorical columns, `gender` among them."""
    amount: bool = False
    """An effect of the size of pension."""
    trend: bool = False
    """A linear trend in time."""
    season: Annotated[bool, CalendarTerm(SEASON_PARAMETERS, season_columns)] = False
    """A yearly cosine."""
    time_spline: TimeSplineSpec | None = None
    """B-splines in time: `{ knots_per_year = 2, extra_knots = [2020-04-01], degree = 3 }`. Add `auto = true` to search
    for further knots, or `penalised = true`. It cannot be fitted beside `obnr`."""
    obnr: str | None = None
    """`logistic`, `exponential`, `inverse_tangent`, `gaussian`, `inverse_exponential` or `squared_exponential`."""
    obnr_by: FactorName | None = None
    """A factor of up to 12 levels, each with its own delay."""
    selection: bool = False
    """An effect of duration, which wears off."""
    season_by_age: bool = False
    """The season's swing grows with age."""
    oldest_factors: tuple[FactorName, ...] | None = None
    """The factors with an effect at the oldest age. By default, all."""
    level_groups: tuple[tuple[FactorName, LevelGroups], ...] = ()  # pairs and not a dict, as a spec is used as a key
    """Levels that share an effect, the baseline's first: `{ region = [["East", "West"], ["North"]] }`."""

    @field_validator("level_groups", mode="before")
    @classmethod
    def _as_pairs(cls, groups: Any) -> Any:
        return tuple(groups.items()) if isinstance(groups, Mapping) else groups

    @field_validator("age")
    @classmethod
    def _is_a_form_of_age(cls, name: str) -> str:
        if name not in (forms := [*HERMITE_FORMS, "spline", "none"]):
            raise ValueError(f"there is no form of age '{name}'. {suggest(name, forms)}")
        return name

    @field_validator("obnr")
    @classmethod
    def _is_known(cls, name: str | None) -> str | None:
        if name is not None and name not in OBNR_FUNCTIONS:
            raise ValueError(f"there is no OBNR function '{name}'. {suggest(name, OBNR_FUNCTIONS)}")
        return name

    @model_validator(mode="after")
    def _terms_go_together(self) -> Self:
        if self.obnr and self.time_spline:
            raise ValueError(
                "a time spline and a fitted OBNR term cannot be told apart, as either can take up the fall in deaths "
                "before the extract date. Keep one of them"
            )
        if self.obnr_by and not self.obnr:
            raise ValueError('obnr_by needs an OBNR function to vary, such as obnr = "gaussian"')
        if self.season_by_age and not (self.season and self.age != "none"):
            raise ValueError("season_by_age needs season = true, and a form of age")
        if strays := {*(self.oldest_factors or ()), *dict(self.level_groups)} - {*self.factors}:
            raise ValueError(f"'{min(strays)}' is not among the model's factors. Add it to them")
        for factor, groups in self.level_groups:
            if len(levels := [level for group in groups for level in group]) > len(set(levels)):
                raise ValueError(f"level_groups lists a level of {factor} twice. Put each level in one group")
        return self

    @property
    def is_hermite(self) -> bool:
        return self.age in HERMITE_FORMS

    @property
    def calendar_terms(self) -> tuple[CalendarTerm, ...]:
        chosen = [field for name, field in type(self).model_fields.items() if field.metadata and getattr(self, name)]
        return tuple(each for field in chosen for each in field.metadata if isinstance(each, CalendarTerm))

    @property
    def moves_in_time(self) -> bool:
        return bool(self.trend or self.calendar_terms or self.time_spline or self.obnr)

    @property
    def grouping(self) -> tuple[str, ...]:
        """Every factor that the model looks at."""
        return tuple(dict.fromkeys([*self.factors, *([self.obnr_by] if self.obnr_by else [])]))

    def acts_at_oldest_age(self, factor: str) -> bool:
        return self.is_hermite and factor in (self.factors if self.oldest_factors is None else self.oldest_factors)

    def grouped(self, factor: str, levels: Mapping[str, int]) -> list[dict[str, int]]:
        """Return the levels that share each effect, with their codes. The first group is the baseline."""
        listed = [
            {level: levels[level] for level in group if level in levels}
            for group in dict(self.level_groups).get(factor, ())
        ]
        alone = [{level: code} for level, code in levels.items() if not any(level in group for group in listed)]
        return [*filter(None, listed), *alone]

    def changed(self, **terms: object) -> Self:
        return self.model_copy(update=terms)

    def simpler(self) -> Self | None:
        """The model to start from: this one less a term that is hard to start cold."""
        if self.obnr:
            return self.changed(obnr=None, obnr_by=None)
        if self.time_spline:
            return self.changed(time_spline=None)
        if self.selection:
            return self.changed(selection=False)
        return self.changed(amount=False) if self.amount else None


_AGE = ModelSpec(age="hermite2")
AGE_GENDER = _AGE.changed(factors=("gender",))
SEASONAL = AGE_GENDER.changed(trend=True, season=True)

STEPWISE_MODELS = {
    "age": _AGE,
    "age_gender": AGE_GENDER,
    "age_gender_trend": AGE_GENDER.changed(trend=True),
    "age_gender_trend_season": SEASONAL,
}
OBNR_MODELS = {f"obnr_{function}": SEASONAL.changed(obnr=function) for function in OBNR_FUNCTIONS}
AMOUNT = ModelSpec(factors=("gender",), amount=True)
_TIME_SPLINES = {
    **{str(knots): TimeSplineSpec(knots_per_year=knots) for knots in (1, 2, 4, 10)},
    "auto": TimeSplineSpec(auto=True),
    "penalised": TimeSplineSpec(knots_per_year=12, penalised=True),
}
SPLINE_MODELS = {f"spline_{name}": AMOUNT.changed(time_spline=spline) for name, spline in _TIME_SPLINES.items()}
HISTORY_SPLINE = "spline_history"  # needs a learned delay, so it is fitted apart from these
CHOSEN = "chosen"  # its terms come from a search
BUILT_IN_MODELS = STEPWISE_MODELS | OBNR_MODELS | {"amount": AMOUNT} | SPLINE_MODELS


def obnr_function_of(model: str) -> str:
    return str(OBNR_MODELS[model].obnr)
