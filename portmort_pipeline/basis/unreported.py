"""The dead who are still in force on the file: how many they are, and each member's probability of being one."""

from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import expit

from portmort_pipeline.basis.bases import ValuationBasis
from portmort_pipeline.basis.members import DEAD, IS_SUSPENDED, Members
from portmort_pipeline.dates import DAYS_IN_YEAR, Floats, to_days
from portmort_pipeline.nowcasting.delay import Delay
from portmort_pipeline.nowcasting.late_reports import levels_of

_DELAYS = np.array([0, 30, 91, 183, 365, 730, 1096, 1461, 1827])  # days
_AGEING = 0.1  # the yearly rise in the log hazard
_HIGHEST_HAZARD = 2


class Unreported(NamedTuple):
    """Their number or their pension, with a 95% range."""

    estimate: float = 0
    low: float = 0
    high: float = 0
    unit: str = "lives"  # or "pension"
    deaths: float = 0

    @classmethod
    def of(cls, unreported: pd.DataFrame, members: Members, delay: Delay) -> "Unreported":
        """Return those of the nowcast's table who had died by the valuation."""
        if unreported.empty or np.isnan((row := unreported.iloc[0])["deaths"]):
            return cls()
        in_money = members.amounts is not None and not np.isnan(row["pension"])
        figures = row[[("pension" if in_money else "deaths") + end for end in ("", "_low", "_high")]]
        waiting, since = 1 - delay.share_of_all_deaths.values[1:], delay.baseline.extract_day - members.day
        by_then = waiting[since:].sum() / max(waiting.sum(), 1e-9) if since > 1 else 1
        estimate, low, high = np.nan_to_num(figures.to_numpy(float)) * by_then
        return cls(estimate, low, high, "pension" if in_money else "lives", row["deaths"] * by_then)


def with_probabilities_dead(members: Members, basis: ValuationBasis, delay: Delay, deaths: float) -> Members:
    """Share out the unreported deaths, less those of the suspended, by each member's odds on this basis."""
    rows = members.rows
    hazards = np.nan_to_num(basis.estimate.hazards(basis.points(rows)).present()).clip(max=_HIGHEST_HAZARD)
    odds = _odds(hazards, members.day - to_days(rows["commencement_date"]), delay) * _slowness(rows, delay)
    probabilities, others = rows[DEAD].to_numpy(copy=True), ~rows[IS_SUSPENDED].to_numpy()
    probabilities[others] = _scaled(odds[others], deaths - probabilities.sum())
    return replace(members, rows=rows.assign(**{DEAD: probabilities}))


def _odds(hazards: Floats, days_in_payment: Floats, delay: Delay) -> Floats:
    """Return ∫ μ (1 − ρ), with each day's over the chance of having lived from then until now."""
    share, odds, since = delay.share_of_all_deaths.values, np.zeros(len(hazards)), np.zeros(len(hazards))
    for opens, closes in pairwise(_DELAYS):
        waiting = 1 - share[np.arange(opens + 1, closes + 1).clip(max=len(share) - 1)].mean()
        years = (days_in_payment.clip(opens, closes) - opens) / DAYS_IN_YEAR
        within = hazards * np.exp(-_AGEING * (opens + closes) / 2 / DAYS_IN_YEAR) * years
        odds += (waiting + 1e-9) * np.exp(since) * np.expm1(within)
        since += within
    return odds


def _slowness(rows: pd.DataFrame, delay: Delay) -> Floats | float:
    """Return how many times as long each member's death would take to be reported, where groups differ."""
    if not (delay.learned and (groups := delay.learned.groups) and groups[0].by in rows):
        return 1
    return np.exp(levels_of(rows, groups[0].by).map({each.level: each.stretch for each in groups}).fillna(0).to_numpy())


def _scaled(odds: Floats, total: float) -> Floats:
    """Return the probabilities that have this total, with their odds in the same proportions."""
    if total < 1e-6 or not len(odds):
        return np.zeros(len(odds))
    log_odds, total = np.log(odds + 1e-30), min(total, len(odds) / 2)
    return expit(log_odds + brentq(lambda shift: expit(log_odds + shift).sum() - total, -99, 99, xtol=1e-8))
