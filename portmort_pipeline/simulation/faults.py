"""Faults of real administration systems, and other ways of recording the same pensions, for simulated data."""

from collections.abc import Callable
from datetime import date

import numpy as np
import pandas as pd

from portmort_pipeline.dates import to_dates, to_days
from portmort_pipeline.simulation.population import NEVER

_DAYS_TO_PROCESS_A_DEATH = 60

Fault = Callable[[pd.DataFrame, np.random.Generator], pd.DataFrame]


def reissued_policies(policies: pd.DataFrame, random: np.random.Generator) -> pd.DataFrame:
    """15% of policies cease while their holder is alive, and go on from that day under a new id."""
    last_day = max(policies["entry"].max(), policies["death"].where(policies["death"] < NEVER, 0).max())
    closes = policies[["death", "ceases"]].min(axis=1).clip(upper=last_day)
    day = policies["entry"] + (random.random(len(policies)) * (closes - policies["entry"])).astype(np.int64)
    chosen = (random.random(len(policies)) < 0.15) & (day > policies["entry"])
    old = policies.assign(ceases=day, death=NEVER, notified=NEVER)[chosen]
    new = policies.assign(entry=day, policy_id=policies["policy_id"] + "R")[chosen]
    return pd.concat([policies[~chosen], old, new], ignore_index=True)


def deaths_being_processed(policies: pd.DataFrame, random: np.random.Generator) -> pd.DataFrame:
    """A death reaches a life's further policies two months after its first."""
    dead = policies[policies["notified"] < NEVER]
    further = policies.index.isin(dead.index[dead["life"].duplicated()])
    return policies.assign(notified=policies["notified"] + _DAYS_TO_PROCESS_A_DEATH * further)


def tranches(policies: pd.DataFrame, random: np.random.Generator) -> pd.DataFrame:
    """Each policy's pension is shared among two to four rows under its id."""
    parts = policies.loc[policies.index.repeat(random.integers(2, 5, len(policies)))]
    weight = pd.Series(random.uniform(1, 10, len(parts)), parts.index)
    paid_so_far = (parts["amount"] * weight.groupby(level=0).cumsum() / weight.groupby(level=0).sum()).round(2)
    amount = (paid_so_far - paid_so_far.groupby(level=0).shift(fill_value=0)).round(2)
    parts = parts.assign(amount=amount.to_numpy(), tranche=parts.groupby(level=0).cumcount().to_numpy() + 1)
    return parts.reset_index(drop=True)


def policy_versions(policies: pd.DataFrame, random: np.random.Generator) -> pd.DataFrame:
    """A fifth of the rows also stand in the file as they were before an increase of 3%."""
    earlier = policies[random.random(len(policies)) < 0.2]
    return pd.concat([earlier.assign(amount=(earlier["amount"] / 1.03).round(2)), policies], ignore_index=True)


def _redate(policies: pd.DataFrame, chosen: np.ndarray, unit: str, days_in: int) -> pd.DataFrame:
    """Move the chosen lives' deaths to a fixed day of their month or year, where that day is possible."""
    death = policies["death"].to_numpy()
    moved = to_days(to_dates(death).astype(f"datetime64[{unit}]")) + days_in
    last_entry = policies.groupby("life")["entry"].transform("max")
    moves = chosen[policies["life"]] & (death < NEVER) & (moved > last_entry)
    death = np.where(moves, moved, death)
    return policies.assign(death=death, notified=np.maximum(policies["notified"], death))


def _choose_lives(policies: pd.DataFrame, share: float, random: np.random.Generator) -> np.ndarray:
    return random.random(policies["life"].max() + 1) < share


def _mid_month_deaths(policies: pd.DataFrame, random: np.random.Generator) -> pd.DataFrame:
    return _redate(policies, _choose_lives(policies, 0.7, random), "M", 14)


def _month_edge_deaths(policies: pd.DataFrame, random: np.random.Generator) -> pd.DataFrame:
    return _redate(policies, _choose_lives(policies, 0.15, random), "M", 0)


def _month_only_deaths(policies: pd.DataFrame, random: np.random.Generator) -> pd.DataFrame:
    return _redate(policies, _choose_lives(policies, 1, random), "M", 0)


