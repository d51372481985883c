"""Both nowcasts of the last 90 days' deaths against the truth, over 30 monthly extracts to July 2020.

    python benchmarks/nowcast_accuracy.py [SEEDS] [CASE...]

The lives are simulated, with daily deaths in England and Wales as the pattern in time. So it needs PORTMORT_TEST_DATA.
To save time, the single-extract delay is taken from the daily counts and not from six full fits.
"""

import os
import sys
from pathlib import Path

import pandas as pd
from internals import failed_checks

import portmort_pipeline as portmort
from portmort_pipeline.delays.delay import Delay
from portmort_pipeline.delays.late_reports import between_extracts, last_three_years
from portmort_pipeline.delays.learned import learn_delay
from portmort_pipeline.delays.single_extract.inference import infer_delay
from portmort_pipeline.delays.single_extract.unreported import DelayLikelihoods
from portmort_pipeline.models.fitting.fitter import Fitter
from portmort_pipeline.models.window import Window
from portmort_pipeline.monitoring.baseline import fit_baseline
from portmort_pipeline.nowcasting.excess import excess_over_normal, shock_peaks
from portmort_pipeline.nowcasting.methods import make_nowcast
from portmort_pipeline.statistics.threads import single_threaded_blas
from portmort_pipeline.study.period import find_study

MONTHS = pd.date_range(end="2020-07-01", periods=30, freq="MS")
BOOK = {"lives": 105_000, "opening_age": (79, 9), "joining_age": (76, 6), "opening_share": 0.72, "start": "2012-12-31"}
SLOW, FAST = {"delay": "gaussian", "median_delay_days": 66}, {"delay": "lognormal", "median_delay_days": 14}
STRAINS = {
    "": {},
    "doubling": {"delay_doubles_from": MONTHS[15]},
    "backlog": {"year_end_backlog": True},
    "quarterly": {"extract_dates": MONTHS[2::3]},
    "small": {"lives": BOOK["lives"] // 13},
}
CASES = {
    f"{speed} {strain}".strip(): delay | changes
    for strain, changes in STRAINS.items()
    for speed, delay in (("slow", SLOW), ("fast", FAST))
}


def scores(case, seed, pattern):
    scenario = BOOK | {"policies_per_life": 1, "extract_dates": MONTHS} | CASES[case]
    simulation = portmort.simulate(
        seed=seed, daily_level=pattern, **scenario | {"extract_dates": list(scenario["extract_dates"])}
    )
    previous, pairs = None, []
    for date, extract in simulation.extracts.items():
        current = portmort.validate(
            portmort.read_extract(extract.drop(columns=["client_id", "amount"]), extract_date=date)
        )
        earlier, previous = previous, current
        if earlier is None:
            continue
        pairs.append(between_extracts(earlier.policies, current.policies, earlier.extract_date, date, by_id=True))
        lives, learned = portmort.deduplicate(current), learn_delay(last_three_years(pairs))
        baseline, study = fit_baseline(Fitter(lives, Window())), find_study(lives)
        with single_threaded_blas():
            delay = Delay(learned, infer_delay(baseline, DelayLikelihoods(baseline).best_delay()))
        normal, series = delay.normal_deaths(baseline, study), portmort.nelson_aalen(lives, by=())
        nowcast = make_nowcast(
            lives, series, study, delay, normal, pd.DataFrame(), bandwidth=0.1, seed=0, revaluation_rate=0
        )
        peaks = shock_peaks(excess_over_normal(nowcast.weekly, normal), normal)
        alarms = failed_checks({"excess_peaks": peaks, "reporting_speed": nowcast.reporting_speed}, extract_date=date)
        truth = (pd.Timestamp(date) - simulation.deaths["date_of_death"]).dt.days.between(1, 90).sum()
        for row in nowcast.deaths.query("days == 90").itertuples():
            yield {
                "case": case,
                "method": row.method,
                "date": pd.Timestamp(date),
                "deaths a day": truth / 90,
                "as reported": 1 - row.reported / truth,
                "error": abs(row.estimated / truth - 1),
                "covered": row.low <= truth <= row.high,
                "width": (row.high - row.low) / truth,
                "alarm": "mortality_shock" in alarms,
                "slower": "slower_reporting" in alarms,
            }


def main(seeds="8", *cases):
    file = Path(os.environ["PORTMORT_TEST_DATA"]) / "england_wales_daily_deaths.csv"
    pattern = pd.read_csv(file, index_col="date")["deaths"]
    for case in cases or CASES:
        rows = pd.DataFrame([row for seed in range(int(seeds)) for row in scores(case, seed, pattern)])
        shock, history = rows["date"] >= "2020-05-01", rows["method"] == "history"
        table = rows.groupby("method")[["as reported", "error", "covered", "width"]].mean()
        table["error from May 2020"] = rows[shock].groupby("method")["error"].mean()
        quiet = rows[history & (rows["date"] < "2020-04-01")]
        alarms = rows[history & shock].groupby("date")["alarm"].sum()
        print(f"\n{case}: {rows['deaths a day'][~shock].mean():.1f} deaths a day, {seeds} seeds")
        print(table.to_string(float_format="{:.1%}".format))
        print(
            f"False alarms: {quiet['alarm'].sum()} in {len(quiet)} extracts. Slower reporting: {quiet['slower'].sum()}."
        )
        print("Shock flagged:", ", ".join(f"{count} on {date:%d %B}" for date, count in alarms.items()), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
