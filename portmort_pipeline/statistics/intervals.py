"""95% intervals."""

import numpy as np
from scipy.special import gammaincinv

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
    """The middle 95% of the draws, which run down the first axis, widened if need be to hold the estimate."""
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