def _in_middle_year(policies: pd.DataFrame, share: float, random: np.random.Generator) -> np.ndarray:
    years = to_dates(policies["death"]).astype("datetime64[Y]")
    dead = np.sort(years[policies["death"] < NEVER])
    chosen = _choose_lives(policies, share, random)
    if len(dead):
        chosen[policies["life"][years != dead[len(dead) // 2]]] = False
    return chosen


def _single_day_spike(policies: pd.DataFrame, random: np.random.Generator) -> pd.DataFrame:
    return _redate(policies, _in_middle_year(policies, 0.15, random), "Y", 219)


def _missing_seasonality(policies: pd.DataFrame, random: np.random.Generator) -> pd.DataFrame:
    """Remove a winter.

    Over the 18 months from the second October, each death is moved to any day on which it could have been.
    """
    opens = to_days(to_dates(policies["entry"].min() + 182).astype("datetime64[Y]") + 1) + 273
    first = np.maximum(policies.groupby("life")["entry"].transform("max") + 1, opens)
    drawn = opens + (random.random(policies["life"].max() + 1)[policies["life"]] * 547).astype(np.int64)
    death = policies["death"].mask(policies["death"].between(opens, opens + 546) & (drawn >= first), drawn)
    return policies.assign(death=death, notified=np.maximum(policies["notified"], death))


def _in_force_step(policies: pd.DataFrame, random: np.random.Generator) -> pd.DataFrame:
    """A fifth of the lives are transferred out in the third year."""
    day = policies["entry"].min() + 1000
    leaves = _choose_lives(policies, 0.2, random)[policies["life"]] & (policies["entry"] < day)
    leaves &= (policies["death"] > day) & (policies["ceases"] > day)
    return policies.assign(
        **{name: policies[name].mask(leaves, NEVER) for name in ("death", "notified")},
        ceases=policies["ceases"].mask(leaves, day),
    )


def _heaped_birth_dates(policies: pd.DataFrame, random: np.random.Generator) -> pd.DataFrame:
    new_year = to_days(to_dates(policies["birth"]).astype("datetime64[Y]"))
    return policies.assign(
        birth=policies["birth"].mask(_choose_lives(policies, 0.05, random)[policies["life"]], new_year)
    )


def _swapped_genders(policies: pd.DataFrame, random: np.random.Generator) -> pd.DataFrame:
    return policies.assign(female=~policies["female"])


def _new_year_spike(policies: pd.DataFrame, random: np.random.Generator) -> pd.DataFrame:
    return _redate(policies, _in_middle_year(policies, 0.2, random), "Y", 0)


def _missing_early_deaths(policies: pd.DataFrame, random: np.random.Generator) -> pd.DataFrame:
    """Most lives who died in the first two years have been purged."""
    early = policies["death"] < policies["entry"].min() + 730
    return policies[~(early & _choose_lives(policies, 0.8, random)[policies["life"]])]


def _status_conflicts(policies: pd.DataFrame, random: np.random.Generator) -> pd.DataFrame:
    """One death in five is never recorded on the life's further policies."""
    missed = policies["life"].duplicated() & _choose_lives(policies, 0.2, random)[policies["life"]]
    return policies.assign(notified=policies["notified"].mask(missed, NEVER))


def _exact_copies(extract: pd.DataFrame, random: np.random.Generator) -> pd.DataFrame:
    return pd.concat([extract, extract.sample(frac=0.005, random_state=random)], ignore_index=True)


def _bad_records(extract: pd.DataFrame, random: np.random.Generator) -> pd.DataFrame:
    """One record in a hundred has a missing date, dates out of order, an unknown gender or a negative amount."""
    kind = random.integers(0, 400, len(extract))
    return extract.assign(
        date_of_birth=extract["date_of_birth"].mask(kind == 0),
        end_date=extract["end_date"].mask(kind == 1, extract["date_of_birth"]),
        gender=extract["gender"].mask(kind == 2, "U"),
        amount=extract["amount"].mask(kind == 3, -extract["amount"]),
    )


def _error_cells(extract: pd.DataFrame, random: np.random.Generator) -> pd.DataFrame:
    """A formula has failed on a tenth of the dates of death."""
    failed = (extract["status"] == "dead") & (random.random(len(extract)) < 0.1)
    return extract.assign(end_date=extract["end_date"].astype("str").mask(failed, "#VALUE!"))


def _rounded_ids(extract: pd.DataFrame, extract_date: date) -> pd.DataFrame:
    """National ids that begin with the gender and month of birth, as France's do, cut by Excel to six digits."""
    start = extract["gender"].map({"M": "1.", "F": "2."}) + extract["date_of_birth"].dt.strftime("%y%m")
    return extract.assign(national_id=start + "7E+12")


def _vanishing_policies(extract: pd.DataFrame, extract_date: date) -> pd.DataFrame:
    """Each month one life in a thousand drops off the file while in force, with nothing to say why."""
    months_on_file = pd.util.hash_pandas_object(extract["client_id"], index=False) % 1000
    in_force = extract["end_date"].fillna(pd.Timestamp(extract_date)) - extract["commencement_date"]
    return extract[in_force.dt.days // 30 <= months_on_file].reset_index(drop=True)


def _deaths_without_amounts(extract: pd.DataFrame, extract_date: date) -> pd.DataFrame:
    return extract.assign(amount=extract["amount"].mask(extract["status"] == "dead"))


def _movements_only(extract: pd.DataFrame, extract_date: date) -> pd.DataFrame:
    """Keep only the policies that began or ended in the last month."""
    moved = extract[["commencement_date", "end_date"]].max(axis=1)
    return extract[moved >= pd.Timestamp(extract_date) - pd.DateOffset(months=1)].reset_index(drop=True)


# These enter the system once, so every extract shows the same ones.
SYSTEM_FAULTS: dict[str, Fault] = {
    "mid_month_deaths": _mid_month_deaths,
    "month_edge_deaths": _month_edge_deaths,
    "month_only_deaths": _month_only_deaths,
    "new_year_spike": _new_year_spike,
    "single_day_spike": _single_day_spike,
    "missing_seasonality": _missing_seasonality,
    "in_force_step": _in_force_step,
    "heaped_birth_dates": _heaped_birth_dates,
    "gender_gap": _swapped_genders,
    "missing_early_deaths": _missing_early_deaths,
    "status_conflicts": _status_conflicts,
    "reissued_policies": reissued_policies,
    "deaths_being_processed": deaths_being_processed,
    "tranches": tranches,
    "policy_versions": policy_versions,
}
# These are in what the export selects.
SELECTION_FAULTS = {
    "deaths_without_amounts": _deaths_without_amounts,
    "movements_only": _movements_only,
    "rounded_ids": _rounded_ids,
    "vanishing_policies": _vanishing_policies,
}
# These arise afresh in each export.
EXPORT_FAULTS: dict[str, Fault] = {
    "bad_records": _bad_records,
    "exact_copies": _exact_copies,
    "error_cells": _error_cells,
}
FAULTS = (*SYSTEM_FAULTS, *SELECTION_FAULTS, *EXPORT_FAULTS)
