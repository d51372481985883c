"""The truth behind a simulated portfolio, presets like the papers' portfolios, and a table to match."""

from datetime import date
from typing import Annotated, Self

import numpy as np
import pandas as pd
from pydantic import AfterValidator, BaseModel, ConfigDict, Field, model_validator

from portmort_pipeline.dates import DAYS_IN_YEAR, Floats, decimal_year
from portmort_pipeline.errors import suggest
from portmort_pipeline.models.terms.obnr import OBNR_FUNCTIONS
from portmort_pipeline.options import Date

DELAYS = (*OBNR_FUNCTIONS, "lognormal", "none")

_AGES, _STEPS = np.arange(50, 120), (np.arange(12) + 0.5) / 12


def _known_delay(name: str) -> str:
    if name not in DELAYS:
        raise ValueError(f"there is no delay '{name}'. {suggest(name, DELAYS)}")
    return name


class Shock(BaseModel):
    """A bell-shaped rise in the hazard, which is `multiplier` times normal at the peak."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    peak: Date
    multiplier: float = Field(2.0, gt=0, le=20)
    width_days: float = Field(14, gt=0)  # the bell's standard deviation

    def level(self, years: Floats) -> Floats:
        distance = (years - decimal_year(self.peak)) * DAYS_IN_YEAR / self.width_days
        return 1 + (self.multiplier - 1) * np.exp(-(distance**2) / 2)


class Change(BaseModel):
    """A lasting change in the hazard, which is `multiplier` times what it would have been from `start` on."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    start: Date
    multiplier: float = Field(gt=0, le=20)


class Level(BaseModel):
    """One level of a factor: its share of the lives, and what it adds to the log hazard at ages 50 and 110."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    share: float = Field(1, gt=0)
    effect: float = 0.0
    oldest: float = 0.0


class Scenario(BaseModel):
    """The defaults are a mature UK annuity book, with the mortality of Shocks Table 1."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    lives: int = Field(116_056, ge=1)
    start: Date = date(2014, 12, 31)  # a day early, since a death on the day of entry is not observed
    extract_dates: tuple[Date, ...] = Field((date(2021, 1, 1),), min_length=1)
    opening_share: float = Field(0.85, ge=0, le=1)  # taken on at the start; the rest join evenly afterwards
    opening_age: tuple[float, float] = (75.3, 9.0)  # mean and standard deviation
    joining_age: tuple[float, float] = (65.0, 4.0)
    youngest_age: float = Field(55, ge=0, lt=100)
    share_of_women: float = Field(0.3, ge=0, le=1)
    policies_per_life: float = Field(1.55, ge=1, le=10)
    ceasing_rate: float = Field(0.002, ge=0)  # a year
    second_policy_share: float = Field(0, ge=0, le=1)  # who buy one at some time, if they live to it
    pension_increase: float = Field(0, ge=0, le=0.2)  # each 1 April, on the pensions then in payment
    deaths_kept_years: float | None = Field(None, gt=0)  # each extract drops the records of earlier deaths
    movements: bool = False  # each extract after the first has only the policies that changed since the one before
    names: bool = False
    notification_dates: bool = False

    intercept: float = -5.45242
    oldest: float = -0.53007
    female: float = -0.60228
    female_oldest: float = -0.20897
    amount_ultimate: float = -0.66319
    amount_transform: float = -8.58082
    trend: float = 0.0  # the yearly change in the intercept, from `start`
    factors: dict[str, Annotated[dict[str, Level], Field(min_length=1)]] = {}
    selection_initial: float = Field(0, ge=-4, le=2)  # for those who join after the start
    selection_term: float = Field(3, gt=0)
    improvement: float = Field(0, ge=-0.1, le=0.2)  # the yearly fall in the hazard at every age, from `start`
    season_by_age: float = Field(0, ge=-0.5, le=0.5)  # the rise in the amplitude for each ten years of age, from 80
    season_amplitude: float = Field(0.12, ge=0, le=2)
    season_peak: float = 0.06
    shocks: tuple[Shock, ...] = ()
    changes: tuple[Change, ...] = ()

    delay: Annotated[str, AfterValidator(_known_delay)] = "lognormal"
    median_delay_days: float = Field(14, gt=0)
    obnr_decay: float | None = None  # for an OBNR function, in place of the median
    tail_share: float = Field(0, ge=0, le=1)  # of deaths, whose delay is from a month to `tail_years`
    tail_years: float = Field(5, ge=1, le=100)
    tail_thinning: float = Field(1, ge=1)  # at 1 the tail's log delay is uniform. It is Beta(1, this) over its range
    delay_doubles_from: Date | None = None  # for the deaths from this date
    year_end_backlog: bool = False
    large_pension_delay: float = Field(1, gt=0)  # times as long, for the fifth of lives with the largest pensions
    untraced_share: float = Field(0, ge=0, le=1)  # of deaths, which nobody reports until a tracing exercise finds them
    tracing_dates: tuple[Date, ...] = ()
    suspended_share: float = Field(0, ge=0, le=1)  # of deaths, whose pensions stop within six months, if not reported
    wrongly_suspended_rate: float = Field(0, ge=0, le=1)  # a year, among the living, who come forward in six months

    @model_validator(mode="after")
    def _extracts_follow_the_start(self) -> Self:
        if min(self.extract_dates) <= self.start:
            raise ValueError(f"Every extract date must be after the portfolio's start, {self.start}")
        return self

    def delays(self, count: int, random: np.random.Generator) -> Floats:
        """Return the years that each death takes to be reported."""
        own = random.spawn(1)[0]  # so that a seed gives the same lives and deaths with a tail or without
        tail = (12 * self.tail_years) ** (1 - own.random(count) ** (1 / self.tail_thinning)) / 12
        return np.where(own.random(count) < self.tail_share, tail, self._usual_delays(count, random))

    def _usual_delays(self, count: int, random: np.random.Generator) -> Floats:
        median = self.median_delay_days / DAYS_IN_YEAR
        if self.delay == "none":
            return np.zeros(count)
        if self.delay == "lognormal":
            return random.lognormal(np.log(median), 1.0, count)
        function = OBNR_FUNCTIONS[self.delay]
        decay = float(function.decay_for_median(median)) if self.obnr_decay is None else self.obnr_decay
        return function.delay(random.random(count), decay)


