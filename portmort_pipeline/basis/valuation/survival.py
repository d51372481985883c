"""Follow each member from their age to the last, in quarters of a year."""

import math
from dataclasses import dataclass, field

import numpy as np
from numba import njit, prange

from portmort_pipeline.dates import Floats

LAST_AGE, STEPS_A_YEAR = 120, 4
STEP_EDGES = np.arange(LAST_AGE * STEPS_A_YEAR + 1) / STEPS_A_YEAR
STEP_AGES = (STEP_EDGES[:-1] + STEP_EDGES[1:]) / 2
VALUE_COLUMNS = ["q", "life_expectancy", "annuity_factor"]
_SERIES = tuple((-1) ** power / math.factorial(power + 1) for power in range(7, -1, -1))


@dataclass(frozen=True)
class Hazards:
    """The log hazard in each step of age, for some members."""

    by_cohort: Floats  # cohorts × steps
    cohorts: Floats  # each member's place among those, which may be between two
    curves: Floats = field(default_factory=lambda: np.empty((0, len(STEP_AGES))))
    effects: Floats | None = None  # members × curves: how much of each curve is added
    durations: Floats | None = None  # years since commencement
    selection: tuple[float, float] = (0.0, 1.0)  # its initial effect, and its term


def member_values(ages: Floats, hazards: Hazards, discount_rate: float) -> Floats:
    """A row of VALUE_COLUMNS for each member. Annuities are continuous."""
    count = len(ages)
    values = np.empty((count, len(VALUE_COLUMNS)))
    _follow(
        np.clip(ages, 0, LAST_AGE - 1).astype(float),
        np.vstack([hazards.by_cohort, hazards.by_cohort[-1]]),
        np.array(hazards.cohorts, dtype=float),
        np.array(hazards.curves, dtype=float, order="C"),
        np.empty((count, 0)) if hazards.effects is None else np.array(hazards.effects, dtype=float, order="C"),
        np.full(count, np.inf) if hazards.durations is None else np.array(hazards.durations, dtype=float),
        *map(float, hazards.selection),
        math.log1p(discount_rate),
        values,
    )
    return values


@njit(parallel=True, cache=True, error_model="numpy")
def _follow(
    ages: Floats,
    by_cohort: Floats,
    cohorts: Floats,
    curves: Floats,
    effects: Floats,
    durations: Floats,
    initial: float,
    term: float,
    interest: float,
    values: Floats,
) -> None:
    for i in prange(len(ages)):
        q, expectancy, annuity = _follow_one(
            ages[i], by_cohort, cohorts[i], curves, effects[i], durations[i], initial, term, interest
        )
        values[i, 0], values[i, 1], values[i, 2] = q, expectancy, annuity


@njit(error_model="numpy")
def _follow_one(
    age: float,
    by_cohort: Floats,
    place: float,
    curves: Floats,
    effects: Floats,
    duration: float,
    initial: float,
    term: float,
    interest: float,
) -> tuple[float, float, float]:
    first, cohort, per_term = int(age * STEPS_A_YEAR), int(place), 1 / term
    share, alive, discounted = place - cohort, 1.0, 1.0
    elapsed = first_year = expectancy = annuity = 0.0
    for step in range(first, by_cohort.shape[1]):
        years = (step + 1) / STEPS_A_YEAR - age - elapsed
        u = min((duration + elapsed + years / 2) * per_term, 1.0)
        log_hazard = (1 - share) * by_cohort[cohort, step] + share * by_cohort[cohort + 1, step]
        log_hazard += initial * (1 - u * u * (3 - 2 * u))
        for curve in range(len(curves)):
            log_hazard += effects[curve] * curves[curve, step]
        hazard = math.exp(min(log_hazard, 20.0))
        force = hazard + interest
        lived, paid = years * _mean_survival(hazard * years), years * _mean_survival(force * years)
        first_year += hazard * max(min(years, 1 - elapsed), 0.0)
        expectancy, annuity = expectancy + alive * lived, annuity + discounted * paid
        alive, discounted, elapsed = alive * (1 - hazard * lived), discounted * (1 - force * paid), elapsed + years
    return -math.expm1(-first_year), expectancy, annuity


@njit(error_model="numpy", fastmath={"contract"})
def _mean_survival(x: float) -> float:
    """(1 − exp(−x)) / x. The series is far quicker, holds at zero, and is exact to nine places."""
    if abs(x) > 0.3:
        return -math.expm1(-x) / x
    total = 0.0
    for coefficient in _SERIES:
        total = total * x + coefficient
    return total
