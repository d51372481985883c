"""The demo's two everyday jobs: a buy-in quotation for a small scheme, and a pricing basis for an annuity office."""

import json
from typing import Any

import pandas as pd

from portmort_pipeline.basis.tables.groups import GENDERS
from portmort_pipeline.basis.tables.writing import as_csv
from portmort_pipeline.cli.screen import say
from portmort_pipeline.cli.valuing import value_command
from portmort_pipeline.errors import SettingsError
from portmort_pipeline.simulation.portfolio import Simulation, simulate
from portmort_pipeline.simulation.scenario import Scenario
from portmort_pipeline.simulation.tables import simulated_table
from portmort_pipeline.store.home import Home

FRENCH, BRITISH, SCHEME, OFFICE = "demo-fra", "demo-uk3", "demo-scheme", "demo-office"
_DATE, _BASE_YEAR, _IMPROVEMENT, _TRUE_PERCENTAGE = "2023-07-01", 2010, 0.015, 113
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
_SETTINGS = {
    FRENCH: f'currency = "€"\n{_SHARED}',
    BRITISH: f'currency = "£"\n{_SHARED}',
    SCHEME: f'currency = "£"\n{_SHARED}',
    OFFICE: f'currency = "£"\nfactors = {json.dumps(list(_FACTORS))}\n{_SHARED}',
}
TRUTHS = {
    SCHEME: f"Mortality is {_TRUE_PERCENTAGE}% of the simulated table, projected.",
    OFFICE: "Enhanced, North and South differ, and channel has no effect. New lives start at 45% of ultimate "
    "mortality, and reach it in 3 years.",
}


def simulate_jobs(first_wave: dict[str, str]) -> dict[str, Simulation]:
    shared: dict[str, Any] = {"start": "2017-12-31", "extract_dates": [_DATE], "shocks": [first_wave]}
    shared |= {"policies_per_life": 1, "improvement": _IMPROVEMENT}
    return {
        SCHEME: simulate("uk3", lives=3000, amount_ultimate=0, **shared),
        OFFICE: simulate("uk3", lives=100_000, opening_share=0.5, factors=_FACTORS, selection_initial=-0.8, **shared),
    }


def set_up_jobs(home: Home, scheme: Simulation) -> None:
    """Write the tables, and add the demo's settings to any that the home has."""
    scenario = Scenario(**{name: each for name, each in scheme.truth.items() if name in Scenario.model_fields})
    for gender in GENDERS:
        table = simulated_table(scenario, gender, _BASE_YEAR, _TRUE_PERCENTAGE)
        (home.root / "simulated" / SCHEME / f"simulated-table-{gender}.csv").write_bytes(as_csv(table))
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
