"""What an answer is, and the turns of phrase that answers share."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date

from portmort_pipeline.cautions import Figure
from portmort_pipeline.checks.check import WARNING
from portmort_pipeline.report.reliability import WITHHELD, reasons
from portmort_pipeline.report.results import Results
from portmort_pipeline.store.tables import INFO


@dataclass(frozen=True)
class Answer:
    words: str
    figures: tuple[Figure, ...] = ()  # whose cautions belong beside it
    level: str = INFO
    detail: str = ""  # for the actuary: the trustees' summary leaves it out

    @classmethod
    def unknown(cls, results: Results, *figures: Figure) -> "Answer":
        return cls("Not known.", figures, WARNING, " ".join(reasons(results["reliability"], figures, WITHHELD)))


def long_date(day: date) -> str:
    return f"{day.day} {day:%B %Y}"


def listed(phrases: Iterable[str]) -> str:
    *first, last = phrases
    return f"{', '.join(first)} and {last}" if first else last


def counted(number: float, one: str, several: str) -> str:
    return f"{number:,.0f} {one if round(number) == 1 else several}"


def against_chance(ratio: float, beyond_chance: bool) -> str:
    if beyond_chance:
        return f"That is {'higher' if ratio > 1 else 'lower'} than chance can explain."
    return "No difference shows." if round(ratio, 2) == 1 else "Chance could explain the difference."
