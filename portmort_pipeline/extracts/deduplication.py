"""Merge policies into lives, each with one or more unbroken spells of observation."""

from dataclasses import dataclass, field
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from portmort_pipeline.dates import day_number, to_dates, to_days
from portmort_pipeline.extracts.layout import Matching
from portmort_pipeline.extracts.matching import Matches, match_lives, placeholder_ids
from portmort_pipeline.extracts.reconciliation import EXCLUDED, SPELLS, Stage, reconcile
from portmort_pipeline.extracts.validation import Validated
from portmort_pipeline.options import parse_options

DAYS_BETWEEN_DATES_OF_ONE_DEATH = 31


@dataclass(frozen=True)
class Lives:
    """`spells` has a row for each unbroken spell: life_id, entry_date, exit_date, died and the life's details."""

    spells: pd.DataFrame = field(repr=False)
    extract_date: date
    factors: tuple[str, ...] = ()
    reconciliation: pd.DataFrame = field(default_factory=pd.DataFrame)
    notes: tuple[str, ...] = ()
    policy_lives: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False)
    merges: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False)
    _validated: Validated | None = field(default=None, repr=False)  # delays are seen in policies, not lives


def deduplicate(validated: Validated, **settings: Any) -> Lives:
    """Merge the policies of one person, known by id or by name. The keywords are `match_keys` and `most_policies`.

    Models assume independent lives: a person with three policies would otherwise die three times.
    A life that is dead on one policy and in force on another is excluded, and counted in the reconciliation.
    """
    policies, matching = validated.policies, parse_options(Matching, settings)
    matches = match_lives(policies, matching)
    extract_day = day_number(validated.extract_date)
    cover = pd.DataFrame(
        {
            "life": matches.life,
            "entry": to_days(policies["entry_date"]),
            "exit": to_days(policies["exit_date"]),
            "dead": (policies["status"] == "dead").to_numpy(),
        },
        index=policies.index,
    )
    cover, removed = _without_conflicts(cover, extract_day)

    spells = _unite(cover)
    merged_deaths = cover["dead"].sum() - spells["died"].sum()
    removed.append(Stage("merged into another record of the same life", len(cover) - len(spells), merged_deaths))
    empty = spells["exit"] == spells["entry"]
    removed.append(Stage("left out: spell of no length", empty.sum(), spells["died"][empty].sum()))
    spells = spells[~empty]
    censored = spells["died"] & (spells["exit"] == extract_day)
    removed.append(Stage("censored: death on the extract date", 0, censored.sum()))
    spells["died"] &= ~censored

    attributes = _attributes(policies.loc[cover.index], cover["life"], validated.factors, matching.most_policies)
    table, life_ids = _numbered(spells, attributes)
    account = reconcile(removed, Stage(SPELLS, len(table), table["died"].sum()))
    reconciliation = pd.concat([validated.reconciliation, account], ignore_index=True)
    audit = _audit(policies, matches, cover.index, life_ids)
    return Lives(
        table,
        validated.extract_date,
        validated.factors,
        reconciliation,
        matches.notes,
        audit,
        matches.merges,
        validated,
    )


def _without_conflicts(cover: pd.DataFrame, extract_day: int) -> tuple[pd.DataFrame, list[Stage]]:
    """Also adds `death`, the life's earliest date of death."""
    deaths = cover["exit"].where(cover["dead"]).groupby(cover["life"])
    first, last = deaths.transform("min"), deaths.transform("max")
    in_force = (~cover["dead"] & (cover["exit"] == extract_day)).groupby(cover["life"]).transform("any")
    dead_and_alive = first.notna() & in_force
    dates_disagree = (last - first > DAYS_BETWEEN_DATES_OF_ONE_DEATH) & ~dead_and_alive
    conflicts = {
        "dead on one policy and in force on another": dead_and_alive,
        f"dates of death more than {DAYS_BETWEEN_DATES_OF_ONE_DEATH} days apart": dates_disagree,
    }
    removed = [Stage(EXCLUDED + why, rows.sum(), cover["dead"][rows].sum()) for why, rows in conflicts.items()]
    return cover.assign(death=first)[~dead_and_alive & ~dates_disagree], removed


