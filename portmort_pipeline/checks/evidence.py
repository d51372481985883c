"""What a check is, and the evidence that it puts forward for judgement."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import bdtrc

from portmort_pipeline.dates import Floats

ERROR, WARNING = "error", "warning"
RARE = 3.0  # a surprise that sound data give once in a thousand extracts


@dataclass(frozen=True)
class Check:
    name: str
    description: str
    blocking: bool = False


@dataclass(frozen=True)
class Evidence:
    """A score for each thing examined, such as each year or each model. The check expects none above the limit."""

    check: Check
    scores: Sequence[float]
    limit: float
    findings: Sequence[str]  # one for each score, told if that score fails
    remedy: str
    all_clear: str
    severity: str = WARNING


def surprise(chance: ArrayLike, tests: int = 1) -> Floats:
    """Minus log10 of the chance of such a finding in any of so many tests."""
    return -np.log10(np.clip(np.nan_to_num(np.asarray(chance, dtype=float), nan=1) * max(tests, 1), 1e-300, 1))


def chance_of_so_many(count: ArrayLike, trials: ArrayLike, share: ArrayLike) -> Floats:
    """Binomial, and exact."""
    return bdtrc(np.asarray(count, dtype=np.int64) - 1, np.asarray(trials, dtype=np.int64), np.asarray(share, float))


def about(expected: float) -> str:
    return f"about {expected:,.0f} were expected" if expected >= 1.5 else "about 1 or none was expected"


def not_tested(check: Check, reason: str) -> list[Evidence]:
    return [Evidence(check, [], RARE, [], "", f"Not tested: {reason}.")]
