"""The part of each spell that a model observes."""

from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property
from typing import Annotated, Self

import numpy as np
import pandas as pd
from pydantic import AfterValidator, BaseModel, ConfigDict, NonNegativeInt, model_validator

from portmort_pipeline.dates import Flags, Floats, Ints, birthdays, day_number, decimal_years, to_days
from portmort_pipeline.errors import NotApplicable
from portmort_pipeline.extracts.deduplication import Lives
from portmort_pipeline.options import Date

DEFAULT_YEARS = 5


def _ascending(ages: tuple[int, int]) -> tuple[int, int]:
    if not ages[0] < ages[1] <= 150:
        raise ValueError("give the lower age and then the upper one, as in [55, 105]")
    return ages


AgeRange = Annotated[tuple[NonNegativeInt, NonNegativeInt], AfterValidator(_ascending)]


class Window(BaseModel):
    """The dates [start, end) and the ages that models observe, and the ages between which the Hermite curves run."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    start: Date | None = None
    end: Date | None = None
    ages: AgeRange | None = None
    hermite_ages: AgeRange = (50, 110)

    @model_validator(mode="after")
    def _starts_before_it_ends(self) -> Self:
        if self.start and self.end and self.start >= self.end:
            raise ValueError(f"start ({self.start}) must be before end ({self.end})")
        return self

    def to_extract_date(self) -> Self:
        """A window that ends earlier does not see the reporting delay."""
        return self.model_copy(update={"end": None})

    def dates(self, extract_date: date) -> tuple[date, date]:
        return self.start or date(extract_date.year - DEFAULT_YEARS, 1, 1), min(self.end or extract_date, extract_date)


@dataclass(frozen=True)
class Factor:
    levels: tuple[str, ...]
    codes: Ints = field(repr=False)

    def present(self) -> dict[str, int]:
        """The code of each level that some life has, baseline first."""
        return {self.levels[code]: int(code) for code in np.flatnonzero(np.bincount(self.codes))}


@dataclass(frozen=True)
class Experience:
    """Spells cut to a window. Dates are day numbers, except `birth`, which is in decimal years."""

    life: Ints = field(repr=False)
    entry: Ints = field(repr=False)
    exit: Ints = field(repr=False)
    died: Flags = field(repr=False)
    birth: Floats | None = field(repr=False)
    amount: Floats | None = field(repr=False)
    factors: dict[str, Factor]
    extract_day: int
    hermite_ages: tuple[int, int]

    @cached_property
    def first_day(self) -> int:
        return int(self.entry.min())

    @cached_property
    def last_day(self) -> int:
        return int(self.exit.max())

    @cached_property
    def years(self) -> Floats:
        """The start of every day from the first to the last, in decimal years."""
        return decimal_years(np.arange(self.first_day, self.last_day + 1))

    def count(self, rows: Flags | slice = slice(None)) -> tuple[int, int]:
        """The lives and the deaths among these spells."""
        return int(np.count_nonzero(np.bincount(self.life[rows]))), int(self.died[rows].sum())

    def deaths_by_day(self, rows: Flags | None = None) -> Floats:
        """One value for each of `years`."""
        died = self.died if rows is None else self.died & rows
        return np.bincount(self.exit[died] - self.first_day, minlength=len(self.years)).astype(float)

    def at_death(self) -> tuple[Floats, Floats, dict[str, Ints]]:
        """The age, the decimal year and the factor codes of each death. With no dates of birth the age is 0."""
        years = self.years[self.exit[self.died] - self.first_day]
        age = np.zeros(len(years)) if self.birth is None else years - self.birth[self.died]
        return age, years, {name: factor.codes[self.died] for name, factor in self.factors.items()}

    def only(self, rows: Flags) -> "Experience":
        if rows.all():
            return self
        return replace(
            self,
            life=self.life[rows],
            entry=self.entry[rows],
            exit=self.exit[rows],
            died=self.died[rows],
            birth=None if self.birth is None else self.birth[rows],
            amount=None if self.amount is None else self.amount[rows],
            factors={name: Factor(factor.levels, factor.codes[rows]) for name, factor in self.factors.items()},
        )


def observe(lives: Lives, window: Window) -> Experience:
    """A death at the window's start, or on the lower birthday, counts. One at its end is censored."""
    start, end = window.dates(lives.extract_date)
    spells = lives.spells
    entry, exit_ = to_days(spells["entry_date"]), to_days(spells["exit_date"])
    opens, closes = np.maximum(entry, day_number(start)), np.full(len(spells), day_number(end))
    birth = to_days(spells["date_of_birth"]) if "date_of_birth" in spells else None
    if birth is not None and window.ages:
        opens = np.maximum(opens, birthdays(birth, window.ages[0]))
        closes = np.minimum(closes, birthdays(birth, window.ages[1]))
    died = spells["died"].to_numpy() & (opens <= exit_) & (exit_ < closes)
    exit_ = np.minimum(exit_, closes)
    if not (died & (exit_ > opens)).any():
        ages = f" at ages {window.ages[0]} to {window.ages[1]}" if window.ages and birth is not None else ""
        raise NotApplicable(f"There are no deaths from {start} to {end}{ages}. Check 'start', 'end' and 'ages'.")

    seen = (exit_ > opens) | died
    return Experience(
        life=spells["life_id"].to_numpy()[seen],
        entry=opens[seen],
        exit=exit_[seen],
        died=died[seen],
        birth=None if birth is None else decimal_years(birth[seen]),
        amount=spells["amount"].to_numpy(float)[seen] if "amount" in spells else None,
        factors={name: _factor(name, spells[name][seen]) for name in ("gender", *lives.factors) if name in spells},
        extract_day=day_number(lives.extract_date),
        hermite_ages=window.hermite_ages,
    )


def _factor(name: str, column: pd.Series) -> Factor:
    """The first level is the baseline: male for gender, otherwise the first in sorted order."""
    codes, levels = pd.factorize(column, sort=True)
    if name == "gender":
        codes, levels = len(levels) - 1 - codes, levels[::-1]
    return Factor(tuple(levels), codes.astype(np.int64))
