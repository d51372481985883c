"""What each life was being paid and when, whether its repeated rows are parts of a pension or versions of it.

Rows here have the columns life, policy, entry, exit and amount, with dates as day numbers.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

from portmort_pipeline.extracts.audit import Stage
from portmort_pipeline.extracts.columns.identities import numbered_ids
from portmort_pipeline.extracts.layout import ESCALATION_RATE, Matching
from portmort_pipeline.extracts.lives.matching import DAYS_BETWEEN_DATES_OF_ONE_DEATH
from portmort_pipeline.findings import BY_AMOUNT, Finding, Owner, doubt_on

# Versions differ by an increase or a correction, so their amounts are alike. Those of parts seldom are.
_ALIKE_RATIO, _RATIO_FOR_EACH_FURTHER_ROW = 1.25, 1.05
_ALIKE_AS_PARTS, _ALIKE_AS_VERSIONS = 0.3, 0.9
_ODDS_THAT_A_LATER_START_IS_A_VERSION = 20
_ROUNDING = 0.02

FACTOR = "factor:"  # before a factor's name, which may be that of a working column
_ENDED = "not in force: "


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
    """Return one row for the parts that end together, or for all the versions. Other columns are the largest row's.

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
    """Return a row for each policy and date of entry, with the last day that its earlier starts cover."""
    starts = rows.groupby(["policy", "entry"], as_index=False).agg(exit=("exit", "max"), amount=("amount", "sum"))
    return starts.assign(covered_before=starts.groupby("policy")["exit"].cummax().groupby(starts["policy"]).shift())


@dataclass(frozen=True)
class Payments:
    """`rows` add up to each life's pension at any time. Each has life, entry, exit, amount and the factors."""

    rows: pd.DataFrame
    last_amounts: pd.Series  # by life: the pension in payment when it was last observed
    last_policies: pd.Index  # those that make it up
    removed: list[Stage]
    in_force: float
    in_parts: bool  # some policy's pension is in several rows
    findings: list[Finding]


def follow_payments(
    policies: pd.DataFrame, cover: pd.DataFrame, ends: pd.DataFrame, factors: tuple[str, ...], matching: Matching
) -> Payments:
    """`cover` has each policy's life, entry, exit, amount and death; `ends` each life's last exit and state."""
    paid, records, in_parts, findings = _paid(policies, cover, ends, factors, matching)
    current = paid.loc[~paid["superseded"], ["life", "entry", "exit", "amount", "record"]]
    is_last, dead = _is_last(current, ends), current["life"].isin(cover["life"][cover["death"].notna()])
    in_force = _is_in_force(current, ends)
    never_paid = ~dead & (current["entry"] == current["exit"])
    ended = {
        "earlier version of a policy": cover["amount"].sum() - current["amount"].sum(),
        "ended by death": current["amount"][~in_force & dead & is_last].sum(),
        "commences on the extract date, or was never paid": current["amount"][never_paid].sum(),
        "ceased": current["amount"][~in_force & ~never_paid & ~(dead & is_last)].sum(),
    }
    return Payments(
        paid.drop(columns=["superseded", "record"])[paid["exit"] > paid["entry"]],
        current["amount"][is_last].groupby(current["life"]).sum(min_count=1).round(6),
        records.index[records.isin(current["record"][is_last])],
        [Stage(_ENDED + why, 0, 0, pension) for why, pension in ended.items()],
        current["amount"][in_force].sum(),
        in_parts,
        findings,
    )


def _paid(
    policies: pd.DataFrame, cover: pd.DataFrame, ends: pd.DataFrame, factors: tuple[str, ...], matching: Matching
) -> tuple[pd.DataFrame, pd.Series, bool, list[Finding]]:
    """Return the rows with repeats resolved; each policy's `record` among them; whether any is in parts; and why."""
    rows = cover[["life", "entry", "exit", "amount"]].join(policies[list(factors)].add_prefix(FACTOR))
    rows["record"] = rows.index
    shared = rows["life"].duplicated(keep=False)
    lone, several = rows[~shared], _run_on_to_the_end(rows[shared], ends)
    numbering = policies.filter(["policy_id", "entry_date", ESCALATION_RATE])
    several["policy"] = _policy_numbers(numbering.loc[several.index], several["life"], matching)

    repeated = several["policy"].duplicated(keep=False)
    reading, findings = Reading(*[matching.repeated_policies == "sum"] * 2), list[Finding]()
    if matching.repeated_policies is None:
        once = pd.concat([lone, several[~repeated]])
        reading, findings = _read_repeats(several[repeated], once, ends, "policy_id" in policies)
    if reading.same_start:  # parts become one row, and stand or fall together
        several["record"] = several.groupby(["policy", "entry", "exit"])["record"].transform("min")

    records, resolved = pd.concat([lone["record"], several["record"]]), _resolved(several[repeated], reading)
    several = _without_restated(pd.concat([several[~repeated].assign(superseded=False), resolved], ignore_index=True))
    paid = pd.concat([lone.assign(superseded=False), several.drop(columns="policy")], ignore_index=True)
    return paid, records, reading.same_start and "policy_id" in policies and bool(repeated.any()), findings


