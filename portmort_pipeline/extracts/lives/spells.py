"""The people behind an extract's policies: their spells, and the periods between changes in their pensions."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import Annotated

import numpy as np
import pandas as pd

from portmort_pipeline.dates import Floats, closing_day, day_number, decimal_years, is_in_force, to_dates, to_days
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
    suspended_lives: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False)
    suspension_endings: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False)


# Cut spells wherever a life's pension or factors change.
#
# A life can buy a second policy only by living to it. Counted from the first entry, that policy would make large
# pensions, and the factor levels that come with them, look healthy.


def periods(lives: Lives, by: Sequence[str] | None = None) -> pd.DataFrame:
    """Return a table like `spells`, with the details that held at the time and every pension in today's money.

    `by` names the details to follow; the default is all.
    """
    spells = lives.spells
    followed = [name for name in ("amount", *lives.factors) if name in spells and (by is None or name in by)]
    if lives.revaluation.rate and "amount" in spells:
        last_exit = spells.groupby("life_id")["exit_date"].transform("max")
        spells = spells.assign(amount=spells["amount"] * _increases(last_exit, lives))
    payments = lives.payments
    if payments.empty or not followed:
        return spells
    payments = payments.reindex(columns=["life_id", "entry_date", "exit_date", *followed])  # amounts may all be blank
    if lives.revaluation.rate and "amount" in payments:
        payments = payments.assign(amount=payments["amount"] * _increases(payments["exit_date"], lives))

    changing = spells["life_id"].isin(payments["life_id"])
    last = spells[changing].drop_duplicates("life_id", keep="last").set_index("life_id")
    cut = _joined(_between_changes(payments[payments["life_id"].isin(last.index)], followed), followed)
    own = last.loc[cut["life_id"]].reset_index()
    cut = own.assign(**cut, died=own["died"] & (cut["exit_date"] == own["exit_date"]))
    return pd.concat([spells[~changing], cut]).sort_values("life_id", kind="stable", ignore_index=True)


def with_commencements(lives: Lives) -> pd.DataFrame:
    """Return the periods, each with the date of its life's first entry."""
    table = periods(lives)
    return table.assign(commencement_date=table.groupby("life_id")["entry_date"].transform("min"))


def in_force(table: pd.DataFrame, end_day: int) -> pd.DataFrame:
    """Return the latest row of each life that is in force at `end_day`."""
    exits = to_days(table["exit_date"])
    begun = to_days(table["entry_date"]) < closing_day(exits, end_day)
    is_latest = ~table["life_id"][begun].duplicated(keep="last")
    return table[begun][is_latest & is_in_force(exits, table["died"].to_numpy(), end_day)[begun]]


def _increases(last_paid: pd.Series, lives: Lives) -> Floats:
    """Return the factor that brings each pension up to today's money.

    A pension stops rising when it ends, which alone would make the dead look poorer than the living.
    """
    ended, today = to_days(last_paid), day_number(lives.extract_date)
    if len(censored := to_days(lives.spells["exit_date"])[~lives.spells["died"]]):
        today = closing_day(censored, today)
    years = decimal_years(today) - decimal_years(ended) + lives.revaluation.lag
    return (1 + lives.revaluation.rate) ** np.where(ended < today - 1, years, 0)


def _between_changes(payments: pd.DataFrame, followed: list[str]) -> pd.DataFrame:
    """Return a row for each stretch in which no payment starts or stops.

    Factors come from the largest, or the latest.
    """
    life, entry, exit_ = payments["life_id"].to_numpy(), to_days(payments["entry_date"]), to_days(payments["exit_date"])
    first_day, span = entry.min(initial=0), exit_.max(initial=0) - entry.min(initial=0) + 1
    edges, places = np.unique([life * span + days - first_day for days in (entry, exit_)], return_inverse=True)
    opens, stretches = places[0], places[1] - places[0]
    stretch = np.repeat(opens - (np.cumsum(stretches) - stretches), stretches) + np.arange(stretches.sum())
    paying = payments.iloc[np.repeat(np.arange(len(payments)), stretches)].set_axis(stretch)

    factors = [name for name in followed if name != "amount"]
    ranked = paying.sort_values([*paying.filter(["amount"]), "entry_date", *factors], na_position="first")
    table = ranked[~ranked.index.duplicated(keep="last")].sort_index()[["life_id", *factors]]
    for name, step in (("entry_date", 0), ("exit_date", 1)):
        table[name] = to_dates(edges[table.index + step] % span + first_day)
    if "amount" in followed:
        amount = paying["amount"].groupby(level=0).sum(min_count=1).round(6)
        # Many systems clear the amount of a policy that has been replaced.
        table["amount"] = amount.where(amount > 0).groupby(table["life_id"]).bfill().fillna(amount)
    return table.reset_index(drop=True)


def _joined(table: pd.DataFrame, followed: list[str]) -> pd.DataFrame:
    """Join consecutive stretches that have the same amount and factors."""
    details, before = table[["life_id", *followed]], table[["life_id", *followed]].shift()
    same = ((details == before) | (details.isna() & before.isna())).all(axis=1)
    opens = ~same | (table["entry_date"] != table["exit_date"].shift())
    exits = table["exit_date"][opens.shift(-1, fill_value=True)].to_numpy()
    return table[opens].assign(exit_date=exits).reset_index(drop=True)
