"""How surprising a finding is, where many dates or groups were examined for it."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import bdtrc

from portmort_pipeline.dates import Floats

RARE = 3.0  # a surprise that sound data give once in a thousand extracts


def surprise(chance: ArrayLike, tests: int = 1) -> Floats:
    """Minus log10 of the chance of such a finding in any of so many tests."""
    return -np.log10(np.clip(np.nan_to_num(np.asarray(chance, dtype=float), nan=1) * max(tests, 1), 1e-300, 1))


def chance_of_so_many(count: ArrayLike, trials: ArrayLike, share: ArrayLike) -> Floats:
    """Binomial, and exact."""
    return bdtrc(np.asarray(count, dtype=np.int64) - 1, np.asarray(trials, dtype=np.int64), np.asarray(share, float))


def chance_of_a_heap(deaths: Floats, at_risk: Floats, other_deaths: Floats, others: Floats, least: float) -> Floats:
    """That the first group has so many of the deaths. It is 1 unless their rate is `least` times the others'."""
    chance = chance_of_so_many(deaths, deaths + other_deaths, at_risk / np.maximum(at_risk + others, 1))
    return np.where(deaths * others > least * other_deaths * at_risk, chance, 1.0)
