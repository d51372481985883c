"""`portmort demo`: the whole job on simulated portfolios, and two everyday valuations, with the truth beside them."""

import json
from pathlib import Path
from typing import Any

import pandas as pd

from portmort_pipeline.basis.exports import as_csv
from portmort_pipeline.basis.tables.choice import GENDERS
from portmort_pipeline.cli.printout import print_summary
from portmort_pipeline.cli.running import DONE, by_portfolio, run_arrivals
from portmort_pipeline.cli.screen import say
from portmort_pipeline.cli.simulating import write_simulation
from portmort_pipeline.cli.valuing import value_command
from portmort_pipeline.errors import SettingsError
from portmort_pipeline.simulation.population import simulated_population_deaths
from portmort_pipeline.simulation.portfolio import Simulation, simulate
from portmort_pipeline.simulation.scenario import Scenario, simulated_table
from portmort_pipeline.store.home import Home
from portmort_pipeline.store.inbox import identify
from portmort_pipeline.store.keys import ExtractKey
from portmort_pipeline.store.results import read_table

FRENCH, BRITISH, SCHEME, OFFICE, FUND = "demo-fra", "demo-uk3", "demo-scheme", "demo-office", "demo-fund"
_DATE, _BASE_YEAR, _IMPROVEMENT, _TRUE_PERCENTAGE = "2023-07-01", 2010, 0.015, 113
_FALL: dict[str, Any] = {"start": "2021-07-01", "multiplier": 0.85}
_FACTORS = {
    "product": {"Standard": {"share": 6}, "Joint": {"share": 3}, "Enhanced": {"effect": 0.6}},
    "region": {"North": {"effect": 0.3}, "Midlands": {}, "West": {}, "South": {"effect": -0.3}},
    "channel": {"Adviser": {}, "Direct": {}},
}
_TABLES = "".join(
    f'reference_tables.{gender} = {{ file = "simulated/{SCHEME}/simulated-table-{gender}.csv", '
    f"base_year = {_BASE_YEAR}, improvement = {_IMPROVEMENT} }}\n"
    for gender in GENDERS
)
_SHARED = f"discount_rate = 0.01\n{_TABLES}"
_BASIS = f"{{ since = {_FALL['start']}, percentage = {_TRUE_PERCENTAGE} }}"
_POPULATION = f"simulated/{SCHEME}/simulated-population.csv"
_SETTINGS = {
    FRENCH: f'currency = "€"\n{_SHARED}',
    BRITISH: f'currency = "£"\n{_SHARED}',
    SCHEME: f'currency = "£"\n{_SHARED}',
    OFFICE: f'currency = "£"\nfactors = {json.dumps(list(_FACTORS))}\n{_SHARED}',
    FUND: f'currency = "£"\nvaluation_basis = {_BASIS}\npopulation_deaths = "{_POPULATION}"\n{_SHARED}',
}
TRUTHS = {
    SCHEME: f"Mortality is {_TRUE_PERCENTAGE}% of the simulated table, projected.",
    OFFICE: "Enhanced, North and South differ, and channel has no effect. New lives start at 45% of ultimate "
    "mortality, and reach it in 3 years.",
    FUND: f"Mortality was on the basis until {_FALL['start']}, and has been {1 - _FALL['multiplier']:.0%} lower since.",
}

_FIRST_WAVE = {"peak": "2020-04-08"}


def simulate_jobs(first_wave: dict[str, str]) -> dict[str, Simulation]:
    shared: dict[str, Any] = {"start": "2017-12-31", "extract_dates": [_DATE], "shocks": [first_wave]}
    shared |= {"policies_per_life": 1, "improvement": _IMPROVEMENT}
    return {
        SCHEME: simulate("uk3", lives=3000, amount_ultimate=0, **shared),
        OFFICE: simulate("uk3", lives=100_000, opening_share=0.5, factors=_FACTORS, selection_initial=-0.8, **shared),
    }


def simulate_fund() -> Simulation:
    """A slow administrator, who suspends pensions; and a lasting fall in mortality."""
    return simulate(
        "long_tail",
        lives=31_000,
        start="2017-12-31",
        extract_dates=["2023-01-01", "2023-04-01", _DATE],
        shocks=[_FIRST_WAVE],
        changes=[_FALL],
        improvement=_IMPROVEMENT,
        amount_ultimate=0,
        untraced_share=0,
        suspended_share=0.5,
        wrongly_suspended_rate=0.002,
    )


