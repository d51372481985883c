"""The part of each spell that a model observes, and the dates on which lives were taken on in bulk."""

from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from portmort_pipeline.dates import (
    DAYS_IN_YEAR,
    Flags,
    Floats,
    Ints,
    birthdays,
    date_of,
    day_number,
    decimal_years,
    to_days,
)
from portmort_pipeline.errors import NotApplicable
from portmort_pipeline.extracts.lives.spells import Lives, periods
from portmort_pipeline.findings import Finding, Owner
from portmort_pipeline.models.window import Window
from portmort_pipeline.thresholds import SHORTEST_SOUND_YEARS

_FEWEST_LIVES = 20
_TIMES_AS_BUSY = 5
_NEARBY_DAYS = 800  # holds two other anniversaries, in case all pensions begin on one day of the year

_MOST_CACHED = 12
Made = TypeVar("Made")


def take_on_days(commenced: Ints) -> Ints:
    """Return the earliest of the lives' first days, and any far busier than all but one of those near it."""
    if not len(commenced):
        return commenced
    first = int(commenced.min())
    lives = np.bincount(commenced - first)
    busy = [0]
    for day in np.flatnonzero(lives >= _FEWEST_LIVES):
        nearby = lives[max(day - _NEARBY_DAYS, 0) : day + _NEARBY_DAYS]
        if (nearby * _TIMES_AS_BUSY >= lives[day]).sum() <= 2:
            busy.append(int(day))
    return first + np.unique(busy)


@dataclass(frozen=True)
class Factor:
    levels: tuple[str, ...]
    codes: Ints = field(repr=False)

    def present(self) -> dict[str, int]:
        """Return the code of each level that some life has, baseline first."""
        return {self.levels[code]: int(code) for code in np.flatnonzero(self._is_present)}

    def among(self, codes: Iterable[int]) -> Flags:
        """Whether each life has one of these levels."""
        return np.isin(np.arange(len(self.levels)), list(codes)).take(self.codes)

    def compacted(self) -> "Factor":
        """Return the factor without the levels that no life has."""
        present = self._is_present
        return self if present.all() else Factor(tuple(self.present()), (np.cumsum(present) - 1)[self.codes])

    @cached_property
    def _is_present(self) -> Flags:
        return np.bincount(self.codes, minlength=len(self.levels)) > 0


