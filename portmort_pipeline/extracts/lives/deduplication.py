"""Merge policies into lives, each with one or more unbroken spells of observation."""

from typing import Any

import numpy as np
import pandas as pd

from portmort_pipeline.dates import day_number, is_in_force, to_dates, to_days
from portmort_pipeline.extracts.audit import EXCLUDED, REJECTED, SPELLS, VALID_POLICIES, Stage, reconcile
from portmort_pipeline.extracts.layout import ESCALATION_RATE, Matching
from portmort_pipeline.extracts.lives.matching import Matches, match_lives, without_conflicts
from portmort_pipeline.extracts.lives.payments import FACTOR, follow_payments
from portmort_pipeline.extracts.lives.spells import Lives
from portmort_pipeline.extracts.validation import EXACT_COPY, Validated
from portmort_pipeline.findings import RESERVES, Finding, Owner, doubt_on
from portmort_pipeline.options import parse_options
from portmort_pipeline.thresholds import MATERIAL_SHARE

IN_CONFLICT = "excluded: conflict over a death"


def deduplicate(validated: Validated, **settings: Any) -> Lives:
    """Merge the policies of one person, known by id or by name.

    Models assume independent lives: a person with three policies would otherwise die three times. A life that died
    over a year ago on one policy and is still in force on another is excluded, and counted in the reconciliation.
    The keywords are `match_keys`, `most_policies` and `repeated_policies`.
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
            "amount": policies.get("amount", np.nan),
        },
        index=policies.index,
    )
    cover, removed, conflicts = without_conflicts(cover, policies, extract_day)

    spells = _unite(cover)
    merged_deaths = cover["dead"].sum() - spells["died"].sum()
    removed.append(Stage("merged into another record of the same life", len(cover) - len(spells), merged_deaths))
    empty = spells["exit"] == spells["entry"]
    removed.append(Stage("left out: spell of no length", empty.sum(), spells["died"][empty].sum()))
    spells = spells[~empty]
    censored = spells["died"] & (spells["exit"] == extract_day)
    removed.append(Stage("censored: death on the extract date", 0, censored.sum()))
    spells["died"] &= ~censored

    payments = follow_payments(policies, cover, _last_seen(spells, extract_day), validated.factors, matching)
    attributes = _attributes(policies, cover["life"], validated.factors)
    if "amount" in policies:
        attributes["amount"] = payments.last_amounts
    table, life_ids = _numbered(spells, attributes)
    remaining = Stage(SPELLS, len(table), table["died"].sum(), payments.in_force)
    stages = reconcile([*removed, *payments.removed], remaining, has_amounts="amount" in policies)
    reconciliation = pd.concat([validated.reconciliation, stages], ignore_index=True)
    audit = _audit(policies, matches, cover.index, life_ids)
    audit["in_last_pension"] = policies.index.isin(payments.last_policies)
    return Lives(
        table,
        validated.extract_date,
        validated.factors,
        reconciliation,
        audit,
        matches.merges,
        validated,
        _changing(payments.rows, life_ids).filter(list(table)),
        _escalation(policies.filter(["amount", ESCALATION_RATE])[audit["in_last_pension"]], audit["life_id"]),
        findings=(*matches.findings, *conflicts, *payments.findings, *unvalued(reconciliation, payments.in_parts)),
    )


def _escalation(policies: pd.DataFrame, life_ids: pd.Series) -> pd.DataFrame:
    """Return the share of each life's pension that rises at each rate. A mean rate would understate its value."""
    if ESCALATION_RATE not in policies:
        return pd.DataFrame()
    weights = policies.get("amount", pd.Series(1.0, policies.index)).fillna(0) + 1e-9
    parts = weights.groupby([life_ids[policies.index].astype(np.int64), policies[ESCALATION_RATE].fillna(0)]).sum()
    return (parts / parts.groupby("life_id").transform("sum")).rename("life_share").reset_index()


def _unite(cover: pd.DataFrame) -> pd.DataFrame:
    """Join each life's overlapping or touching periods, keeping the gaps."""
    cover = cover.sort_values(["life", "entry"])
    covered_to = cover.groupby("life")["exit"].cummax()
    opens = (cover["life"] != cover["life"].shift()) | (cover["entry"] > covered_to.shift())
    closes = opens.shift(-1, fill_value=True)
    spells = cover[opens].assign(exit=covered_to[closes].to_numpy())
    return spells[["life", "entry", "exit"]].assign(died=spells["exit"] == spells["death"])


