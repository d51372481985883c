"""Each member's probability of being dead, and what is at stake: the list that tracing should start from."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import expit

from portmort_pipeline.basis.bases import ValuationBasis
from portmort_pipeline.basis.members import SUSPENDED_DEAD, Members
from portmort_pipeline.dates import DAYS_IN_YEAR, Floats, to_days
from portmort_pipeline.findings import Finding, Owner
from portmort_pipeline.nowcasting.delay import Delay
from portmort_pipeline.nowcasting.late_reports import levels_of

_DELAYS = np.array([0, 30, 91, 183, 365, 730, 1096, 1461, 1827])  # days
_AGEING = 0.1  # the yearly rise in the log hazard
_LIST_SHARES = (0.01, 0.05, 0.2, 1.0)
_FEWEST_LIVES = 5  # the total of fewer could give away one person's pension


def tracing_list(
    basis: ValuationBasis, members: Members, delay: Delay, deaths: float, ids: pd.DataFrame
) -> pd.DataFrame:
    """Share out the unreported `deaths`. `ids` has a row for each life, indexed by `life_id`."""
    rows, parts = members.rows, members.parts
    values, (owners, _) = basis.estimate.values(basis.points(parts)), pd.factorize(parts["life_id"])
    reserves = np.bincount(owners, values.annuity_factor[0] * parts["part_pension"])
    hazards = -np.log1p(-np.bincount(owners, values.q[0] * parts["life_share"]).clip(max=0.9))
    known = rows[SUSPENDED_DEAD].to_numpy() if SUSPENDED_DEAD in rows else np.zeros(len(rows))
    odds = _odds(hazards, members.day - to_days(rows["commencement_date"]), delay) * _slowness(rows, delay)
    probabilities = known.copy()
    probabilities[known == 0] = _scaled(odds[known == 0], deaths - known.sum())

    in_money = 1 if members.amounts is not None else np.nan
    table = ids.reindex(rows["life_id"]).reset_index(drop=True)
    table = table.assign(
        probability_dead=probabilities,
        pension=members.pensions * in_money,
        reserve=reserves * in_money,
        suspended=known > 0,
    )
    return table.iloc[np.argsort(-probabilities * reserves, kind="stable")].reset_index(drop=True)


def _odds(hazards: Floats, days_in_payment: Floats, delay: Delay) -> Floats:
    """Return ∫ μ (1 − ρ) over the chance of having lived from then until now. `hazards` are for the coming year."""
    share, odds, since = delay.share_of_all_deaths.values, np.zeros(len(hazards)), np.zeros(len(hazards))
    for opens, closes in pairwise(_DELAYS):
        waiting = 1 - share[np.arange(opens + 1, closes + 1).clip(max=len(share) - 1)].mean()
        years = (days_in_payment.clip(opens, closes) - opens) / DAYS_IN_YEAR
        within = hazards * np.exp(-_AGEING * (0.5 + (opens + closes) / 2 / DAYS_IN_YEAR)) * years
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
    log_odds = np.log(odds + 1e-30)
    return expit(
        log_odds + brentq(lambda shift: expit(log_odds + shift).sum() - min(total, len(odds) / 2), -99, 99, xtol=1e-6)
    )


def tracing_totals(tracing: pd.DataFrame) -> pd.DataFrame:
    """Return what tracing would find, down to several depths of the list."""
    lives = np.round(np.multiply(_LIST_SHARES, len(tracing))).astype(int)
    dead = tracing["probability_dead"]
    found = {"deaths": dead, "pension": dead * tracing["pension"], "reserve": dead * tracing["reserve"]}
    totals = pd.DataFrame({name: each.cumsum().to_numpy()[lives - 1] for name, each in found.items()})
    return totals.assign(top_share=_LIST_SHARES, lives=lives)[lives >= _FEWEST_LIVES]


def members_to_trace(tracing: pd.DataFrame) -> Iterator[Finding]:
    if len(dead := tracing["probability_dead"][tracing["suspended"]]):
        words = "Suspended pensions: {lives:,}, with about {deaths:,.0f} of those members taken to be dead."
        facts = {"lives": len(dead), "deaths": dead.sum()}
        advice = "Trace them. They are marked in tracing.csv."
        yield Finding("suspended_members", words, words, facts=facts, advice=advice, owner=Owner.ADMINISTRATOR)
