"""Intervals, significance and information criteria."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import bdtrc, gammainc, gammaincinv

from portmort_pipeline.dates import Floats

Z_95 = 1.959964


def poisson_interval(total: Floats, per_event: Floats) -> tuple[Floats, Floats]:
    """The Jeffreys interval for the mean of a weighted count, whose variance is `per_event` times its mean.

    With many events it is the usual normal interval. It also holds with few events, or none.
    """
    low, high = (gammaincinv(total / per_event + 0.5, tail) * per_event for tail in (0.025, 0.975))
    return np.minimum(low, total), high


def is_beyond_chance(count: float, expected: float) -> bool:
    low, high = poisson_interval(np.array(count), np.array(1.0))
    return not low <= expected <= high


def excludes_one(low: float, high: float) -> bool:
    """As the range is printed, in whole percentages, so that one shown to end at 100% is never said to exclude it."""
    return not round(low, 2) <= 1 <= round(high, 2)


def interval_of_draws(estimate: Floats | float, draws: Floats) -> tuple[Floats, Floats]:
    """Return the middle 95% of the draws, which run down the first axis, widened if need be to hold the estimate."""
    low, high = np.percentile(draws, [2.5, 97.5], axis=0)
    return np.minimum(low, estimate), np.maximum(high, estimate)


def with_interval(estimate: float, draws: Floats) -> tuple[float, float, float]:
    low, high = interval_of_draws(estimate, draws)
    return estimate, float(low), float(high)


def widened_by_chance(estimate: float, low: float, high: float, variance: float) -> tuple[float, float]:
    """The interval of a count, combined with an independent error of this variance. Each side is widened on its own."""
    chance = Z_95 * np.sqrt(variance)
    return max(estimate - float(np.hypot(estimate - low, chance)), 0), estimate + float(
        np.hypot(high - estimate, chance)
    )


def surprise(chance: ArrayLike, tests: int = 1) -> Floats:
    """Return minus log10 of the p-value, after Bonferroni's correction for so many tests. NaN stays NaN."""
    return -np.log10(np.clip(np.asarray(chance, dtype=float) * max(tests, 1), 1e-300, 1))


def chance_of_so_many(count: ArrayLike, trials: ArrayLike, share: ArrayLike) -> Floats:
    """The exact binomial probability of at least `count`."""
    return bdtrc(np.asarray(count, dtype=np.int64) - 1, np.asarray(trials, dtype=np.int64), np.asarray(share, float))


def chance_of_so_many_deaths(deaths: ArrayLike, expected: ArrayLike) -> Floats:
    """Return the Poisson probability of at least `deaths`."""
    whole = np.floor(np.asarray(deaths, dtype=float))
    return np.where(whole > 0, gammainc(whole, np.asarray(expected, dtype=float)), 1.0)


def chance_of_a_heap(deaths: Floats, at_risk: Floats, other_deaths: Floats, others: Floats, least: float) -> Floats:
    """Return the p-value of the first group's share of deaths, or 1 unless its rate is `least` times the others'."""
    chance = chance_of_so_many(deaths, deaths + other_deaths, at_risk / np.maximum(at_risk + others, 1))
    return np.where(deaths * others > least * other_deaths * at_risk, chance, 1.0)


def information_criteria(log_likelihood: float, freedom: float, lives: int) -> tuple[float, float]:
    """Return the AIC and the BIC (Shocks eq. 12)."""
    return -2 * log_likelihood + 2 * freedom, -2 * log_likelihood + freedom * float(np.log(lives))
