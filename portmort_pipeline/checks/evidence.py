"""What a check is, and the evidence that it puts forward for judgement."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

from portmort_pipeline.cautions import Caution, Figure

ERROR, WARNING = "error", "warning"


@dataclass(frozen=True)
class Check:
    name: str
    description: str
    bears_on: frozenset[Figure] = frozenset()  # the figures that a failure marks
    mark: str = ""  # the sentence shown beside them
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
    tested: bool = True
    latest: date | None = None  # of the faults found, if they have dates
    bears_on: frozenset[Figure] | None = None  # if fewer than the check's

    @property
    def caution(self) -> Caution:
        return Caution(self.check.mark, self.check.bears_on if self.bears_on is None else self.bears_on)


def about(expected: float) -> str:
    return f"about {expected:,.0f} were expected" if expected >= 1.5 else "about 1 or none was expected"


def not_tested(check: Check, reason: str) -> list[Evidence]:
    return [Evidence(check, [], 0, [], "", f"Not tested: {reason}.", tested=False)]
