"""The nowcast of the last 90 days' deaths, with a country's deaths and without, in and out of the waves of covid-19.

    python benchmarks/population.py [SEEDS] [CASE...]

The 60,000 lives are simulated, with a half-normal delay whose median is seven weeks. Their level follows a real
country's, so it needs PORTMORT_TEST_DATA. The series that is given ends two weeks or more before each extract.
"""

import os
import sys
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
from nowcast_steps import MEASURES, in_parallel, score, true_count

import portmort_pipeline as portmort
from portmort_pipeline.basis.settings import BasisSettings
from portmort_pipeline.dates import day_number, to_days
from portmort_pipeline.models.fitting.fitter import Fitter
from portmort_pipeline.models.sample import Sample
from portmort_pipeline.models.window import Window
from portmort_pipeline.nowcasting.completion import from_history, from_one_extract
from portmort_pipeline.nowcasting.delay import WeighedDelays, estimate_delay
from portmort_pipeline.nowcasting.late_reports import between_extracts, last_three_years
from portmort_pipeline.nowcasting.learned_delay import learn_delay
from portmort_pipeline.nowcasting.normal_deaths import find_normal_deaths, fit_baseline
from portmort_pipeline.nowcasting.population import Population
from portmort_pipeline.nowcasting.population_file import PopulationDeaths, PopulationSeries
from portmort_pipeline.study.period import find_study

COUNTRIES = ["united_kingdom", "netherlands", "poland", "spain", "ireland", "australia"]
DATES = ["2019-03-01", "2019-10-01", "2020-05-01", "2020-09-01", "2020-11-15", "2021-01-01", "2021-02-15", "2021-03-25"]
BOOK = {"lives": 60_000, "policies_per_life": 1, "start": "2016-01-10", "delay": "gaussian", "median_delay_days": 49}
CASES = ["exact", "unlike", "incomplete", "learned", "wrong"]
WAVE = 1.1  # times the deaths of the same 90 days in the two years to March 2019


def series_of(country):
    return PopulationDeaths(file=Path(os.environ["PORTMORT_TEST_DATA"]) / "population" / f"{country}.csv").before(
        pd.Timestamp("2030-01-01").date()
    )


def level_of(country, case, random):
    """An `unlike` portfolio has its own sensitivity, is up to ten days early or late, and has noise of its own."""
    edges, deaths = series_of(country).periods()
    days = pd.date_range("2015-01-01", "2021-04-30")
    lag = random.uniform(-10, 10) * (case == "unlike")
    level = pd.Series(np.interp(to_days(days) + lag, (edges[:-1] + edges[1:]) / 2, deaths / np.diff(edges)), days)
    if case == "unlike":
        months = np.interp(np.arange(len(days)) / 30, np.arange(80), random.normal(0, 0.04, 80))
        level = level ** random.uniform(0.6, 1.4) * np.exp(months)
    return level


def as_published(country, case, date):
    """An `incomplete` series has 55%, 80%, 92% and 97% of its last four weeks. A `wrong` one is another country's."""
    if case == "wrong":
        country = COUNTRIES[COUNTRIES.index(country) - 2]
    series = series_of(country).before(day_number(date) - 14)
    if case != "incomplete":
        return series
    days_before = series.ends[-1] - series.ends + np.median(np.diff(series.ends)) / 2
    shares = np.interp(days_before, [3.5, 10.5, 17.5, 24.5, 40], [0.55, 0.8, 0.92, 0.97, 1])
    return PopulationSeries(series.ends, series.deaths * shares)


def extracts_of(country, case, seed):
    """Yield each extract's lives, its learned delay if any, its true deaths, and whether it is in a wave."""
    random = np.random.default_rng([seed, COUNTRIES.index(country)])
    level, dates = level_of(country, case, random), pd.to_datetime(DATES)
    runs = [[(date - pd.DateOffset(months=3 * back)).date() for back in (2, 1, 0)] for date in dates]
    runs = runs if case == "learned" else [run[-1:] for run in runs]
    every = sorted({date for run in runs for date in run})
    simulation = portmort.simulate(seed=int(random.integers(1e9)), daily_level=level, extract_dates=every, **BOOK)
    read = {
        date: portmort.validate(portmort.read_extract(each.drop(columns=["client_id", "amount"]), extract_date=date))
        for date, each in simulation.extracts.items()
    }
    totals = level.rolling(90).mean()
    for run, date in zip(runs, dates, strict=True):
        study = find_study(lives := portmort.deduplicate(read[run[-1]]))
        pairs = [
            between_extracts(read[earlier].policies, read[later].policies, earlier, later, True, study)
            for earlier, later in pairwise(run)
        ]
        usual = np.mean([totals[date.replace(year=year - (date.month > 3))] for year in (2018, 2019)])
        truth = true_count(simulation.deaths["date_of_death"], date, 90)
        yield lives, study, learn_delay(last_three_years(pairs)) if pairs else None, truth, totals[date] > WAVE * usual


def estimates(delay, study):
    normal = find_normal_deaths(delay.baseline, delay.share, study.missing_from)
    if delay.learned:
        completion = from_history(delay.learned, normal, 0)
    else:
        completion = from_one_extract(delay.fitted, WeighedDelays.of(normal), 0)
    return delay.baseline.reported[-90:].sum() + np.array(completion.since(90))


def scores(country, case, seed):
    rows = []
    for lives, study, learned, truth, in_wave in extracts_of(country, case, seed):
        fitter = Fitter(Sample.of_study(lives, study, Window()))
        baseline = fit_baseline(fitter, BasisSettings().known_shocks)
        population = Population.of(as_published(country, case, lives.extract_date), baseline.days[0])
        for given in [population, None][: 1 if case in ("incomplete", "wrong") else 2]:
            delay = estimate_delay(baseline, study, fitter, learned, given)
            about = {"country": country, "date": lives.extract_date, "wave": in_wave, "series": given is not None}
            rows.append(about | {"used": bool(delay.baseline.population)} | score(truth, *estimates(delay, study)))
    return rows


def main(seeds="5", *cases):
    """The priors were set with seeds below 20."""
    for case in cases or CASES:
        rows = in_parallel(
            scores, [(country, case, seed) for seed in range(20, 20 + int(seeds)) for country in COUNTRIES]
        )
        print(f"\n{case}: {rows['series'].sum()} extracts, of which {(rows['wave'] & rows['series']).sum()} in waves")
        for by in (["series"], ["wave", "series"], ["country", "series"]):
            table = rows.groupby(by)[["used", *MEASURES]].mean()
            print(table.to_string(float_format="{:.1%}".format), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
