"""Whether the figures are right, marked or withheld on untidy portfolios. All is simulated.

python benchmarks/ordinary_portfolios.py [purged] [varied] [seasons]
"""

import multiprocessing
import os
import re
import sys
import tempfile
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import truth
from internals import series_warnings
from typer.testing import CliRunner

import portmort_pipeline as portmort
from portmort_pipeline.cli.main import app
from portmort_pipeline.simulation.faults import FAULTS

PORTFOLIOS = 200
EXTRACT_DATES = ["2021-01-01", "2020-06-18", "2021-04-01", "2020-10-01"]


def in_parallel(work, cases):
    os.environ |= {"NUMBA_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        return list(pool.map(work, cases))


def lives_of(simulation):
    ((date, extract),) = simulation.extracts.items()
    return portmort.deduplicate(portmort.validate(portmort.read_extract(extract, extract_date=date)))


def true_reserve(simulation, date):
    """Return that of the lives who are truly alive, whether or not the file knows of a death."""
    extract = simulation.extracts[date]
    dead = simulation.deaths["client_id"][simulation.deaths["date_of_death"] < pd.Timestamp(date)]
    return truth.reserve(replace(simulation, extracts={date: extract[~extract["client_id"].isin(dead)]}), date)


def covered(case):
    preset, lives, years, seed = case
    simulation = portmort.simulate(
        preset, lives=lives, seed=seed, deaths_kept_years=years, extract_dates=[EXTRACT_DATES[seed % 4]]
    )
    found, row = lives_of(simulation), {"preset": preset, "lives": lives, "years": years}
    basis = portmort.mortality_basis(found)
    reserve = basis.valuations.query("headline").iloc[-1]
    right = true_reserve(simulation, found.extract_date)
    row |= {"reserve covers": reserve["low"] <= right <= reserve["high"], "bias": reserve["reserve"] / right - 1}
    try:
        quarter, right = portmort.nowcast(found).deaths.set_index("days").loc[90], truth.deaths_in_last(simulation, 90)
    except portmort.PortmortError:
        return row | {"nowcast covers": False, "withheld": 1}
    error = abs(quarter["estimated"] / right - 1)
    return row | {"nowcast covers": quarter["low"] <= right <= quarter["high"], "withheld": 0, "error": error}


def purged():
    """A withheld figure counts as a miss."""
    books = [("uk3", 3000), ("uk3", 20_000), ("fra", 60_000)]
    cases = [(*book, years, seed) for book in books for years in (1, 2.5, 4) for seed in range(20)]
    table = pd.DataFrame(in_parallel(covered, cases))
    print(table.groupby(["preset", "lives", "years"], sort=False).mean().round(3).to_string())


def table_hazard(age):
    return 0.025 * np.exp(0.1 * (np.minimum(age, 110) - 75))


def draw_portfolio(seed):
    """Its people, and what is wrong with its file. A short history is as often a purge as a new portfolio."""
    random = np.random.default_rng([seed, 1])
    last = pd.Timestamp("2020-05-01") + pd.DateOffset(months=int(random.integers(20)), days=17 * (seed % 3 == 0))
    years, is_purged = float(np.exp(random.uniform(np.log(1 / 12), np.log(10)))), random.random() < 0.5
    years = random.uniform(2, 10) if seed % 2 else years
    people = {
        "lives": int(np.exp(random.uniform(np.log(50), np.log(50_000)))),
        "start": last - pd.Timedelta(days=round(365.25 * (10 if is_purged else years)) + 1),
        "extract_dates": [last - pd.DateOffset(months=1)] * (random.random() < 0.3 and years > 0.1) + [last],
        "shocks": [{"peak": "2020-04-08"}] * (random.random() < 0.4),
        "season_peak": 0.56 if random.random() < 0.2 else 0.06,
        "median_delay_days": random.choice([7, 14, 30, 60]),
        "second_policy_share": 0.3 * (random.random() < 0.2),
    }
    file = {
        "faults": [fault for fault in FAULTS if random.random() < (0.02 if fault == "movements_only" else 0.06)],
        "deaths_kept_years": years if is_purged else None,
        "pension_increase": 0.04 * (random.random() < 0.15),
    }
    return people, file


def figures(read, clean):
    """Each headline figure: its kinds, estimate, range and true value. A missing one has no estimate."""
    extract_date, scenario = max(clean.extracts), clean.truth
    missing = {"estimate": np.nan, "low": np.nan, "high": np.nan}

    def first(table, estimate, prefix=""):
        columns = {estimate: "estimate", f"{prefix}low": "low", f"{prefix}high": "high"}
        return table[list(columns)].rename(columns=columns).iloc[-1].to_dict() if len(table) else missing

    quarter = read("nowcast").query("headline and days == 90")
    yield "deaths in 90 days", ["nowcast"], first(quarter, "estimated"), lambda: truth.deaths_in_last(clean, 90)

    unreported, deaths = read("unreported"), clean.deaths
    since = pd.Timestamp(extract_date) - pd.Timedelta(days=int(unreported["days"].max()) if len(unreported) else 0)
    hidden = deaths["client_id"][
        (deaths["notification_date"] >= pd.Timestamp(extract_date)) & (deaths["date_of_death"] >= since)
    ]
    pension = truth.people(clean.extracts[extract_date])["amount"].reindex(hidden).sum()
    yield "unreported deaths", ["nowcast"], first(unreported, "deaths", "deaths_"), lambda: len(hidden)
    yield "their pension", ["nowcast", "unreported_pension"], first(unreported, "pension", "pension_"), lambda: pension

    standing = read("headline").query("question == 'Where does mortality stand?'")["answer"]
    said = re.search(r"last (\d+) weeks.* (\d+)% of normal \((\d+)% to (\d+)%\)", " ".join(standing))
    since = extract_date - pd.Timedelta(weeks=int(said[1]) if said else 13)
    yield (
        "share of normal",
        ["excess"],
        dict(zip(missing, np.array(said.groups()[1:], float) / 100, strict=True)) if said else missing,
        lambda: np.divide(*(truth.expected_deaths(clean, since, extract_date, shocks=s) for s in (1, 0))),
    )

    period = read("study").query("analysis == 'actual_expected'")[["start", "end"]].to_numpy().ravel()
    for weighting in ("lives", "amounts"):
        cell = read("actual_expected").query("against == 'reference' and dimension == 'all'")
        yield (
            f"A/E by {weighting}",
            [f"actual_expected_by_{weighting}"],
            first(cell[cell["weighting"] == weighting], "ratio"),
            lambda by_amount=weighting == "amounts": np.divide(
                *(truth.expected_deaths(clean, *period, table, by_amount) for table in (None, table_hazard))
            ),
        )

    reserves = read("valuations").query("headline")
    yield "reserve", ["credibility"], first(reserves, "reserve"), lambda: true_reserve(clean, extract_date)

    # It has no range of its own, so it is given that of the men's reserve, in proportion.
    men = first(reserves.query("group == 'M'"), "reserve")
    at_65 = read("table_rates").query("group == 'M' and age == 65")
    scale = at_65["life_expectancy"].iloc[-1] / men["estimate"] if len(at_65) else np.nan

    def expectancy():
        amount = truth.people(clean.extracts[extract_date]).query("gender == 'M'")["amount"].to_numpy()
        each = truth.life_expectancy(scenario, np.full(len(amount), 65.0), 0, amount, extract_date)
        return np.average(each, weights=amount)

    yield "life expectancy at 65", ["credibility"], {name: value * scale for name, value in men.items()}, expectancy

    rates = (
        read("improvements")
        .query("model == 'spline_auto' and ordinary")
        .sort_values(["end", "std_error"], ascending=[True, False])
    )
    yield "improvement", ["improvements"], first(rates, "rate"), lambda: 0


def without_faults(simulation, seed, people):
    """The same people. Those of an `in_force_step` did leave, so they leave here too."""
    clean, (date, extract) = portmort.simulate(seed=seed, **people), list(simulation.extracts.items())[-1]
    if "in_force_step" not in simulation.truth["faults"]:
        return clean
    day, rows = people["start"] + pd.Timedelta(days=1000), clean.extracts[date]
    gone = extract["client_id"][(extract["status"] == "ceased") & (extract["end_date"] == day)]
    rows.loc[rows["client_id"].isin(gone), ["status", "end_date"]] = "ceased", day
    return replace(clean, deaths=clean.deaths[~clean.deaths["client_id"].isin(gone)])


def judged(seed):
    people, file = draw_portfolio(seed)
    simulation, rows = portmort.simulate(seed=seed, **people, **file), []
    with tempfile.TemporaryDirectory() as folder:
        home, ages = Path(folder), np.arange(40, 121)
        q = 1 - np.exp(-table_hazard(ages[:, None] + np.linspace(0.05, 0.95, 10)).mean(axis=1))
        pd.DataFrame({"age": ages, "q": q}).to_csv(home / "table.csv", index=False)
        (home / "portmort.toml").write_text('[defaults]\nreference_tables = { all = "table.csv" }')
        for date, extract in simulation.extracts.items():
            extract.to_csv(home / f"scheme-{date}.csv", index=False)
        run = CliRunner().invoke(app, ["run", *map(str, home.glob("scheme-*")), "--home", folder])
        if "unexpectedly" in run.output or not isinstance(run.exception, SystemExit | None):
            return [{"seed": seed, "figure": "run", "outcome": "FAILED", "detail": run.output[-300:]}]
        if not (results := home / "results" / "scheme" / str(date)).joinpath("reliability.parquet").exists():
            return [{"seed": seed, "figure": "run", "outcome": "refused", "detail": run.output[-150:]}]

        def read(name):
            return pd.read_parquet(results / f"{name}.parquet")

        doubted = set(read("reliability").query("status != 'clear'")["figure"])
        clean = without_faults(simulation, seed, people)
        for name, kinds, found, right in figures(read, clean):
            row = {"seed": seed, "figure": name, "outcome": "withheld"}
            if pd.notna(found["estimate"]):
                miss = (value := right()) - found["estimate"]
                error = abs(found["high" if miss > 0 else "low"] - found["estimate"]) / 1.96
                row |= {"within": abs(miss) <= 3 * error + 1e-9, "detail": f"{found} against {value:.6g}"}
                row["outcome"] = "marked" if doubted & {*kinds} else "right" if row["within"] else "WRONG"
            rows.append(row)
    return rows


def varied(seeds=range(PORTFOLIOS)):
    table = pd.DataFrame([row for rows in in_parallel(judged, seeds) for row in rows])
    print(pd.crosstab(table["figure"], table["outcome"]).to_string())
    marked = table["within"][table["outcome"] == "marked"]
    print(f"Of the marked figures, {marked.mean():.0%} were right all the same.")
    for row in table[table["outcome"].isin(["WRONG", "FAILED", "refused"])].itertuples():
        people, file = draw_portfolio(row.seed)
        print(f"Seed {row.seed}, {people['lives']} lives, {file}: {row.figure} {row.outcome}. {row.detail}")
    return table


def season_warns(case):
    pattern, lives, seed = case
    dates = {"start": pattern.index[0], "extract_dates": [pattern.index[-1]]}
    found = lives_of(portmort.simulate(lives=lives, seed=seed, daily_level=pattern, policies_per_life=1, **dates))
    return series_warnings(found)


def seasons():
    """False alarms on real patterns of deaths: from the US National Center for Health Statistics, and the ONS."""
    folder = Path(os.environ["PORTMORT_TEST_DATA"])
    weekly = pd.read_csv(folder / "us_reporting" / "final.csv", parse_dates=["week_ending"])
    patterns = {
        place: own.set_index(own["week_ending"] - pd.Timedelta(days=3))["deaths"].resample("D").interpolate()
        for place, own in weekly.groupby("place")
    }
    daily = pd.read_csv(folder / "england_wales_daily_deaths.csv", index_col=0, parse_dates=True)
    patterns["England and Wales"] = daily.iloc[:, 0]
    for lives in (3000, 30_000, 300_000):
        cases = [(place, seed) for place in patterns for seed in range(3)]
        found = in_parallel(season_warns, [(patterns[place], lives, seed) for place, seed in cases])
        alarms = Counter((check, place) for (place, _), checks in zip(cases, found, strict=True) for check in checks)
        print(f"{lives:,} lives, {len(cases)} portfolios on {len(patterns)} patterns. Warnings: {dict(alarms)}")


if __name__ == "__main__":
    studies = {study.__name__: study for study in (purged, varied, seasons)}
    for name in sys.argv[1:] or studies:
        studies[name]()
