"""Rows that share a policy id and overlap in time are parts of one pension, or versions of it.

Rows here have the columns life, policy, entry, exit and amount, with dates as day numbers.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

# Versions differ by an increase or a correction, so their amounts are alike. Those of parts seldom are.
_ALIKE_RATIO, _RATIO_FOR_EACH_FURTHER_ROW = 1.25, 1.05
_ALIKE_AS_PARTS, _ALIKE_AS_VERSIONS = 0.3, 0.9
_ODDS_THAT_A_LATER_START_IS_A_VERSION = 20
_ROUNDING = 0.02


class Reading(NamedTuple):
    """Whether rows are added up: those that start together, and those that start on different dates."""

    same_start: bool
    later_start: bool


class PartsOrVersions(NamedTuple):
    policies: int  # that have such rows
    are_parts: bool
    reason: str
    chance_of_parts: float


def weigh_same_start(rows: pd.DataFrame, lone_amounts: pd.Series) -> PartsOrVersions:
    """`lone_amounts` are those of the policies with one row."""
    repeated = rows[rows.duplicated(["policy", "entry"], keep=False)]
    return _weigh(repeated, ["policy", "entry"], lone_amounts, prior_odds=1)


def weigh_later_start(rows: pd.DataFrame, lone_amounts: pd.Series) -> PartsOrVersions:
    """`rows` are as `resolve_same_start` leaves them."""
    starts = _starts(rows)
    overlapping = starts["policy"][starts["entry"] < starts["covered_before"]]
    repeated = starts[starts["policy"].isin(overlapping)]
    return _weigh(repeated, ["policy"], lone_amounts, prior_odds=1 / _ODDS_THAT_A_LATER_START_IS_A_VERSION)


def _weigh(rows: pd.DataFrame, key: list[str], lone_amounts: pd.Series, prior_odds: float) -> PartsOrVersions:
    groups = rows[rows["amount"] > 0].groupby(key)["amount"].agg(["size", "min", "max", "sum"]).query("size > 1")
    if groups.empty:
        return PartsOrVersions(0, prior_odds >= 1, "", 0.5)
    alike = groups["max"] <= groups["min"] * _ALIKE_RATIO * _RATIO_FOR_EACH_FURTHER_ROW ** (groups["size"] - 2)
    ratios = np.where(alike, _ALIKE_AS_PARTS / _ALIKE_AS_VERSIONS, (1 - _ALIKE_AS_PARTS) / (1 - _ALIKE_AS_VERSIONS))
    if (log_odds := np.log(ratios).sum() + np.log(prior_odds)) > 0:
        reason = "their amounts differ by more than increases would explain"
        return PartsOrVersions(len(groups), True, reason, float(expit(log_odds)))
    # A scheme may pay every pension in equal parts, so any number of alike amounts are only one piece of evidence.
    chance = float(expit(np.log(ratios).mean() + np.log(prior_odds)))
    reason = "their amounts are alike" if alike.mean() > 0.5 else "each starts later"
    if _too_small_alone(groups, lone_amounts[lone_amounts > 0]):
        reason = "only their totals are as large as other pensions"
    elif prior_odds >= 1 and (groups["max"] - groups["min"] <= _ROUNDING).sum() > max(
        len(lone_amounts), len(groups) / 2
    ):
        reason = "most pensions are in equal shares"
    else:
        return PartsOrVersions(len(groups), False, reason, chance)
    return PartsOrVersions(len(groups), True, reason, 1 - chance)


def _too_small_alone(groups: pd.DataFrame, lone_amounts: pd.Series) -> bool:
    """Whether the rows must be parts.

    They are if the largest alone is significantly below a typical pension, and the others make up most of the
    shortfall.
    """
    if min(len(groups), len(lone_amounts)) < 10:
        return False
    largest, total, lone = (np.log(each.to_numpy(float)) for each in (groups["max"], groups["sum"], lone_amounts))
    error = np.sqrt(largest.var() / len(largest) + lone.var() / len(lone))
    return bool(lone.mean() - largest.mean() > max(3 * error, (total - largest).mean() / 2))


def resolve_same_start(rows: pd.DataFrame, are_parts: bool) -> pd.DataFrame:
    """One row for the parts that end together, or for all the versions. Other columns are the largest row's.

    The latest version is the one that ends last, and among equals the largest, so the file's order does not matter.
    """
    key = ["policy", "entry", "exit"] if are_parts else ["policy", "entry"]
    details = [name for name in rows.columns if name not in ("life", "policy", "entry", "exit", "amount", "record")]
    rows = rows.assign(known=rows["amount"].notna()).sort_values(["known", "exit", "amount", *details])
    groups = rows.groupby(key, sort=False)
    whole = {"amount": groups["amount"].transform("sum", min_count=1)} if are_parts else {}
    resolved = rows.assign(exit=groups["exit"].transform("max"), **whole)
    return resolved.drop_duplicates(key, keep="last").drop(columns="known")


def resolve_later_start(rows: pd.DataFrame, are_parts: bool) -> pd.DataFrame:
    """A version is paid until the next begins, and is then `superseded`. One that ends inside another is dropped."""
    if are_parts:
        return rows.assign(superseded=False)
    starts = _starts(rows)
    starts = starts[~(starts["exit"] < starts["covered_before"])]
    starts = starts.assign(until=starts.groupby("policy")["entry"].shift(-1))[["policy", "entry", "until"]]
    rows = rows.merge(starts, on=["policy", "entry"])
    superseded = rows["until"] < rows["exit"]
    exit_ = rows["exit"].mask(superseded, rows["until"]).astype(np.int64)
    return rows.assign(exit=exit_, superseded=superseded).drop(columns="until")


def _starts(rows: pd.DataFrame) -> pd.DataFrame:
    """A row for each policy and date of entry, with the last day that its earlier starts cover."""
    starts = rows.groupby(["policy", "entry"], as_index=False).agg(exit=("exit", "max"), amount=("amount", "sum"))
    return starts.assign(covered_before=starts.groupby("policy")["exit"].cummax().groupby(starts["policy"]).shift())
