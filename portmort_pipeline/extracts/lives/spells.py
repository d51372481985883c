"""The people behind an extract's policies."""

from dataclasses import dataclass, field
from datetime import date
from typing import Annotated

import pandas as pd

from portmort_pipeline.extracts.validation import Validated
from portmort_pipeline.findings import UNSTORED, Result


@dataclass(frozen=True)
class Revaluation:
    """The yearly rate at which pensions that have ended are brought up to today's money."""

    rate: float = 0
    low: float = 0  # the range that the evidence leaves open
    high: float = 0
    # The years of increases missed beyond the time since the end: +½ just after a yearly rise, and −½ just before.
    lag: float = 0
    description: str = ""


@dataclass(frozen=True)
class Lives(Result):
    """`spells` has a row for each unbroken spell: life_id, entry_date, exit_date, died and the life's details.

    A life's `amount` is the pension that it had when last observed.
    """

    spells: Annotated[pd.DataFrame, "lives"] = field(repr=False)
    extract_date: date
    factors: tuple[str, ...] = ()
    reconciliation: pd.DataFrame = field(default_factory=pd.DataFrame)
    policy_lives: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False)
    merges: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False)
    # Delays are seen in policies, not lives.
    validated: Annotated[Validated | None, UNSTORED] = field(default=None, repr=False)
    payments: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False)  # of lives whose policies differ in dates
    escalation: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False)  # life_id, escalation_rate, life_share
    revaluation: Revaluation = field(default_factory=Revaluation, repr=False)
