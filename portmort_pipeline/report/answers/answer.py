"""What an answer is, and the turns of phrase that answers share."""

from dataclasses import dataclass

from portmort_pipeline.analysis.ranking import WITHHELD
from portmort_pipeline.checks.check import WARNING
from portmort_pipeline.findings import Figure
from portmort_pipeline.report.reliability import reasons
from portmort_pipeline.report.results import Results
from portmort_pipeline.tables import INFO


@dataclass(frozen=True)
class Answer:
    words: str
    figures: tuple[Figure, ...] = ()  # whose cautions belong beside it
    level: str = INFO
    detail: str = ""  # for the actuary: the trustees' summary leaves it out

    @classmethod
    def unknown(cls, results: Results, *figures: Figure) -> "Answer":
        return cls("Not known.", figures, WARNING, " ".join(reasons(results["reliability"], figures, WITHHELD)))


def against_chance(ratio: float, beyond_chance: bool) -> str:
    if beyond_chance:
        return f"That is {'higher' if ratio > 1 else 'lower'} than chance can explain."
    return "No difference shows." if round(ratio, 2) == 1 else "Chance could explain the difference."