def set_up_jobs(home: Home, scheme: Simulation) -> None:
    """Write the tables and the population's deaths, and add the demo's settings to any that the home has."""
    scenario = Scenario(**{name: each for name, each in scheme.truth.items() if name in Scenario.model_fields})
    for gender in GENDERS:
        table = simulated_table(scenario, gender, _BASE_YEAR, _TRUE_PERCENTAGE)
        (home.root / "simulated" / SCHEME / f"simulated-table-{gender}.csv").write_bytes(as_csv(table))
    simulated_population_deaths(scenario).to_csv(home.root / _POPULATION, index=False)
    before, known = home.settings_file.read_bytes() if home.settings_file.exists() else b"", home.settings().portfolios
    added = "".join(f"\n[portfolios.{name}]\n{text}" for name, text in _SETTINGS.items() if name not in known)
    home.settings_file.write_bytes(before + added.encode())
    try:
        for name in _SETTINGS:
            home.settings().of(name)
    except SettingsError:
        home.settings_file.write_bytes(before)
        raise SettingsError(f"The demo's settings do not fit {home.settings_file}. Give another --home.") from None


def value_members(home: Home, scheme: Simulation) -> None:
    (extract,) = scheme.extracts.values()
    quotations = pd.DataFrame(
        [(product, region) for product in ("Standard", "Enhanced") for region in ("North", "South")],
        columns=["product", "region"],
    ).assign(date_of_birth="1958-07-01", gender="M", amount=5000, channel="Direct", commencement_date=_DATE)
    files = {
        SCHEME: ("members", extract[extract["status"] == "alive"][["policy_id", "date_of_birth", "gender", "amount"]]),
        OFFICE: ("quotations", quotations.assign(policy_id=[f"Q{number + 1}" for number in quotations.index])),
    }
    say("\nValuing the scheme's simulated members, and four quotations for the office, with `portmort value`.")
    for portfolio, (name, members) in files.items():
        path = home.root / "simulated" / portfolio / f"{name}.csv"
        members.to_csv(path, index=False)
        value_command(home.root, path, portfolio, path.with_name(f"{name}-values.xlsx"))


def run_demo(folder: Path | None) -> int:
    home = Home.locate(folder).create()
    say("Simulating five portfolios, whose mortality doubles in April 2020. None of this data is real.")
    simulations = (
        {
            FRENCH: simulate("fra", extract_dates=["2020-03-18", "2020-06-18"], shocks=[_FIRST_WAVE]),
            BRITISH: simulate(
                "uk3",
                extract_dates=["2021-05-01", "2021-06-01"],
                shocks=[_FIRST_WAVE],
                faults=["bad_records", "exact_copies"],
            ),
        }
        | simulate_jobs(_FIRST_WAVE)
        | {FUND: simulate_fund()}
    )
    files = [path for name, simulation in simulations.items() for path in write_simulation(home, name, simulation)[0]]
    set_up_jobs(home, simulations[SCHEME])

    def report(home: Home, key: ExtractKey) -> None:
        print_summary(home, key)
        _print_truth(home, key, simulations[key.portfolio])

    status = run_arrivals(home, by_portfolio(identify(home, path) for path in files), report)
    if status == DONE:
        value_members(home, simulations[SCHEME])
        at_home = f' --home "{folder}"' if folder else ""
        say(f"\nOpen {home.index} for the reports.\n`portmort ui{at_home}` shows the runs and their checks.")
    return status


def _print_truth(home: Home, key: ExtractKey, simulation: Simulation) -> None:
    if not (home.results / str(key) / "unreported.parquet").exists():
        return
    extract_date, deaths = pd.Timestamp(key.extract_date), simulation.deaths
    days_before, truths = (extract_date - deaths["date_of_death"]).dt.days, []
    for weeks in read_table(home.results / str(key), "standing")["weeks"]:
        truths.append(f"{days_before.between(1, 7 * weeks).sum():,} died in the last {weeks} weeks.")
    for days in read_table(home.results / str(key), "unreported")["days"]:
        unreported = days_before.between(1, days) & ~(deaths["notification_date"] < extract_date)
        truths.append(f"{unreported.sum():,} deaths are unreported.")
    say(f"  Simulated truth: {' '.join([*truths, TRUTHS.get(key.portfolio, '')])}".rstrip(), "cyan")
