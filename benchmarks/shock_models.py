"""How well the shock models recover a known truth, on simulated portfolios of 116,056 lives.

    python benchmarks/shock_models.py [coverage] [pandemic] [quiet] [level] [improvements]

The pandemic study needs PORTMORT_TEST_DATA, the folder with england_wales_daily_deaths.csv.
"""

import os
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from internals import timeline_of

import portmort_pipeline as portmort
from portmort_pipeline.basis.papers.levels import level_tables

TABLE_1 = {
    "Intercept": -5.45242,
    "Oldest": -0.53007,
    "Gender.F": -0.60228,
    "Gender.F:Oldest": -0.20897,
    "AmountUltimate": -0.66319,
    "AmountTransformParameter": -8.58082,
}
EVEN_MODELS = ["spline_1", "spline_2", "spline_4", "spline_10"]
PEAK = pd.Timestamp("2020-04-08")


def simulated_lives(seed, **scenario):
    ((date, extract),) = portmort.simulate(
        seed=seed, **{"policies_per_life": 1, "median_delay_days": 14} | scenario
    ).extracts.items()
    return portmort.deduplicate(portmort.validate(portmort.read_extract(extract, extract_date=date)))


def coverage(seeds=200):
    fits = [
        portmort.fit(simulated_lives(seed, delay="none", season_amplitude=0), "amount", start="2015-01-01").parameters
        for seed in range(seeds)
    ]
    rows = pd.concat(fits)
    rows["truth"] = rows["parameter"].map(TABLE_1)
    rows["covered"] = (rows["estimate"] - rows["truth"]).abs() < 1.96 * rows["std_error"]
    print(f"Table 1 over {seeds} seeds")
    print(rows.groupby("parameter", sort=False)[["truth", "estimate", "std_error", "covered"]].mean().round(4))


def pandemic(seeds=20):
    file = Path(os.environ["PORTMORT_TEST_DATA"]) / "england_wales_daily_deaths.csv"
    pattern = pd.read_csv(file, index_col="date", parse_dates=True)["deaths"]
    mean, rows = pattern["2014-12-31":"2020-07-30"].mean(), []
    for seed in range(seeds):
        lives = simulated_lives(seed, daily_level=pattern, extract_dates=["2020-07-31"], delay="none")
        auto = portmort.fit(lives, "spline_auto")
        level = auto.time_level("2019-10-01").set_index("date")["multiplier"]
        peak = level["2020-02-01":"2020-06-30"].idxmax()
        rows.append(
            {
                "days_out": (peak - PEAK).days,
                "height_error": level[peak] / level.mean() / (pattern[PEAK] / mean) - 1,
                "bic_below_even": min(portmort.fit(lives, model).bic for model in EVEN_MODELS) - auto.bic,
            }
        )
    found = pd.DataFrame(rows)
    print(f"spline_auto on the England and Wales pattern, over {seeds} seeds")
    print(found.agg(["min", "median", "max"]).round(3))
    timely, tall = found["days_out"].abs() <= 7, found["height_error"].abs() <= 0.15
    print(f"Within 7 days: {timely.sum()}; within 15%: {tall.sum()}")


def quiet(seeds=40):
    for label, scenario in {"no delay": {"delay": "none"}, "a median delay of 14 days": {}}.items():
        notes = [
            portmort.fit(simulated_lives(seed, **scenario), "spline_auto", start="2015-01-01").note
            for seed in range(seeds)
        ]
        print(f"No shock and {label}: no knot added in {sum('No further' in note for note in notes)} of {seeds} runs")


def level(seeds=40):
    """The truth is the hazard averaged over an ordinary year, which is what a seasonal midpoint stands for."""
    ages, rows = np.arange(65, 96), []
    old = ((ages - 50) / 60) ** 2 * (3 - 2 * (ages - 50) / 60)
    tau = 1 / (1 + np.exp(8.58082) / 1500)
    truth = np.mean((-5.45242 - 0.66319 * tau**2 * (3 - 2 * tau)) * (1 - old) - 0.53007 * old) + np.log(np.i0(0.12))
    for seed in range(seeds):
        lives = simulated_lives(seed, shocks=[{"peak": "2020-04-08", "multiplier": 3, "width_days": 21}])
        basis = portmort.mortality_basis(lives, start="2015-01-01")
        fits = {"the basis model": basis.fit, "no time term": portmort.fit(lives, "amount", start="2015-01-01")}
        rows.append(
            {
                name: np.mean([fit.log_hazard(age, basis.reference_date, amount=1500, gender="M") for age in ages])
                - truth
                for name, fit in fits.items()
            }
        )
    print(f"Error in the log hazard at the default reference date, with a shock, over {seeds} seeds")
    print(pd.DataFrame(rows).agg(["mean", "sem", "std"]).round(4))


def improvements(seeds=40):
    """The truth is no improvement."""
    for label, scenario in {"neither": {"delay": "none"}, "a shock and a delay": {"shocks": [{"peak": PEAK}]}}.items():
        tables = []
        for seed in range(seeds):
            lives = simulated_lives(seed, extract_dates=["2021-06-01"], **scenario)
            fit = portmort.fit(lives, "spline_auto")
            tables.append(
                level_tables([fit._model], timeline_of(lives, fit), fit._model.experience.first_day)["improvements"]
            )
        rates = pd.concat(tables).query("ordinary")
        covered = ((rates["low"] < 0) & (rates["high"] > 0)).mean()
        print(f"Improvements between ordinary summers, with {label}: intervals cover {covered:.0%} over {seeds} seeds")


if __name__ == "__main__":
    studies = {study.__name__: study for study in (coverage, pandemic, quiet, level, improvements)}
    for name in sys.argv[1:] or studies:
        studies[name]()
