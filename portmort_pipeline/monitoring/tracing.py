"""Each member's probability of being dead, and what is at stake: the list that tracing should start from."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from portmort_pipeline.basis.actual_expected import FEWEST_LIVES
from portmort_pipeline.basis.bases import ValuationBasis
from portmort_pipeline.basis.members import DEAD, IS_SUSPENDED, Members
from portmort_pipeline.dates import Floats, Ints
from portmort_pipeline.findings import Finding, Owner

_VALUED_AT_ONCE = 200_000
_LIST_SHARES = (0.01, 0.05, 0.2, 1.0)


def tracing_list(basis: ValuationBasis, members: Members, policies: pd.DataFrame, audit: pd.DataFrame) -> pd.DataFrame:
    """`audit` is the table `policy_lives`. The ids are copied only once, as a large portfolio has millions."""
    dead, reserves = members.rows[DEAD].to_numpy(), _reserves(basis, members)
    order, in_money = np.argsort(-dead * reserves, kind="stable"), 1 if members.amounts is not None else np.nan
    places = _largest_policies(policies, audit)[members.rows["life_id"].to_numpy()[order]]
    table = policies.filter(["policy_id", "client_id", "row"]).take(places).reset_index(drop=True)
    return table.assign(
        probability_dead=dead[order],
        pension=members.pensions[order] * in_money,
        reserve=reserves[order] * in_money,
        suspended=members.rows[IS_SUSPENDED].to_numpy()[order],
    )


def _reserves(basis: ValuationBasis, members: Members) -> Floats:
    parts, values = members.parts, []
    for first in range(0, len(parts), _VALUED_AT_ONCE):
        values.append(basis.estimate.values(basis.points(parts[first : first + _VALUED_AT_ONCE])).annuity_factor[0])
    return np.bincount(pd.factorize(parts["life_id"])[0], np.concatenate(values) * parts["part_pension"])


def _largest_policies(policies: pd.DataFrame, audit: pd.DataFrame) -> Ints:
    """Return the place of each life's largest policy in payment, by its life_id."""
    life_ids = audit["life_id"].to_numpy(np.int64, na_value=0)
    amounts = policies["amount"].fillna(0).to_numpy() if "amount" in policies else np.zeros(len(policies))
    order = np.lexsort((amounts, audit["in_last_pension"].to_numpy(), life_ids))
    return order[np.searchsorted(life_ids[order], np.arange(life_ids.max() + 1), side="right") - 1]


def tracing_totals(tracing: pd.DataFrame) -> pd.DataFrame:
    """Return what tracing would find, down to several depths of the list."""
    lives = np.round(np.multiply(_LIST_SHARES, len(tracing))).astype(int)
    dead = tracing["probability_dead"]
    found = {"deaths": dead, "pension": dead * tracing["pension"], "reserve": dead * tracing["reserve"]}
    totals = pd.DataFrame({name: each.cumsum().to_numpy()[lives - 1] for name, each in found.items()})
    return totals.assign(top_share=_LIST_SHARES, lives=lives)[lives >= FEWEST_LIVES]


def members_to_trace(tracing: pd.DataFrame) -> Iterator[Finding]:
    if len(dead := tracing["probability_dead"][tracing["suspended"]]):
        words = "Suspended pensions: {lives:,}, with about {deaths:,.0f} of those members taken to be dead."
        facts = {"lives": len(dead), "deaths": dead.sum()}
        advice = "Trace them. They are marked in tracing.csv."
        yield Finding("suspended_members", words, words, facts=facts, advice=advice, owner=Owner.ADMINISTRATOR)