PRESETS = {
    # The delays of these two give the ratio of type C to type A deaths, and the median, of Delays Table 2.
    "uk3": Scenario(tail_share=0.25, tail_years=25, tail_thinning=3),
    # Younger, with one policy a life and slow reporting.
    "fra": Scenario(
        lives=250_000,
        start=date(2012, 1, 1),
        extract_dates=(date(2020, 6, 18),),
        opening_share=0.7,
        opening_age=(68.0, 8.0),
        joining_age=(62.0, 3.0),
        share_of_women=0.6,
        policies_per_life=1.0,
        amount_ultimate=0.0,
        intercept=-5.8,
        trend=-0.015,
        delay="squared_exponential",
        median_delay_days=76,
        tail_share=0.1,
        tail_years=16,
        tail_thinning=3,
    ),
    # An administrator who hears of 70% of deaths in three months and 90% in a year, and traces the members each May.
    "long_tail": Scenario(
        lives=40_000,
        start=date(2018, 12, 31),
        extract_dates=tuple(date(2023 + quarter // 4, 1 + 3 * (quarter % 4), 1) for quarter in range(9)),
        policies_per_life=1.0,
        median_delay_days=32,
        tail_share=0.25,
        untraced_share=0.05,
        tracing_dates=tuple(date(year, 5, 15) for year in range(2000, 2061)),
    ),
}


def simulated_table(scenario: Scenario, gender: str, base_year: float, percentage: float) -> pd.Series:
    """Return q by age, for the year from `base_year`.

    It leaves out the effects of amount, factors, trend and selection.
    """
    t = np.minimum((_AGES[:, None] + _STEPS - 50) / 60, 1)
    old, female = t**2 * (3 - 2 * t), gender == "F"
    young, oldest = scenario.intercept + scenario.female * female, scenario.oldest + scenario.female_oldest * female
    level = np.i0(scenario.season_amplitude) * (1 - scenario.improvement) ** (
        base_year + 0.5 - decimal_year(scenario.start)
    )
    hazards = level * np.exp(young * (1 - old) + oldest * old).mean(axis=1) * 100 / percentage
    return pd.Series(-np.expm1(-hazards), _AGES)
