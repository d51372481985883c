"""What each life was being paid and when, and the reconciliation of the pension that is no longer in force."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from portmort_pipeline.extracts.columns.names import numbered_ids
from portmort_pipeline.extracts.layout import ESCALATION_RATE, Matching
from portmort_pipeline.extracts.lives import repeated_policies as repeats
from portmort_pipeline.extracts.lives.conflicts import DAYS_BETWEEN_DATES_OF_ONE_DEATH
from portmort_pipeline.extracts.reconciliation import Stage
from portmort_pipeline.findings import (
    BY_AMOUNT,
    Finding,
    Owner,
    doubt_on,
)

FACTOR = "factor:"  # before a factor's name, which may be that of a working column
_ENDED = "not in force: "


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
    rows = cover[["life", "entry", "exit", "amount"]].join(policies[list(factors)].add_prefix(FACTOR))
    rows["record"] = rows.index
    shared = rows["life"].duplicated(keep=False)
    lone, several = rows[~shared], _run_on_to_the_end(rows[shared], ends)
    several["policy"] = _policy_numbers(policies.loc[several.index], several["life"], matching)
    repeated = several["policy"].duplicated(keep=False)

    reading, findings = repeats.Reading(*[matching.repeated_policies == "sum"] * 2), list[Finding]()
    if matching.repeated_policies is None:
        once = pd.concat([lone, several[~repeated]])
        reading, findings = _read_repeats(several[repeated], once, ends, "policy_id" in policies)
    if reading.same_start:  # parts become one row, and stand or fall together
        several["record"] = several.groupby(["policy", "entry", "exit"])["record"].transform("min")
    records, resolved = pd.concat([lone["record"], several["record"]]), _resolved(several[repeated], reading)
    several = _without_restated(pd.concat([several[~repeated].assign(superseded=False), resolved], ignore_index=True))
    paid = pd.concat([lone.assign(superseded=False), several.drop(columns="policy")], ignore_index=True)

    current = paid[~paid["superseded"]]
    is_last, dead = _is_last(current, ends), current["life"].isin(cover["life"][cover["death"].notna()])
    in_force = _is_in_force(current, ends)
    never_paid = ~dead & (current["entry"] == current["exit"])
    ended = {
        "earlier version of a policy": rows["amount"].sum() - current["amount"].sum(),
        "ended by death": current["amount"][~in_force & dead & is_last].sum(),
        "commences on the extract date, or was never paid": current["amount"][never_paid].sum(),
        "ceased": current["amount"][~in_force & ~never_paid & ~(dead & is_last)].sum(),
    }
    return Payments(
        paid[paid["exit"] > paid["entry"]].drop(columns=["superseded", "record"]),
        current["amount"][is_last].groupby(current["life"]).sum(min_count=1).round(6),
        records.index[records.isin(current["record"][is_last])],
        [Stage(_ENDED + why, 0, 0, pension) for why, pension in ended.items()],
        current["amount"][in_force].sum(),
        reading.same_start and "policy_id" in policies and bool(repeated.any()),
        findings,
    )


def _is_last(rows: pd.DataFrame, ends: pd.DataFrame) -> pd.Series:
    return (rows["exit"] == rows["life"].map(ends["exit"])) & (rows["entry"] < rows["exit"])


def _is_in_force(rows: pd.DataFrame, ends: pd.DataFrame) -> pd.Series:
    return _is_last(rows, ends) & rows["life"].map(ends["in_force"]).eq(True)


def _run_on_to_the_end(rows: pd.DataFrame, ends: pd.DataFrame) -> pd.DataFrame:
    """A policy that nothing replaced, and that was closed just before the death or the extract, was paid to the end.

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


def _resolved(rows: pd.DataFrame, reading: repeats.Reading) -> pd.DataFrame:
    return repeats.resolve_later_start(repeats.resolve_same_start(rows, reading.same_start), reading.later_start)


def _read_repeats(
    rows: pd.DataFrame, once: pd.DataFrame, ends: pd.DataFrame, has_ids: bool
) -> tuple[repeats.Reading, list[Finding]]:
    """Decide from the amounts whether repeated rows are parts or versions, and say how much pension depends on it."""
    same = repeats.weigh_same_start(rows, once["amount"])
    if has_ids:
        later = repeats.weigh_later_start(repeats.resolve_same_start(rows, same.are_parts), once["amount"])
        reading = repeats.Reading(same.are_parts, later.are_parts)
        weighed = {"same_start": same, "later_start": later}
    else:  # one person's rows are most likely separate policies, so versions are only suspected
        reading, weighed = repeats.Reading(True, True), {} if same.are_parts else {"same_start": same}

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
