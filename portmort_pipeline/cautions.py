"""The kinds of figure that portmort gives, and warnings that know which of them they bear on."""

from collections.abc import Iterable
from enum import StrEnum
from typing import Self


class Figure(StrEnum):
    HAZARD = "hazard"
    DELAY = "delay"
    NOWCAST = "nowcast"
    UNREPORTED_PENSION = "unreported_pension"
    EXCESS = "excess"  # deaths against normal, and shocks
    MODELS = "models"
    IMPROVEMENTS = "improvements"  # and the time level
    AE_BY_LIVES = "actual_expected_by_lives"
    AE_BY_AMOUNTS = "actual_expected_by_amounts"
    BASIS = "basis"  # the papers' rates, life expectancies and annuity factors
    RESERVE = "reserve"
    CREDIBILITY = "credibility"  # the headline basis, and the reserves on it and on the tables


EVERY_FIGURE = frozenset(Figure)
RECENT = frozenset({Figure.NOWCAST, Figure.UNREPORTED_PENSION, Figure.EXCESS})
VALUES = frozenset({Figure.BASIS, Figure.RESERVE})
ACTUAL_EXPECTED = frozenset({Figure.AE_BY_LIVES, Figure.AE_BY_AMOUNTS})
RESERVES = frozenset({Figure.RESERVE, Figure.CREDIBILITY})
FITTED = VALUES | ACTUAL_EXPECTED | {Figure.MODELS, Figure.IMPROVEMENTS, Figure.CREDIBILITY}
BY_AMOUNT = VALUES | {Figure.AE_BY_AMOUNTS, Figure.UNREPORTED_PENSION, Figure.CREDIBILITY}


class Caution(str):
    """Plain text to a notebook. The pipeline marks `figures` with it, or shows it in place of those it `withholds`.

    Where there is room for only a sentence, the `finding` is shown without the `advice`.
    """

    finding: str
    advice: str
    figures: frozenset[Figure]
    withholds: bool

    def __new__(cls, finding: str, figures: Iterable[Figure] = (), withholds: bool = False, advice: str = "") -> Self:
        caution = super().__new__(cls, f"{finding} {advice}" if advice else finding)
        caution.finding, caution.advice = finding, advice
        caution.figures, caution.withholds = frozenset(figures), withholds
        return caution

    def on(self, figures: Iterable[Figure]) -> "Caution":
        """The same words, for other figures."""
        return Caution(self.finding, figures, self.withholds, self.advice)
