"""Reporting delays seen by comparing two extracts of one portfolio (Delays §4)."""

from dataclasses import dataclass, field
from datetime import date

import numpy as np
import pandas as pd

from portmort_pipeline.dates import Ints, day_number, decimal_year, decimal_years, to_days
from portmort_pipeline.delays.late_reports import between_extracts
from portmort_pipeline.delays.policy_ids import among, comparable_by_id, places_in, rejected_ids
from portmort_pipeline.errors import NotApplicable, SettingsError
from portmort_pipeline.extracts.layout import Matching
from portmort_pipeline.extracts.lives.deduplication import deduplicate
from portmort_pipeline.extracts.lives.matching import placeholder_ids
from portmort_pipeline.extracts.validation import Validated
from portmort_pipeline.monitoring.hazard_series import DEFAULT_BANDWIDTH, daily_series
from portmort_pipeline.study.period import Study, find_study

YEARS_COMPARED = 5


@dataclass(frozen=True)
class Comparison:
    summary: pd.DataFrame
    ogive: pd.DataFrame = field(repr=False)
    ratio: pd.DataFrame = field(repr=False)
    daily: pd.DataFrame = field(repr=False)
    notes: tuple[str, ...]
    late_reports: pd.DataFrame = field(repr=False)
    _changes: dict[str, int] = field(repr=False)  # what the check on continuity judges


@dataclass(frozen=True)
class _Changes:
    late: Ints  # the dates of the type C deaths
    vanished: int
    reversed: int | None = None
    redated: int | None = None
    on_new_policies: int | None = None


def compare_extracts(earlier: Validated, later: Validated, *, bandwidth: float = DEFAULT_BANDWIDTH) -> Comparison:
    """Find the deaths that had occurred by the earlier extract and were reported only in the later one (type C).

    Type A deaths are those that the earlier extract showed, in its own calendar year. Policies are compared and not
    lives, since a late-reported death can itself put a life in conflict and have it excluded.
    """
    return compare_validated(earlier, later, find_study(deduplicate(later)), bandwidth)


def compare_validated(earlier: Validated, later: Validated, study: Study, bandwidth: float) -> Comparison:
    rejects = pd.concat([earlier.rejects, later.rejects])
    return compare_policies(
        earlier.policies, earlier.extract_date, later.policies, later.extract_date, rejects, study, bandwidth
    )


def compare_policies(
    earlier: pd.DataFrame,
    earlier_date: date,
    later: pd.DataFrame,
    later_date: date,
    rejects: pd.DataFrame,
    study: Study,
    bandwidth: float,
) -> Comparison:
    """`rejects` are those of both extracts: a policy rejected in one has neither appeared nor vanished."""
    if earlier_date >= later_date:
        raise SettingsError(f"The extract of {earlier_date} is not before that of {later_date}. Give the older first.")
    if earlier.empty or later.empty:
        raise NotApplicable("One of the two extracts has no valid policies.")
    cutoff = day_number(earlier_date)
    notes = []
    deaths = [int((policies["status"] == "dead").sum()) for policies in (earlier, later)]
    counts = {"policies": len(earlier), "deaths": deaths[0]}
    if comparable := comparable_by_id(earlier, later, rejects):
        changes = _changes_by_policy(*comparable, cutoff)
        counts |= _changes_in_details(*comparable)
        if rejected := rejected_ids(rejects).nunique():
            notes.append(f"{rejected:,} policies rejected in either extract are not compared.")
    else:
        changes = _changes_in_counts(earlier, later, cutoff)
        notes.append(
            "Policy ids are missing, or most have changed, so deaths are compared by their count on each date, and any "
            "fall is 'vanished'."
        )
    counts["new_deaths"] = max(deaths[1] - deaths[0] + changes.vanished + (changes.reversed or 0), 0)
    if changes.on_new_policies:
        notes.append(f"{changes.on_new_policies:,} type C deaths are on policies that the earlier extract lacked.")

    waited = cutoff - changes.late
    known = _death_days(_once_each(earlier), cutoff)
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
    late_reports = between_extracts(
        *(comparable or (earlier, later)), earlier_date, later_date, by_id=bool(comparable), study=study
    )
    return Comparison(pd.DataFrame([summary]), ogive, ratio, daily, tuple(notes), late_reports, counts)


def _changes_in_details(earlier: pd.DataFrame, later: pd.DataFrame) -> dict[str, int]:
    """Policies that have gone, and those whose holder or pension is much altered. Repeated ids are passed over."""
    shared = [name for name in ("date_of_birth", "gender") if name in earlier and name in later]
    before = earlier.dropna(subset="policy_id")
    place = places_in(before["policy_id"], later["policy_id"])
    once = (place >= 0) & (np.bincount(place + 1)[place + 1] == 1)
    before, after = before[once].reset_index(), later.iloc[place[once]].reset_index()
    counts = {"policies_gone": int((place < 0).sum())} | {
        name: int((before[name] != after[name]).sum()) for name in shared
    }
    if "amount" in before and "amount" in after:
        low, high = before["amount"] / 1.5, before["amount"] * 1.5
        counts["amount"] = int(
            (((after["amount"] < low) | (after["amount"] > high)) & (after["status"] == "alive")).sum()
        )
    return counts


def _once_each(policies: pd.DataFrame) -> pd.DataFrame:
    """The dead policies, with a repeated id counted once."""
    dead = policies[policies["status"] == "dead"].sort_values("exit_date")
    if "policy_id" not in dead:
        return dead
    ids = dead["policy_id"]
    return dead[ids.isna() | ~ids.duplicated() | placeholder_ids(ids, Matching().most_policies)]


def _death_days(policies: pd.DataFrame, cutoff: int) -> Ints:
    days = to_days(policies["exit_date"][policies["status"] == "dead"])
    return days[days < cutoff]


def _changes_in_counts(earlier: pd.DataFrame, later: pd.DataFrame, cutoff: int) -> _Changes:
    before, after = (pd.Series(_death_days(policies, cutoff)).value_counts() for policies in (earlier, later))
    change = after.sub(before, fill_value=0).astype(np.int64)
    late = np.repeat(change.index.to_numpy(np.int64), change.clip(lower=0))
    return _Changes(late, vanished=-int(change.clip(upper=0).sum()))


def _changes_by_policy(earlier: pd.DataFrame, later: pd.DataFrame, cutoff: int) -> _Changes:
    before, after = (
        policies[policies["status"] == "dead"].groupby("policy_id")["exit_date"].min() for policies in (earlier, later)
    )
    still_dead = among(before.index, after.index)
    still_there = still_dead.copy()
    still_there[~still_dead] = among(before.index[~still_dead], later["policy_id"])
    late = after[~among(after.index, before.index) & (to_days(after) < cutoff)]
    unnumbered = _changes_in_counts(earlier[earlier["policy_id"].isna()], later[later["policy_id"].isna()], cutoff)
    return _Changes(
        late=np.concatenate([to_days(late), unnumbered.late]),
        vanished=int((~still_there).sum()) + unnumbered.vanished,
        reversed=int((still_there & ~still_dead).sum()),
        redated=int((to_days(before[still_dead]) != to_days(after[before.index[still_dead]])).sum()),
        on_new_policies=int((~among(late.index, earlier["policy_id"])).sum()),
    )


def _side_by_side(
    earlier: pd.DataFrame, earlier_date: date, later: pd.DataFrame, later_date: date, bandwidth: float
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """R(s) of Delays eq. 3, and the daily counts of its Table 3."""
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
