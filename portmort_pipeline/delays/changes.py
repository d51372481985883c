"""The deaths and details that differ between the policies of two extracts."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from portmort_pipeline.dates import Ints, to_days
from portmort_pipeline.delays.policy_ids import REDATING_DAYS, among, places_in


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
    """Policies that have gone, and those whose holder or pension is much altered. Repeated ids are passed over."""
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