def _last_seen(spells: pd.DataFrame, extract_day: int) -> pd.DataFrame:
    """Return each life's last exit, whether it died then, and whether it is in force."""
    ends = spells.drop_duplicates("life", keep="last").set_index("life")[["exit", "died"]]
    return ends.assign(in_force=is_in_force(ends["exit"].to_numpy(), ends["died"].to_numpy(), extract_day))


def _attributes(policies: pd.DataFrame, life: pd.Series, factors: tuple[str, ...]) -> pd.DataFrame:
    """Return a row for each life. Factors come from its largest policy, and among equals from the latest."""
    described = [name for name in ("date_of_birth", "gender", *factors) if name in policies]
    size = ["amount"] if "amount" in policies else []
    shared = life.duplicated(keep=False)
    single = policies.loc[life.index[~shared], described].set_axis(life[~shared])
    several = policies.loc[life.index[shared], [*size, "entry_date", *described]].assign(life_id=life[shared])
    several = several.sort_values([*size, "entry_date", *described], na_position="first")
    return pd.concat([single, several.drop_duplicates("life_id", keep="last").set_index("life_id")[described]])


def _changing(payments: pd.DataFrame, life_ids: pd.Series) -> pd.DataFrame:
    """Return the payments of the lives whose pension may change with time, by life_id."""
    several = payments[payments["life"].duplicated(keep=False)]
    dates = several.groupby("life")[["entry", "exit"]]
    differ = (dates.transform("min") != dates.transform("max")).any(axis=1)
    rows = several[differ & several["life"].isin(life_ids.index)].reset_index(drop=True)
    details = rows.filter(regex=f"^(amount$|{FACTOR})").rename(columns=lambda name: name.removeprefix(FACTOR))
    return details.assign(
        life_id=life_ids[rows["life"]].to_numpy(np.int64),
        entry_date=to_dates(rows["entry"]),
        exit_date=to_dates(rows["exit"]),
    )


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
    outcomes = pd.array([IN_CONFLICT, "left out: no time observed", "in lives"], dtype="str")
    return policies.filter(["row", "policy_id"]).assign(
        life_id=life_id,
        policies=np.bincount(matches.life)[matches.life],
        matched_by=pd.array([*matches.merges["key"], None], dtype="str").take(matches.first_key),
        outcome=outcomes.take(policies.index.isin(agreed).astype(int) + life_id.notna().to_numpy()),
    )


def unvalued(reconciliation: pd.DataFrame, in_parts: bool) -> list[Finding]:
    pension, is_copy = reconciliation["pension"], reconciliation["reason"] == EXACT_COPY
    copies, valid = pension[is_copy].sum(), max(pension[reconciliation["stage"] == VALID_POLICIES].item(), 1e-9)
    lost = pension[reconciliation["category"].isin([REJECTED, EXCLUDED]) & ~is_copy].abs().sum()
    rejected = Finding(
        "unvalued_rejects",
        "Rejected and excluded records hold pensions of {pension:money} a year, or {share:.1%} of the valid ones. "
        "Those still in payment are missing from the reserve.",
        "Records with pensions of {pension:money} a year could not be used, and are missing from the reserve.",
        facts={"pension": lost, "share": lost / valid},
        advice="Ask for them to be corrected.",
        owner=Owner.ADMINISTRATOR,
        doubt=doubt_on(RESERVES, lost / valid),
    )
    copied = Finding(
        "unvalued_copies",
        "Exact copies of other rows hold pensions of {pension:money} a year, and are not valued.",
        "Rows with pensions of {pension:money} a year repeat others, and are not in the reserve.",
        facts={"pension": copies},
        advice="If they are equal parts of one pension, add a column that tells them apart.",
        owner=Owner.ADMINISTRATOR,
        doubt=doubt_on(RESERVES, copies / valid),
    )
    least_copies = (1 if in_parts else 10) * MATERIAL_SHARE  # where no pension is in parts, a few are slips
    return [rejected] * bool(lost > MATERIAL_SHARE * valid) + [copied] * bool(copies > least_copies * valid)
