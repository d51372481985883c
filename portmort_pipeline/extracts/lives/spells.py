"""The people behind an extract's policies."""

from dataclasses import dataclass, field
from datetime import date

import pandas as pd

from portmort_pipeline.extracts.validation import Validated


@dataclass(frozen=True)
class Revaluation:
    """The yearly rate at which pensions that have ended are brought up to today's money."""

    rate: float = 0
    low: float = 0  # the range that the evidence leaves open
    high: float = 0
    lag: float = (
        0  # years of increases missed beyond the time since the end: +½ just after a yearly rise, −½ before one
    )
    finding: str = ""


@dataclass(frozen=True)
class Lives:
    """`spells` has a row for each unbroken spell: life_id, entry_date, exit_date, died and the life's details.

    A life's `amount` is the pension that it had when last observed.
    """

    spells: pd.DataFrame = field(repr=False)
    extract_date: date
    factors: tuple[str, ...] = ()
    reconciliation: pd.DataFrame = field(default_factory=pd.DataFrame)
    notes: tuple[str, ...] = ()
    policy_lives: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False)
    merges: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False)
    validated: Validated | None = field(default=None, repr=False)  # delays are seen in policies, not lives
    payments: pd.DataFrame | None = field(default=None, repr=False)  # of lives whose policies differ in their dates
    escalation: pd.DataFrame | None = field(default=None, repr=False)  # life_id, escalation_rate and life_share
    revaluation: Revaluation = field(default_factory=Revaluation, repr=False)
