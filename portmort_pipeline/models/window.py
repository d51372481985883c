"""The dates and ages that a portfolio's models observe, and the other settings that they share."""

from datetime import date
from typing import Annotated, Self

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, NonNegativeInt, model_validator

from portmort_pipeline.options import Date

_DEFAULT_YEARS = 5


def _ascending(ages: tuple[int, int]) -> tuple[int, int]:
    if not ages[0] < ages[1] <= 150:
        raise ValueError("give the lower age and then the upper one, as in [55, 105]")
    return ages


def _is_a_fraction(rate: float) -> float:
    if not -0.1 <= rate <= 0.2:
        raise ValueError("give a yearly rate from -0.1 to 0.2, so that 2.5% is 0.025")
    return rate


AgeRange = Annotated[tuple[NonNegativeInt, NonNegativeInt], AfterValidator(_ascending)]
YearlyRate = Annotated[float, Field(allow_inf_nan=False), AfterValidator(_is_a_fraction)]


class Window(BaseModel):
    """It includes `start` and stops short of `end`."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    start: Date | None = None
    """Models observe from this date. By default 1 January five years back, or later if deaths are missing."""
    end: Date | None = None
    """Models stop short of this date, and the reserve is for the lives then in force. By default the extract date."""
    ages: AgeRange | None = None
    """Models observe from one birthday to the other: `[55, 105]`. All ages are valued."""
    hermite_ages: AgeRange = (50, 110)
    """The log hazard is flat in age outside these."""
    revaluation_rate: YearlyRate | None = None
    """The yearly rate at which pensions that have ended are brought up to date. By default it is found."""
    widen_intervals: bool = False
    """Multiply each model's variances by its monthly dispersion, if that is above 1."""

    @model_validator(mode="after")
    def _starts_before_it_ends(self) -> Self:
        if self.start and self.end and self.start >= self.end:
            raise ValueError(f"start ({self.start}) must be before end ({self.end})")
        return self

    def to_extract_date(self) -> Self:
        """Return the window run on to the extract date. A window that ends earlier does not see the reporting delay."""
        return self.model_copy(update={"end": None})

    def for_nowcast(self) -> Self:
        """Return the window of every age, up to the extract date."""
        return self.model_copy(update={"end": None, "ages": None})

    def without_other_settings(self) -> "Window":
        return Window.model_construct(**{name: getattr(self, name) for name in Window.model_fields})

    def dates(self, extract_date: date) -> tuple[date, date]:
        return self.start or date(extract_date.year - _DEFAULT_YEARS, 1, 1), min(self.end or extract_date, extract_date)