def _is_last(rows: pd.DataFrame, ends: pd.DataFrame) -> pd.Series:
    return (rows["exit"] == rows["life"].map(ends["exit"])) & (rows["entry"] < rows["exit"])


def _is_in_force(rows: pd.DataFrame, ends: pd.DataFrame) -> pd.Series:
    return _is_last(rows, ends) & rows["life"].map(ends["in_force"]).eq(True)


def _run_on_to_the_end(rows: pd.DataFrame, ends: pd.DataFrame) -> pd.DataFrame:
    """Extend the last payments.

    A policy that nothing replaced, and that was closed just before the death or the extract, was paid to the end.
    Otherwise the dead, whose last instalment is often the date given, would look poorer than they were.
    """
    end = ends.reindex(rows["life"]).set_axis(rows.index)
    slack = np.where(end["died"].eq(True), DAYS_BETWEEN_DATES_OF_ONE_DEATH, end["in_force"].eq(True))
    replaced = rows.groupby("life")["entry"].transform("max") >= rows["exit"]
    runs_on = ~replaced & (rows["exit"] < end["exit"]) & (rows["exit"] >= end["exit"] - slack)
    return rows.assign(exit=rows["exit"].mask(runs_on, end["exit"]).astype(np.int64))


def _policy_numbers(policies: pd.DataFrame, life: pd.Series, matching: Matching) -> pd.Series:
    """Number the policies.

    A row whose id is blank or a placeholder is a policy of its own. With no ids, each life counts as one policy.
    """
    if "policy_id" not in policies:
        return life
    (codes,) = numbered_ids([policies["policy_id"]], matching.most_policies)
    if ESCALATION_RATE in policies:  # rows that start together and rise at different rates are tranches, not versions
        rates = policies[ESCALATION_RATE].fillna(0)
        in_tranches = (rates.groupby([codes, policies["entry_date"]]).transform("nunique") > 1).groupby(codes)
        tranches = rates.groupby([codes, rates.where(in_tranches.transform("any"), 0)]).ngroup()
        codes = np.where(codes < 0, codes, tranches)
    return pd.Series(np.where(codes < 0, -1 - np.arange(len(codes)), life * (len(codes) + 1) + codes), life.index)


def _resolved(rows: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    return resolve_later_start(resolve_same_start(rows, reading.same_start), reading.later_start)


def _read_repeats(
    rows: pd.DataFrame, once: pd.DataFrame, ends: pd.DataFrame, has_ids: bool
) -> tuple[Reading, list[Finding]]:
    """Decide from the amounts whether repeated rows are parts or versions, and say how much pension depends on it."""
    same = weigh_same_start(rows, once["amount"])
    if has_ids:
        later = weigh_later_start(resolve_same_start(rows, same.are_parts), once["amount"])
        reading = Reading(same.are_parts, later.are_parts)
        weighed = {"same_start": same, "later_start": later}
    else:  # one person's rows are most likely separate policies, so versions are only suspected
        reading, weighed = Reading(True, True), {} if same.are_parts else {"same_start": same}

    def in_force(paid: pd.DataFrame) -> float:
        return float(paid["amount"][_is_in_force(paid, ends)].sum())

    findings = []
    for kind, evidence in [(kind, evidence) for kind, evidence in weighed.items() if evidence.policies]:
        added = getattr(reading, kind)
        chosen, other = (in_force(_resolved(rows, reading._replace(**{kind: each}))) for each in (added, not added))
        share = abs(other - chosen) / max(chosen + in_force(once), 1e-9)
        rows_are = "rows that start together" if kind == "same_start" else "rows that overlap"
        taken = "parts of one pension and added up" if added else "versions, of which only the latest counts"
        finding = Finding(
            "repeated_policies",
            f"{{policies:,}} {'policies' if has_ids else 'lives'} have {rows_are}, taken as {taken}.",
            f"{{policies:,}} pensions are on several rows of the file, which are taken as {taken}.",
            facts={"policies": evidence.policies, "pension": abs(other - chosen), "share": share},
            advice=f"{'That is because' if has_ids else 'Yet'} {evidence.reason}. Read the other way, there would be "
            f"pensions of {{pension:money}} a year ({{share:.1%}}) {'less' if added else 'more'} in force. To settle "
            'it, set repeated_policies = "sum" or "latest".',
            owner=Owner.ACTUARY,
            doubt=doubt_on(BY_AMOUNT, share * (1 - evidence.chance_of_parts if added else evidence.chance_of_parts)),
        )
        findings.append(finding)
    return reading, findings


def _without_restated(rows: pd.DataFrame) -> pd.DataFrame:
    """A policy reissued with its first date of commencement would be paid twice until the old one ceased."""
    twins = rows[(rows["amount"] > 0) & rows.duplicated(["life", "entry"], keep=False)]
    longest = twins.groupby(["life", "entry", twins["amount"].round(2)])["exit"].transform("max")
    return rows.drop(index=twins.index[twins["exit"] < longest])