def _unite(cover: pd.DataFrame) -> pd.DataFrame:
    """Join each life's overlapping or touching periods, keeping the gaps and stopping at the death."""
    clipped = {name: np.fmin(cover[name], cover["death"]).astype(np.int64) for name in ("entry", "exit")}
    cover = cover.assign(**clipped).sort_values(["life", "entry"])
    covered_to = cover.groupby("life")["exit"].cummax()
    opens = (cover["life"] != cover["life"].shift()) | (cover["entry"] > covered_to.shift())
    closes = opens.shift(-1, fill_value=True)
    spells = cover[opens].assign(exit=covered_to[closes].to_numpy())
    return spells[["life", "entry", "exit"]].assign(died=spells["exit"] == spells["death"])


def _attributes(policies: pd.DataFrame, life: pd.Series, factors: tuple[str, ...], most_policies: int) -> pd.DataFrame:
    """A row for each life. Factors come from its largest policy, and among equals from the latest."""
    described = [name for name in ("date_of_birth", "gender", *factors) if name in policies]
    size = ["amount"] if "amount" in policies else []
    shared = life.duplicated(keep=False)
    single = policies.loc[~shared, described + size].set_axis(life[~shared])

    several = policies[shared].assign(life_id=life[shared])
    several = several.sort_values([*size, "entry_date", *described], na_position="first")
    merged = several.drop_duplicates("life_id", keep="last").set_index("life_id")[described]
    if size:
        if "policy_id" in several:  # a repeated policy counts once, at its latest known amount
            real = ~placeholder_ids(several["policy_id"], most_policies) & several["policy_id"].duplicated(keep=False)
            dated = several[real].dropna(subset="amount").sort_values(["entry_date", "exit_date", "amount"])
            repeat = dated.duplicated(["life_id", "policy_id"], keep="last") & dated["policy_id"].notna()
            several = several.drop(index=dated.index[repeat])
        merged["amount"] = several.groupby("life_id")["amount"].sum(min_count=1)
    return pd.concat([single, merged])


def _numbered(spells: pd.DataFrame, attributes: pd.DataFrame) -> tuple[pd.DataFrame, pd.Series]:
    """Number the lives in an order that comes from their content, not from their place in the file."""
    table = attributes.loc[spells["life"]].reset_index(drop=True)
    table = table.assign(
        entry_date=to_dates(spells["entry"]), exit_date=to_dates(spells["exit"]), died=spells["died"].to_numpy()
    )
    life, labels = pd.factorize(spells["life"])
    content = np.zeros(life.max(initial=-1) + 1, dtype=np.uint64)
    np.add.at(content, life, pd.util.hash_pandas_object(table, index=False).to_numpy())
    number = np.empty(len(content), dtype=np.int64)
    number[np.argsort(content)] = np.arange(1, len(content) + 1)
    table.insert(0, "life_id", number[life])
    return table.sort_values("life_id", kind="stable", ignore_index=True), pd.Series(number, labels, dtype="Int64")


def _audit(policies: pd.DataFrame, matches: Matches, agreed: pd.Index, life_ids: pd.Series) -> pd.DataFrame:
    life_id = life_ids.reindex(matches.life).reset_index(drop=True)
    outcomes = pd.array(["excluded: conflict over a death", "left out: no time observed", "in lives"], dtype="str")
    return policies.filter(["row", "policy_id"]).assign(
        life_id=life_id,
        policies=np.bincount(matches.life)[matches.life],
        matched_by=matches.matched_by,
        outcome=outcomes.take(policies.index.isin(agreed).astype(int) + life_id.notna().to_numpy()),
    )
