"""`portmort simulate`: write simulated extracts, and keep their truth where a run will not mistake it for data."""

import json
from pathlib import Path
from typing import Any

from portmort_pipeline.cli.screen import say
from portmort_pipeline.errors import SettingsError
from portmort_pipeline.simulation.portfolio import Simulation, simulate
from portmort_pipeline.store.files import move, with_retries
from portmort_pipeline.store.home import Home
from portmort_pipeline.store.portfolio_names import inbox_folder, portfolio_named


def simulate_command(
    folder: Path | None, portfolio: str | None, out: Path | None, preset: str, **scenario: Any
) -> None:
    simulation = simulate(preset, **scenario)
    files, truth = write_simulation(Home.locate(folder), portfolio or f"simulated-{preset}", simulation, out)
    for path, extract in zip(files, simulation.extracts.values(), strict=True):
        say(f"{path}: {len(extract):,} simulated policies, {(extract['status'] == 'dead').sum():,} marked dead")
    say(f"The true parameters and every death are in {truth}.")
    say("`portmort run` runs these extracts." if out is None else "Give these files to `portmort run`.")


def write_simulation(
    home: Home, portfolio: str, simulation: Simulation, out: Path | None = None
) -> tuple[list[Path], Path]:
    """Return the extracts written, and the folder of their truth."""
    portfolio = portfolio_named(home.root, portfolio)
    folder = out or inbox_folder(home.root, portfolio)
    truth = out / "truth" / portfolio if out else home.root / "simulated" / portfolio
    files = [folder / f"{portfolio}-{extract_date}.csv" for extract_date in simulation.extracts]
    occupied = files if out else [*folder.glob("*"), *(home.archive / portfolio).glob("*")]
    if not truth.exists() and any(path.exists() for path in occupied):
        raise SettingsError(
            f"Portfolio '{portfolio}' already has extracts that were not simulated. Choose another name."
        )

    if others := [path for path in folder.glob(f"{portfolio}-????-??-??.csv") if path not in files]:
        raise SettingsError(f"{others[0]} is from another simulated population. Choose another --portfolio.")

    if out is None:
        home.create()
    for made in (truth, folder):
        made.mkdir(parents=True, exist_ok=True)
    (truth / "truth.json").write_text(json.dumps(simulation.truth, indent=2), "utf-8")
    with_retries(lambda: simulation.deaths.to_csv(truth / "deaths.csv", index=False), truth / "deaths.csv")
    for path, extract in zip(files, simulation.extracts.values(), strict=True):
        unfinished = path.with_suffix(".part")
        extract.to_csv(unfinished, index=False)
        move(unfinished, path)
    return files, truth