@dataclass(frozen=True, eq=False)
class Experience:
    """Spells cut to a window, and wherever a life's pension or factors change. Dates are day numbers."""

    life: Ints = field(repr=False)
    entry: Ints = field(repr=False)
    exit: Ints = field(repr=False)
    died: Flags = field(repr=False)
    commenced: Ints = field(repr=False)  # the life's first entry, which may be before the window
    birth_day: Ints | None = field(repr=False)
    amount: Floats | None = field(repr=False)
    factors: dict[str, Factor]
    extract_day: int
    hermite_ages: tuple[int, int]
    take_on: Ints = field(repr=False)  # the days on which `commenced` is only the start of the records
    known_share: Floats | None = field(default=None, repr=False)  # ρ by the days from death to extract, if held fixed

    @cached_property
    def birth(self) -> Floats | None:
        """The dates of birth, in decimal years."""
        return None if self.birth_day is None else decimal_years(self.birth_day)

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

    @property
    def is_short(self) -> bool:
        return is_short(self.years)

    @cached_property
    def amounts_at_death(self) -> Floats:
        return np.empty(0) if self.amount is None else self.amount[self._dead]

    @cached_property
    def is_new(self) -> Flags:
        """Whether each spell's life began its pension at `commenced`, and so may be select."""
        return ~np.isin(self.commenced, self.take_on)

    @cached_property
    def years_dead(self) -> Floats:
        """The years from each spell's death to the extract, in which its pension has had no increase; or 0."""
        by_life = np.zeros(self.life.max() + 1)
        by_life[self.life[self._dead]] = (self.extract_day - self.exit[self._dead]) / DAYS_IN_YEAR
        return by_life[self.life]

    @property
    def has_select_lives(self) -> bool:
        """Whether any new life is seen in its first year."""
        return bool((self.is_new & (self.entry < self.commenced + DAYS_IN_YEAR)).any())

    @cached_property
    def durations_at_death(self) -> Floats:
        """The durations of the new lives at death, in years."""
        rows = self._dead[self.is_new[self._dead]]
        return decimal_years(self.exit[rows]) - decimal_years(self.commenced[rows])

    @cached_property
    def _dead(self) -> Ints:
        return np.flatnonzero(self.died)

    @cached_property
    def _cache(self) -> dict[Hashable, Any]:
        return {}

    def cached(self, key: Hashable, make: Callable[[], Made]) -> Made:
        """Something slow to make that several models of this experience need. Only the latest few are kept."""
        made: Made = self._cache.pop(key) if key in self._cache else make()
        self._cache[key] = made
        if len(self._cache) > _MOST_CACHED:
            del self._cache[next(iter(self._cache))]
        return made

    def clear_cache(self) -> None:
        self._cache.clear()

    @cached_property
    def lives_and_deaths(self) -> tuple[int, int]:
        return self.count(np.ones(len(self.life), dtype=bool))

    def count(self, rows: Flags) -> tuple[int, int]:
        """Return the lives and the deaths among these spells."""
        seen = np.zeros(self.life.max() + 1, dtype=bool)
        seen[self.life.compress(rows)] = True
        return int(np.count_nonzero(seen)), int(np.count_nonzero(self.died & rows))

    def deaths_by_day(self, rows: Flags | None = None) -> Floats:
        """Return the deaths on each day of `years`."""
        dead = self._dead if rows is None else self._dead[rows[self._dead]]
        return np.bincount(self.exit[dead] - self.first_day, minlength=len(self.years)).astype(float)

    @cached_property
    def at_death(self) -> tuple[Floats, Floats, dict[str, Ints]]:
        """The age, the decimal year and the factor codes of each death. With no dates of birth the age is 0."""
        years = self.years[self.exit[self._dead] - self.first_day]
        age = np.zeros(len(years)) if self.birth is None else years - self.birth[self._dead]
        return age, years, {name: factor.codes[self._dead] for name, factor in self.factors.items()}

    def only(self, rows: Flags) -> "Experience":
        if rows.all():
            return self
        return replace(
            self,
            life=self.life[rows],
            entry=self.entry[rows],
            exit=self.exit[rows],
            died=self.died[rows],
            commenced=self.commenced[rows],
            birth_day=None if self.birth_day is None else self.birth_day[rows],
            amount=None if self.amount is None else self.amount[rows],
            factors={name: Factor(factor.levels, factor.codes[rows]) for name, factor in self.factors.items()},
        )

    def within(self, start: int, end: int, ages: tuple[int, int] | None = None) -> "Experience":
        """A death at the start, or on the lower birthday, counts. One at the end is censored."""
        opens, closes = np.maximum(self.entry, start), np.full(len(self.entry), end)
        if self.birth_day is not None and ages:
            opens = np.maximum(opens, birthdays(self.birth_day, ages[0]))
            closes = np.minimum(closes, birthdays(self.birth_day, ages[1]))
        died = self.died & (opens <= self.exit) & (self.exit < closes)
        exit_ = np.minimum(self.exit, closes)
        if not (died & (exit_ > opens)).any():
            at_ages = f" at ages {ages[0]} to {ages[1]}" if ages and self.birth_day is not None else ""
            words = f"There are no deaths from {{start:date}} to {{end:date}}{at_ages}."
            facts, advice = {"start": date_of(start), "end": date_of(end)}, "Check 'start', 'end' and 'ages'."
            raise NotApplicable(Finding("no_deaths", words, words, facts=facts, advice=advice, owner=Owner.ACTUARY))
        return replace(self, entry=opens, exit=exit_, died=died).only((exit_ > opens) | died)


def is_short(years: Floats) -> bool:
    """Whether these dates span too little time to show their own trend and season."""
    return bool(np.ptp(years) < SHORTEST_SOUND_YEARS)


def observe(lives: Lives, window: Window) -> Experience:
    spells, extract_day = periods(lives), day_number(lives.extract_date)
    life, entry, exit_ = spells["life_id"].to_numpy(), to_days(spells["entry_date"]), to_days(spells["exit_date"])
    amount = spells["amount"].to_numpy(float) if "amount" in spells else None
    commenced = _first_entry(life, entry)
    whole_history = Experience(
        life=life,
        entry=entry,
        exit=exit_,
        died=spells["died"].to_numpy(),
        commenced=commenced,
        birth_day=to_days(spells["date_of_birth"]) if "date_of_birth" in spells else None,
        amount=amount,
        factors={name: _factor(name, spells[name]) for name in ("gender", *lives.factors) if name in spells},
        extract_day=extract_day,
        hermite_ages=window.hermite_ages,
        take_on=take_on_days(commenced[commenced == entry]),
    )
    start, end = window.dates(lives.extract_date)
    seen = whole_history.within(day_number(start), day_number(end), window.ages)
    return replace(seen, factors={name: factor.compacted() for name, factor in seen.factors.items()})


def _first_entry(life: Ints, entry: Ints) -> Ints:
    """Return the first entry of each spell's life."""
    by_life = np.empty(life.max(initial=0) + 1, dtype=np.int64)
    by_life[life] = entry
    np.minimum.at(by_life, life, entry)
    return by_life[life]


def _factor(name: str, column: pd.Series) -> Factor:
    """The first level is the baseline: male for gender, otherwise the first in sorted order."""
    codes, levels = pd.factorize(column, sort=True)
    if name == "gender":
        codes, levels = len(levels) - 1 - codes, levels[::-1]
    return Factor(tuple(levels), codes.astype(np.int64))
