"""An office's search for factors, and the valuation of a million members."""

import argparse
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import portmort_pipeline as portmort
from portmort_pipeline.basis.exports import as_csv
from portmort_pipeline.basis.members import Members
from portmort_pipeline.basis.papers.model_effects import search_table, term_effects, with_values
from portmort_pipeline.basis.settings import BasisSettings
from portmort_pipeline.models.fitting.fitter import Fitter
from portmort_pipeline.models.sample import Sample
from portmort_pipeline.models.search import search_terms
from portmort_pipeline.models.window import Window
from portmort_pipeline.simulation.scenario import Scenario, simulated_table

DATE, PANDEMIC = "2023-07-01", [{"peak": "2020-04-08"}, {"peak": "2021-01-15", "multiplier": 1.5, "width_days": 25}]
SHARED = {"start": "2017-12-31", "extract_dates": [DATE], "policies_per_life": 1, "shocks": PANDEMIC}
FACTORS = {
    "product": {"Standard": {"share": 6}, "Joint": {"share": 3}, "Enhanced": {"effect": 0.6}},
    "region": {"North": {"effect": 0.3}, "Midlands": {}, "West": {}, "South": {"effect": -0.3}},
    "channel": {"Adviser": {}, "Direct": {}, "Broker": {}},
    "brand": {"Old": {}, "New": {}},
    "branch": {letter: {} for letter in "ABCDEFGH"},
}
OFFICE = SHARED | {"opening_share": 0.5, "factors": FACTORS, "selection_initial": -0.8, "female_oldest": 0}
TRUE_TERMS = {"gender", "amount", "factor:product", "factor:region", "selection", "time_spline"}


def lives_of(simulation, **settings):
    extract = portmort.read_extract(*simulation.extracts.values(), extract_date=DATE, **settings)
    return portmort.deduplicate(portmort.validate(extract))


def write_tables(folder):
    for gender in "MF":
        (folder / f"{gender}.csv").write_bytes(as_csv(simulated_table(Scenario(), gender, 2020, 100)))
    return {gender: folder / f"{gender}.csv" for gender in "MF"}


def searches(count):
    right, grouped, seconds = 0, 0, []
    for seed in range(-1, count):  # the first loads the kernels
        lives = lives_of(portmort.simulate(lives=100_000, seed=abs(seed), **OFFICE), factors=list(FACTORS))
        began, fitter = time.perf_counter(), Fitter(Sample(lives, Window()))
        search = search_terms(fitter, {})
        tried, model = (
            with_values(search_table(search), term_effects(search), Members.of(lives, Window()), BasisSettings()),
            fitter.fit("chosen", search.spec),
        )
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
            for gender, path in write_tables(folder).items()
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
    parser.add_argument("--searches", type=int, default=20)
    parser.add_argument("--no-million", action="store_true")
    arguments = parser.parse_args()
    if arguments.searches:
        searches(arguments.searches)
    if not arguments.no_million:
        million()
