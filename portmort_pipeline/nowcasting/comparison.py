"""The deaths and details that differ between two extracts of one portfolio (Delays §4)."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import Annotated

import numpy as np
import pandas as pd

from portmort_pipeline.dates import Ints, day_number, decimal_year, decimal_years, to_days
from portmort_pipeline.errors import NotApplicable, SettingsError
from portmort_pipeline.extracts.columns.identities import placeholder_ids
from portmort_pipeline.extracts.layout import Matching
from portmort_pipeline.findings import Finding, Result
from portmort_pipeline.models.hazard_series import daily_series
from portmort_pipeline.nowcasting.late_reports import (
    REDATING_DAYS,
    among,
    between_extracts,
    comparable_by_id,
    places_in,
    rejected_ids,
    whole_and_groups,
)
from portmort_pipeline.study.period import Study
from portmort_pipeline.thresholds import ASSUMED_UNSETTLED_DAYS

YEARS_COMPARED = 5
_CHANGE_COLUMNS = (
    *("earlier_extract", "policies", "policies_gone", "date_of_birth_changed", "gender_changed", "amount_changed"),
    *("deaths", "type_c", "reversed", "redated", "vanished", "new_deaths", "expected_new_deaths"),
    *("in_force_date", "in_force_earlier", "in_force_later"),
)


@dataclass(frozen=True)
class DeathChanges:
    late: Ints  # the dates of the type C deaths
    vanished: int
    reversed: int | None = None
    redated: int | None = None
    on_new_policies: int | None = None


def changes_by_policy(earlier: pd.DataFrame, later: pd.DataFrame, cutoff: int) -> DeathChanges:
    before, after = (
        policies[policies["status"] == "dead"].groupby("policy_id")["exit_date"].min() for policies in (earlier, later)
    )
    still_dead = among(before.index, after.index)
    still_there = still_dead.copy()
    still_there[~still_dead] = among(before.index[~still_dead], later["policy_id"])
    late = after[~among(after.index, before.index) & (to_days(after) < cutoff)]
    entries = later["entry_date"][later["status"] == "dead"].groupby(later["policy_id"]).max()[late.index]
    is_new = ~among(late.index, earlier["policy_id"])
    # The old deaths of a block that has just been taken on were not reported late.
    is_taken_on = is_new & (to_days(entries) <= cutoff - REDATING_DAYS)
    unnumbered = changes_in_counts(earlier[earlier["policy_id"].isna()], later[later["policy_id"].isna()], cutoff)
    return DeathChanges(
        late=np.concatenate([to_days(late)[~is_taken_on], unnumbered.late]),
        vanished=int((~still_there).sum()) + unnumbered.vanished,
        reversed=int((still_there & ~still_dead).sum()),
        redated=int((to_days(before[still_dead]) != to_days(after[before.index[still_dead]])).sum()),
        on_new_policies=int((is_new & ~is_taken_on).sum()),
    )


def changes_in_counts(earlier: pd.DataFrame, later: pd.DataFrame, cutoff: int) -> DeathChanges:
    before, after = (pd.Series(death_days_before(policies, cutoff)).value_counts() for policies in (earlier, later))
    change = after.sub(before, fill_value=0).astype(np.int64)
    late = np.repeat(change.index.to_numpy(np.int64), change.clip(lower=0))
    return DeathChanges(late, vanished=-int(change.clip(upper=0).sum()))


def changes_in_details(earlier: pd.DataFrame, later: pd.DataFrame) -> dict[str, int]:
    """Count the policies that have gone, and those whose holder or pension is much altered.

    Repeated ids are passed over.
    """
    shared = [name for name in ("date_of_birth", "gender") if name in earlier and name in later]
    named = np.flatnonzero(earlier["policy_id"].notna())
    place = places_in(earlier["policy_id"], later["policy_id"])[named]
    once = (place >= 0) & (np.bincount(place + 1)[place + 1] == 1)
    before = earlier.filter([*shared, "amount"]).iloc[named[once]].reset_index(drop=True)
    after = later.filter([*shared, "amount", "status"]).iloc[place[once]].reset_index(drop=True)
    counts = {"policies_gone": int((place < 0).sum())} | {
        f"{name}_changed": int((before[name] != after[name]).sum()) for name in shared
    }
    if "amount" in before and "amount" in after:
        low, high = before["amount"] / 1.5, before["amount"] * 1.5
        counts["amount_changed"] = int(
            (((after["amount"] < low) | (after["amount"] > high)) & (after["status"] == "alive")).sum()
        )
    return counts


def death_days_before(policies: pd.DataFrame, cutoff: int) -> Ints:
    days = to_days(policies["exit_date"][policies["status"] == "dead"])
    return days[days < cutoff]


@dataclass(frozen=True)
class Comparison(Result):
    summary: Annotated[pd.DataFrame, "delay_summary"]
    ogive: Annotated[pd.DataFrame, "delay_ogive"] = field(repr=False)
    ratio: Annotated[pd.DataFrame, "delay_ratio"] = field(repr=False)
    daily: Annotated[pd.DataFrame, "delay_daily"] = field(repr=False)
    late_reports: pd.DataFrame = field(repr=False)
    changes: Annotated[pd.DataFrame, "extract_changes"] = field(repr=False)
    group_late_reports: pd.DataFrame = field(repr=False)


def compare_policies(
    earlier: pd.DataFrame,
    earlier_date: date,
    later: pd.DataFrame,
    later_date: date,
    rejects: pd.DataFrame,
    study: Study,
    bandwidth: float,
    factors: Sequence[str],
    history: pd.DataFrame,
) -> Comparison:
    """`rejects` are those of both extracts: a policy rejected in one has neither appeared nor vanished.

    `history` is the later extract's. It counts the policies that have gone from the file, but were carried.
    """
    if earlier_date >= later_date:
        raise SettingsError(f"The extract of {earlier_date} is not before that of {later_date}. Give the older first.")
    if earlier.empty or later.empty:
        raise NotApplicable("One of the two extracts has no valid policies.")
    cutoff = day_number(earlier_date)
    notes = []
    deaths = [int((policies["status"] == "dead").sum()) for policies in (earlier, later)]
    counts = {"policies": len(earlier), "deaths": deaths[0]}
    if comparable := comparable_by_id(earlier, later, rejects):
        changes = changes_by_policy(*comparable, cutoff)
        counts |= changes_in_details(*comparable)
        counts["policies_gone"] += _missing_but_carried(history, earlier_date)
        if rejected := rejected_ids(rejects).nunique():
            notes.append(f"{rejected:,} policies rejected in either extract are not compared.")
    else:
        changes = changes_in_counts(earlier, later, cutoff)
        notes.append(
            "Policy ids are missing, or most have changed, so deaths are compared by their count on each date, and any "
            "fall is 'vanished'."
        )
    counts["new_deaths"] = max(deaths[1] - deaths[0] + changes.vanished + (changes.reversed or 0), 0)
    if changes.on_new_policies:
        notes.append(f"{changes.on_new_policies:,} type C deaths are on policies that the earlier extract lacked.")

    waited = cutoff - changes.late
    known = death_days_before(_once_each(earlier), cutoff)
    type_a = int((known >= day_number(date(earlier_date.year, 1, 1))).sum())
    if (earlier_date.month, earlier_date.day) == (1, 1):
        notes.append("The earlier extract is dated 1 January, so its year has no type A deaths and there is no ratio.")
    summary = {
        "earlier_extract": pd.Timestamp(earlier_date),
        "type_a": type_a,
        "type_c": len(waited),
        "ratio": len(waited) / type_a if type_a else np.nan,
        "median_days": np.median(waited) if len(waited) else np.nan,
        "longest_days": waited.max() if len(waited) else None,
        "reversed": changes.reversed,
        "redated": changes.redated,
        "vanished": changes.vanished,
    }
    days, late = np.unique(waited, return_counts=True)
    ogive = pd.DataFrame({"days": days, "deaths": late, "cumulative_share": np.cumsum(late) / max(len(waited), 1)})
    ratio, daily = _side_by_side(earlier, earlier_date, later, later_date, bandwidth)
    late_reports, by_group = whole_and_groups(
        between_extracts(
            *(comparable or (earlier, later)),
            earlier_date,
            later_date,
            by_id=bool(comparable),
            study=study,
            factors=factors,
        )
    )
    altered = {name: summary[name] for name in ("earlier_extract", "type_c", "reversed", "redated", "vanished")}
    row = altered | counts | _expected_from_earlier(daily, (later_date - earlier_date).days)
    table = pd.DataFrame([dict.fromkeys(_CHANGE_COLUMNS) | row])
    findings = tuple(Finding.routine("comparison", note) for note in notes)
    return Comparison(pd.DataFrame([summary]), ogive, ratio, daily, late_reports, table, by_group, findings=findings)


def _missing_but_carried(history: pd.DataFrame, since: date) -> int:
    if history.empty:
        return 0
    return int(history["missing"][(history["extract"] > pd.Timestamp(since)) & (history["carried"] > 0)].sum())


def _expected_from_earlier(daily: pd.DataFrame, days_between: int) -> dict[str, object]:
    """Return the deaths that should have been added, and the number in force on a day that both should agree on."""
    if daily.empty:
        return {}
    then = daily.iloc[max(len(daily) - 1 - ASSUMED_UNSETTLED_DAYS, len(daily) // 2)]
    return {
        "expected_new_deaths": daily["deaths_earlier"].tail(730).mean() * days_between,
        "in_force_date": then["date"],
        "in_force_earlier": then["in_force_earlier"],
        "in_force_later": then["in_force_later"],
    }


def _once_each(policies: pd.DataFrame) -> pd.DataFrame:
    """Return the dead policies, with a repeated id counted once."""
    dead = policies[policies["status"] == "dead"].sort_values("exit_date")
    if "policy_id" not in dead:
        return dead
    ids = dead["policy_id"]
    return dead[ids.isna() | ~ids.duplicated() | placeholder_ids(ids, Matching().most_policies)]


def _side_by_side(
    earlier: pd.DataFrame, earlier_date: date, later: pd.DataFrame, later_date: date, bandwidth: float
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return R(s) of Delays eq. 3, and the daily counts of its Table 3."""
    both = _policy_series(earlier, earlier_date, bandwidth).merge(
        _policy_series(later, later_date, bandwidth), on="date", suffixes=("_earlier", "_later")
    )
    both["years_before"] = decimal_year(earlier_date) - decimal_years(to_days(both["date"]))
    both = both[(both["years_before"] > 0) & (both["years_before"] <= YEARS_COMPARED)]
    both["ratio"] = both["hazard_earlier"] / both["hazard_later"].replace(0, np.nan)
    ratio = both.loc[both["hazard_earlier"].notna(), ["years_before", "date", "ratio"]]
    counts = [f"{count}_{side}" for side in ("earlier", "later") for count in ("in_force", "deaths", "entrants")]
    return ratio.sort_values("years_before", ignore_index=True), both[["date", *counts]].reset_index(drop=True)


def _policy_series(policies: pd.DataFrame, extract_date: date, bandwidth: float) -> pd.DataFrame:
    entry, exit_, last = to_days(policies["entry_date"]), to_days(policies["exit_date"]), day_number(extract_date)
    died = (policies["status"] == "dead").to_numpy() & (exit_ < last)
    observed = exit_ > entry
    return daily_series(entry[observed], exit_[observed], died[observed], np.arange(entry.min(), last + 1), bandwidth)
