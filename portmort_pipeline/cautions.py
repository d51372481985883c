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
    BASIS = "basis"  # rates, life expectancies and annuity factors
    RESERVE = "reserve"


EVERY_FIGURE = frozenset(Figure)
RECENT = frozenset({Figure.NOWCAST, Figure.UNREPORTED_PENSION, Figure.EXCESS})
VALUES = frozenset({Figure.BASIS, Figure.RESERVE})
ACTUAL_EXPECTED = frozenset({Figure.AE_BY_LIVES, Figure.AE_BY_AMOUNTS})
FITTED = VALUES | ACTUAL_EXPECTED | {Figure.MODELS, Figure.IMPROVEMENTS}
BY_AMOUNT = VALUES | {Figure.AE_BY_AMOUNTS, Figure.UNREPORTED_PENSION}

MATERIAL_SHARE = 0.005  # of the pension: about the standard error of a large portfolio's reserve


class Caution(str):
    """Plain text to a notebook. The pipeline marks `figures` with it, or shows it in place of those it `withholds`."""

    figures: frozenset[Figure]
    withholds: bool

    def __new__(cls, text: str, figures: Iterable[Figure] = (), withholds: bool = False) -> Self:
        caution = super().__new__(cls, text)
        caution.figures, caution.withholds = frozenset(figures), withholds
        return caution
