"""What a check is, and the evidence that it puts forward for judgement."""

from collections.abc import Sequence
from dataclasses import dataclass

ERROR, WARNING = "error", "warning"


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
