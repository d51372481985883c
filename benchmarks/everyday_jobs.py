"""A small scheme's credibility reserve, an office's search for factors, and the valuation of a million members."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd
import truth

import portmort_pipeline as portmort
from portmort_pipeline.basis.members import Members
from portmort_pipeline.basis.papers.term_values import search_table
from portmort_pipeline.basis.tables.writing import as_csv
from portmort_pipeline.models.fitting.fitter import Fitter
from portmort_pipeline.models.search.stepwise import search_terms
from portmort_pipeline.models.window import Window
from portmort_pipeline.simulation.scenario import Scenario
from portmort_pipeline.simulation.tables import simulated_table

DATE, PANDEMIC = "2023-07-01", [{"peak": "2020-04-08"}, {"peak": "2021-01-15", "multiplier": 1.5, "width_days": 25}]
SHARED = {"start": "2017-12-31", "extract_dates": [DATE], "policies_per_life": 1, "shocks": PANDEMIC}
LEVEL_SD = 0.15  # of the log of a scheme's mortality against the table
FACTORS = {
    "product": {"Standard": {"share": 6}, "Joint": {"share": 3}, "Enhanced": {"effect": 0.6}},
    "region": {"North": {"effect": 0.3}, "Midlands": {}, "West": {}, "South": {"effect": -0.3}},
    "channel": {"Adviser": {}, "Direct": {}, "Broker": {}},
    "frequency": {"Monthly": {}, "Yearly": {}},
    "branch": {letter: {} for letter in "ABCDEFGH"},
}
OFFICE = SHARED | {"opening_share": 0.5, "factors": FACTORS, "selection_initial": -0.8, "female_oldest": 0}
TRUE_TERMS = {"gender", "amount", "factor:product", "factor:region", "selection", "time_spline"}


def lives_of(simulation, **settings):
    extract = portmort.read_extract(*simulation.extracts.values(), extract_date=DATE, **settings)
    return portmort.deduplicate(portmort.validate(extract))


def write_tables(folder, amount_effect):
    """With an amount effect, the table is that of the average pound of pension, as a table by amounts is."""
    amounts = np.random.default_rng(0).lognormal(np.log(1500), 1.4, 1_000_000)
    tau = 1 - 1 / (1 + amounts * np.exp(Scenario().amount_transform))
    mean = np.log(np.average(np.exp(amount_effect * tau**2 * (3 - 2 * tau)), weights=amounts))
    for gender in "MF":
        table = simulated_table(Scenario(intercept=Scenario().intercept + mean), gender, 2020, 100)
        (folder / f"{gender}.csv").write_bytes(as_csv(table))
    return {gender: folder / f"{gender}.csv" for gender in "MF"}


def one_scheme(seed, tables, amount_effect):
    level = np.random.default_rng(seed).normal(0, LEVEL_SD)
    shifted = {name: getattr(Scenario(), name) + level for name in ("intercept", "oldest")}
    simulation = portmort.simulate(lives=3000, seed=seed, amount_ultimate=amount_effect, **SHARED, **shifted)
    lives, true = lives_of(simulation), truth.reserve(simulation, DATE)
    basis = portmort.mortality_basis(lives, reference_tables=tables)
    reserves = basis.valuations.query("group == 'all'").set_index("basis")[["reserve", "low", "high"]] / true
    raw = basis.actual_expected.query("against == 'reference' and dimension == 'all'").set_index("weighting")["ratio"]
    living = truth.people(simulation.extracts[pd.Timestamp(DATE).date()]).reset_index(drop=True)
    errors = {name: reserves["reserve"].get(name, np.nan) - 1 for name in ("credibility", "table", "model")}
    for weighting, ratio in raw.items():
        with tempfile.TemporaryDirectory() as folder:
            scaled = {gender: Path(folder) / f"{gender}.csv" for gender in tables}
            for gender, path in scaled.items():
                pd.read_csv(tables[gender]).eval(f"q = 1 - (1 - q) ** {ratio}").to_csv(path, index=False)
            errors[f"raw A/E by {weighting}"] = (
                portmort.value(living, date=DATE, reference_tables=scaled).reserve / true - 1
            )
    low, high = reserves.loc["credibility", ["low", "high"]]
    return errors | {"covered": low <= 1 <= high, "half width": (high - low) / 2}


def schemes(count):
    os.environ["NUMBA_NUM_THREADS"] = "1"
    for amount_effect in (Scenario().amount_ultimate, 0):
        with tempfile.TemporaryDirectory() as folder, ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
            tables = write_tables(Path(folder), amount_effect)
            rows = pd.DataFrame(pool.map(one_scheme, range(count), [tables] * count, [amount_effect] * count))
        errors = rows.drop(columns=["covered", "half width"])
        print(f"\n{count} schemes, amount effect {amount_effect}: errors in the reserve")
        print(pd.DataFrame({"root mean square": (errors**2).mean() ** 0.5, "mean": errors.mean()}).round(4))
        print(f"The range covers {rows['covered'].mean():.1%}, and is ±{rows['half width'].mean():.1%} on average.")
    del os.environ["NUMBA_NUM_THREADS"]


def searches(count):
    right, grouped, seconds = 0, 0, []
    for seed in range(-1, count):  # the first loads the kernels
        lives = lives_of(portmort.simulate(lives=100_000, seed=abs(seed), **OFFICE), factors=list(FACTORS))
        began, fitter = time.perf_counter(), Fitter(lives, Window())
        search = search_terms(fitter, {})
        tried, model = search_table(search, Members.of(lives, Window()), 0), fitter.fit("chosen", search.spec)
        if seed >= 0:
            seconds.append(time.perf_counter() - began)
            kept, groups = set(tried["term"][tried["kept"]]), dict(search.spec.level_groups)
            right += kept == TRUE_TERMS and model.converged
            grouped += [len(groups.get(name, ())) for name in ("product", "region")] == [2, 3]
            if kept != TRUE_TERMS:
                print(f"Seed {seed}: {sorted(kept - TRUE_TERMS)} too many, {sorted(TRUE_TERMS - kept)} too few")
    print(f"\nJust the true terms in {right} of {count} searches, and the true groups of levels in {grouped}.")
    print(f"Median {np.median(seconds):.1f} s, and at most {max(seconds):.1f} s, with the table and the final fit.")


def million():
    with tempfile.TemporaryDirectory() as name:
        folder, command = Path(name), [Path(sys.executable).with_name("portmort")]
        tables = "".join(
            f"reference_tables.{gender} = {{ file = '{path}', base_year = 2020, improvement = 0.015 }}\n"
            for gender, path in write_tables(folder, 0).items()
        )
        (folder / "portmort.toml").write_text(f"[portfolios.office]\nfactors = {list(FACTORS)}\n{tables}")
        for file, lives in ((f"office-{DATE}.csv", 100_000), ("members.csv", 1_200_000)):
            (extract,) = portmort.simulate(lives=lives, **OFFICE).extracts.values()
            members = extract.query("status == 'alive'").head(1_000_000).drop(columns=["status", "end_date"])
            (members if file == "members.csv" else extract).to_csv(folder / file, index=False)
        subprocess.run(
            [*command, "run", f"office-{DATE}.csv", "--home", "."], cwd=folder, check=True, capture_output=True
        )
        for on in ("model", "credibility"):
            began, flags = time.perf_counter(), ["--portfolio", "office", "--on", on, "--home", "."]
            subprocess.run([*command, "value", "members.csv", *flags], cwd=folder, check=True, capture_output=True)
            print(f"portmort value --on {on}: {len(members):,} members in {time.perf_counter() - began:.1f} s")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--schemes", type=int, default=200)
    parser.add_argument("--searches", type=int, default=20)
    parser.add_argument("--no-million", action="store_true")
    arguments = parser.parse_args()
    if arguments.schemes:
        schemes(arguments.schemes)
    if arguments.searches:
        searches(arguments.searches)
    if not arguments.no_million:
        million()
