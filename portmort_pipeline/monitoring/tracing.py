"""Each member's probability of being dead, and what is at stake: the list that tracing should start from."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from portmort_pipeline.basis.bases import ValuationBasis
from portmort_pipeline.basis.members import DEAD, IS_SUSPENDED, Members
from portmort_pipeline.findings import Finding, Owner

_LIST_SHARES = (0.01, 0.05, 0.2, 1.0)
_FEWEST_LIVES = 5  # the total of fewer could give away one person's pension


def tracing_list(basis: ValuationBasis, members: Members, ids: pd.DataFrame) -> pd.DataFrame:
    """`ids` has a row for each life, indexed by `life_id`."""
    rows, parts = members.rows, members.parts
    values = basis.estimate.values(basis.points(parts)).annuity_factor[0] * parts["part_pension"]
    reserves, in_money = (
        np.bincount(pd.factorize(parts["life_id"])[0], values),
        1 if members.amounts is not None else np.nan,
    )
    table = ids.reindex(rows["life_id"]).assign(
        probability_dead=rows[DEAD].to_numpy(),
        pension=members.pensions * in_money,
        reserve=reserves * in_money,
        suspended=rows[IS_SUSPENDED].to_numpy(),
    )
    return table.iloc[np.argsort(-rows[DEAD].to_numpy() * reserves, kind="stable")].reset_index(drop=True)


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
