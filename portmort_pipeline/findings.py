"""What an analysis has to tell the user, as data; and the result of a step, which carries it."""

from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass, field
from enum import StrEnum
from typing import Any

from portmort_pipeline.errors import NotApplicable
from portmort_pipeline.wording import Style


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
PAPERS_VALUES = frozenset({Figure.BASIS, Figure.RESERVE})
VALUES = PAPERS_VALUES | {Figure.CREDIBILITY}
RESERVES = frozenset({Figure.RESERVE, Figure.CREDIBILITY})
ACTUAL_EXPECTED = frozenset({Figure.AE_BY_LIVES, Figure.AE_BY_AMOUNTS})
FITTED = VALUES | ACTUAL_EXPECTED | {Figure.MODELS, Figure.IMPROVEMENTS}
BY_AMOUNT = VALUES | {Figure.AE_BY_AMOUNTS, Figure.UNREPORTED_PENSION}

Doubt = dict[Figure, float]  # how far out each figure could be, as a share of itself
_VALUE_ELASTICITY = 0.4  # mortality 10% lighter adds about 4% to a pensioner's annuity, and less if it is discounted


def doubt_on(figures: Iterable[Figure], share: float = 1) -> Doubt:
    """Return the same doubt on each figure.

    With no `share`, the size is not known, and the figures could be wholly wrong.
    """
    return dict.fromkeys(sorted(figures), float(share))


def doubt_in_mortality(share: float, figures: Iterable[Figure] = FITTED | RECENT | {Figure.HAZARD}) -> Doubt:
    """Return what an error of this share in the level of mortality would do to the figures."""
    return {figure: float(share) * (_VALUE_ELASTICITY if figure in VALUES else 1) for figure in sorted(figures)}


class Owner(StrEnum):
    ADMINISTRATOR = "administrator"
    ACTUARY = "actuary"
    NOBODY = "nobody"


class Level(StrEnum):
    """The levels of a finding, in order of rank."""

    BLOCKED = "blocked"  # no mortality is calculated
    ALARM = "alarm"  # mortality itself has moved
    WARNING = "warning"  # a leading figure is marked
    WITHHELD = "withheld"
    ACTION = "action"  # someone should act, but the leading figures stand
    NOTE = "note"  # portmort has dealt with it
    ROUTINE = "routine"  # it only says what was done


@dataclass(frozen=True)
class Finding:
    """The wordings and the advice are templates for the `facts`. Users' text goes in those, and never in a template.

    Trustees are told only of what bears on a figure or raises an alarm, so other findings need no wording for them.
    """

    kind: str
    for_actuary: str
    for_trustees: str = ""
    _: KW_ONLY
    facts: dict[str, Any] = field(default_factory=dict)
    advice: str = ""
    owner: Owner = Owner.NOBODY
    doubt: Doubt = field(default_factory=dict)
    withholds: frozenset[Figure] = frozenset()
    level: Level = Level.NOTE  # at the least: ranking raises it

    def __post_init__(self) -> None:
        if (self.doubt or self.withholds) and not self.for_trustees:
            raise TypeError(f"The finding {self.kind} bears on a figure, and so needs a wording for trustees")

    @classmethod
    def routine(cls, kind: str, description: str) -> "Finding":
        return cls(kind, "{description}", facts={"description": description}, level=Level.ROUTINE)

    @classmethod
    def of(cls, reason: NotApplicable) -> "Finding":
        """Return why an analysis does not apply. The error holds a finding, if trustees should be told the cause."""
        if isinstance(given := reason.args[0], Finding):
            return given
        return cls("does_not_apply", "{reason}", "The records are not enough to give this.", facts={"reason": given})

    def told(self, style: Style) -> str:
        """Return the actuary's wording, with the advice."""
        return style.fill(f"{self.for_actuary} {self.advice}".rstrip(), self.facts)

    def __str__(self) -> str:
        return self.told(Style())


UNSTORED = "unstored"


@dataclass(frozen=True, kw_only=True)
class Result:
    """What a step returns. Each data frame is stored as the table of its name, or of the name that annotates it.

    A field annotated with UNSTORED is for notebooks, and is None in a result that has been read back.
    """

    findings: tuple[Finding, ...] = field(default=(), repr=False)

    @property
    def notes(self) -> tuple[str, ...]:
        return tuple(map(str, self.findings))
