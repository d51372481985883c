"""Simulate a portfolio, and cut successive extracts from it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from portmort_pipeline.dates import DAYS_IN_YEAR, day_number, decimal_years, to_dates
from portmort_pipeline.errors import SettingsError, suggest
from portmort_pipeline.options import parse_options
from portmort_pipeline.simulation.faults import EXPORT_FAULTS, FAULTS, SELECTION_FAULTS, SYSTEM_FAULTS
from portmort_pipeline.simulation.population import NEVER, as_keyed, draw_people, draw_population, factor_column
from portmort_pipeline.simulation.scenario import PRESETS, Scenario

_APRIL = 0.25  # of the year


@dataclass(frozen=True)
class Simulation:
    """`deaths` has every death that occurred, reported or not, and `truth` the scenario that it came from."""

    extracts: dict[date, pd.DataFrame] = field(repr=False)
    deaths: pd.DataFrame = field(repr=False)
    truth: dict[str, Any]


def simulate(
    preset: str = "uk3",
    *,
    seed: int = 0,
    faults: Sequence[str] = (),
    daily_level: pd.Series | None = None,
    **scenario: Any,
) -> Simulation:
    """Return extracts of one simulated population. Each shows the deaths that had been reported before its date.

        simulate("fra", lives=50_000, extract_dates=["2020-06-18", "2020-09-18"], shocks=[{"peak": "2020-04-08"}])

    `daily_level`, indexed by date, replaces the cosine season as the pattern of mortality in time.
    The other keywords change the preset; docs/simulation.md lists them.
    """
    if preset not in PRESETS:
        raise SettingsError(f"There is no preset '{preset}'. {suggest(preset, PRESETS)}")
    for fault in faults:
        if fault not in FAULTS:
            raise SettingsError(f"There is no fault '{fault}'. {suggest(fault, FAULTS)}")
    if "median_delay_days" in scenario:
        scenario.setdefault("obnr_decay", None)
    if {"delay", "median_delay_days", "obnr_decay"} & {*scenario}:  # the tail is part of the preset's own delay
        scenario.setdefault("tail_share", 0)
    truth = parse_options(Scenario, PRESETS[preset].model_dump() | scenario)
    random = np.random.default_rng(seed)
    lives = draw_population(truth, daily_level, random)
    policies = _draw_policies(draw_people(lives, random) if truth.names else lives, truth, random)
    policies = as_keyed(policies, random) if truth.names else policies
    for name in [name for name in SYSTEM_FAULTS if name in faults]:
        policies = SYSTEM_FAULTS[name](policies, random)

    extracts, previous = {}, None
    for extract_date in sorted(set(truth.extract_dates)):
        whole = _cut_extract(policies, day_number(extract_date), truth)
        extracts[extract_date] = _changes(whole, previous) if truth.movements and previous is not None else whole
        previous = whole
        for name in [name for name in SELECTION_FAULTS if name in faults]:
            extracts[extract_date] = SELECTION_FAULTS[name](extracts[extract_date], extract_date)
        for name in [name for name in EXPORT_FAULTS if name in faults]:
            extracts[extract_date] = EXPORT_FAULTS[name](extracts[extract_date], random)

    dead = lives[lives["death"] < NEVER]
    deaths = pd.DataFrame(
        {
            "client_id": _ids("C", dead.index),
            "date_of_death": to_dates(dead["death"]),
            "notification_date": to_dates(np.minimum(dead["notified"], day_number(date(9999, 12, 31)))),
        }
    )
    return Simulation(extracts, deaths, {"seed": seed, "faults": list(faults), **truth.model_dump(mode="json")})


def _draw_policies(lives: pd.DataFrame, scenario: Scenario, random: np.random.Generator) -> pd.DataFrame:
    """Share each life's pension among its policies. They start together, but for a second policy bought later."""
    counts = random.geometric(1 / scenario.policies_per_life, len(lives))
    policies = lives.loc[lives.index.repeat(counts)].reset_index(names="life")
    weight = pd.Series(random.uniform(1, 4, len(policies)))
    policies["amount"] = (policies["amount"] * weight / weight.groupby(policies["life"]).transform("sum")).round(2)
    buyers = lives[lives["second_entry"] < lives[["death", "ceases"]].min(axis=1)].reset_index(names="life")
    bought = buyers.assign(entry=buyers["second_entry"], amount=buyers["second_amount"])
    policies = pd.concat([policies, bought], ignore_index=True)
    return policies.assign(policy_id=_ids("P", policies.index), client_id=_ids("C", policies["life"]))


def _ids(prefix: str, numbers: pd.Index | pd.Series) -> pd.Series:
    return prefix + pd.Series(np.asarray(numbers) + 1).astype("str").str.zfill(8)


def _cut_extract(policies: pd.DataFrame, extract_day: int, scenario: Scenario) -> pd.DataFrame:
    on_file = policies["entry"] < extract_day
    if scenario.deaths_kept_years:
        purged = policies["death"] < extract_day - round(scenario.deaths_kept_years * DAYS_IN_YEAR)
        on_file &= ~(purged & (policies["notified"] < extract_day))
    policies = policies[on_file].reset_index(drop=True)
    dead = policies["notified"] < extract_day
    ceased = (policies["ceases"] < extract_day) & (policies["death"] == NEVER)
    ends = policies["death"].where(dead, policies["ceases"])
    extract = pd.DataFrame(
        {
            "policy_id": policies["policy_id"],
            "client_id": policies["client_id"],
            "date_of_birth": to_dates(policies["birth"]),
            "gender": np.where(policies["female"], "F", "M"),
            "amount": _as_last_paid(policies["amount"], ends.where(dead | ceased, extract_day), scenario),
            "commencement_date": to_dates(policies["entry"]),
            "end_date": pd.Series(to_dates(ends)).where(dead | ceased),
            "status": np.select([dead, ceased], ["dead", "ceased"], "alive"),
        }
    )
    if scenario.notification_dates:
        extract["notification_date"] = pd.Series(to_dates(policies["notified"].clip(upper=extract_day))).where(dead)
    if "suspended" in policies:
        is_suspended = ~dead & ~ceased & (policies["suspended"] < extract_day) & (policies["reinstated"] >= extract_day)
        extract["status"] = extract["status"].mask(is_suspended, "suspended")
        extract["suspension_date"] = pd.Series(to_dates(policies["suspended"].clip(upper=extract_day))).where(
            is_suspended
        )
    extract = extract.assign(**{name: policies[factor_column(name)] for name in scenario.factors})
    return extract.join(policies.filter(["surname", "forename", "postcode", "tranche"]))


def _changes(extract: pd.DataFrame, previous: pd.DataFrame) -> pd.DataFrame:
    """Return every row of each policy that is new or altered."""
    now, before = (pd.util.hash_pandas_object(each, index=False) for each in (extract, previous))
    return extract[extract["policy_id"].isin(extract["policy_id"][~now.isin(before)])].reset_index(drop=True)


def _as_last_paid(amounts: pd.Series, paid_to: pd.Series, scenario: Scenario) -> pd.Series:
    """The true amounts are those of the last extract's date. A pension that ended earlier missed some increases."""
    if not scenario.pension_increase:
        return amounts
    last, own = (np.floor(decimal_years(day) - _APRIL) for day in (day_number(max(scenario.extract_dates)), paid_to))
    return (amounts / (1 + scenario.pension_increase) ** (last - own)).round(2)
