"""Follow each member from their age to the last. Every reserve, factor and cash flow is a sum over this."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numba import njit, prange

from portmort_pipeline.dates import Floats
from portmort_pipeline.valuation.grid import DURATIONS, DURATIONS_A_YEAR, LAST_AGE, STEPS_A_YEAR

VALUE_COLUMNS = ["q", "life_expectancy", "annuity_factor"]
_SERIES = tuple((-1) ** power / math.factorial(power + 1) for power in range(7, -1, -1))
_BLOCK = 64  # members to a task. It is fixed, so that sums do not depend on the number of threads


@dataclass(frozen=True)
class Hazards:
    """The log hazard of some members in each step of age, in each of several cases. It is the sum of four parts."""

    ages: Floats  # of the members
    by_cohort: Floats  # cohorts × steps
    cohorts: Floats  # each member's place among those, which may be between two
    by_age: Floats  # cases × steps
    effects: Floats  # cases × members × 2, which multiply the fades
    fades: Floats  # 2 × steps
    selection: Floats  # cases × DURATIONS
    durations: Floats  # each member's years since commencement

    def present(self) -> Floats:
        """Return each member's hazard now, in the first case."""
        steps = (self.ages * STEPS_A_YEAR).astype(np.int64).clip(0, self.by_age.shape[1] - 1)
        log_hazards = self.by_cohort[self.cohorts.round().astype(np.int64), steps] + self.by_age[0, steps]
        log_hazards += (self.effects[0] * self.fades.T[steps]).sum(axis=1)
        return np.exp(log_hazards + np.interp(self.durations, DURATIONS, self.selection[0]))

    def yearly(self) -> "Hazards":
        """Value in steps of a year, which is quicker, and close enough for the ratio of one case to another."""
        steps = {name: getattr(self, name) for name in ("by_cohort", "by_age", "fades")}
        return replace(self, **{name: each.reshape(len(each), LAST_AGE, -1).mean(2) for name, each in steps.items()})


class Values(NamedTuple):
    """Each is cases × members, but for `payments`. Annuities are continuous."""

    q: Floats
    life_expectancy: Floats
    annuity_factor: Floats
    duration: Floats  # the mean time of the payments, weighted by their present values
    payments: Floats  # cases × years from now: the pensions expected to be paid, not discounted


def follow(hazards: Hazards, pensions: Floats, escalation: Floats, discount_rate: float) -> Values:
    """Value each member.

    Each pension rises smoothly at its yearly rate of `escalation`, and its annuity factor includes that.
    """
    cases, count = len(hazards.by_age), len(hazards.ages)
    values, payments = np.empty((4, cases, count)), np.zeros((cases, count // _BLOCK + 1, LAST_AGE + 1))
    by_cohort = np.vstack([hazards.by_cohort, hazards.by_cohort[-1]])
    parts = by_cohort, hazards.cohorts, hazards.by_age, hazards.effects, hazards.fades, hazards.selection
    given = np.clip(hazards.ages, 0, LAST_AGE - 1), pensions, np.log1p(escalation), *parts, hazards.durations
    _follow(*(np.array(each, float, order="C") for each in given), math.log1p(discount_rate), values, payments)
    return Values(values[0], values[1], values[2], values[3], payments.sum(axis=1)[:, :LAST_AGE])


@njit(parallel=True, cache=True, error_model="numpy")
def _follow(
    ages: Floats,
    pensions: Floats,
    growth: Floats,
    by_cohort: Floats,
    cohorts: Floats,
    by_age: Floats,
    effects: Floats,
    fades: Floats,
    selection: Floats,
    durations: Floats,
    interest: float,
    values: Floats,
    payments: Floats,
) -> None:
    cases, blocks, _ = payments.shape
    steps_a_year = by_age.shape[1] // LAST_AGE
    for task in prange(cases * blocks):
        case, block = divmod(np.int64(task), blocks)
        for i in range(block * _BLOCK, min((block + 1) * _BLOCK, len(ages))):
            cohort, share = int(cohorts[i]), cohorts[i] % 1
            alive, discounted, expected = 1.0, 1.0, pensions[i]
            elapsed = first_year = expectancy = annuity = timed = 0.0
            for step in range(int(ages[i] * steps_a_year), by_age.shape[1]):
                years = (step + 1) / steps_a_year - ages[i] - elapsed
                log_hazard = (1 - share) * by_cohort[cohort, step] + share * by_cohort[cohort + 1, step]
                log_hazard += by_age[case, step] + effects[case, i, 0] * fades[0, step]
                log_hazard += effects[case, i, 1] * fades[1, step]
                place = (durations[i] + elapsed + years / 2) * DURATIONS_A_YEAR
                if place < selection.shape[1] - 1:
                    below = int(place)
                    log_hazard += selection[case, below] * (1 - place % 1) + selection[case, below + 1] * (place % 1)
                hazard = math.exp(min(log_hazard, 20.0))
                decline, force = hazard - growth[i], hazard - growth[i] + interest
                lived, paid = years * _mean_survival(hazard * years), years * _mean_survival(force * years)
                due = years * _mean_survival(decline * years) if growth[i] else lived

                year = int(elapsed)
                in_year = min(years, year + 1 - elapsed)
                due_in_year = in_year * _mean_survival(decline * in_year) if in_year < years else due
                payments[case, block, year] += expected * due_in_year
                payments[case, block, year + 1] += expected * (due - due_in_year)
                expected *= 1 - decline * due
                first_year += hazard * in_year * (year == 0)
                expectancy, annuity = expectancy + alive * lived, annuity + discounted * paid
                timed += discounted * paid * (elapsed + paid / 2)
                alive, discounted = alive * (1 - hazard * lived), discounted * (1 - force * paid)
                elapsed += years
            values[0, case, i], values[1, case, i] = -math.expm1(-first_year), expectancy
            values[2, case, i], values[3, case, i] = annuity, timed / annuity


@njit(error_model="numpy", fastmath={"contract"})
def _mean_survival(x: float) -> float:
    """Return (1 − exp(−x)) / x. The series is far quicker, holds at zero, and is exact to nine places."""
    if abs(x) > 0.3:
        return -math.expm1(-x) / x
    total = 0.0
    for coefficient in _SERIES:
        total = total * x + coefficient
    return total
