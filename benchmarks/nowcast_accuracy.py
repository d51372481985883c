"""Both nowcasts of the last 90 days' deaths against the truth, over 30 monthly extracts to July 2020.

    python benchmarks/nowcast_accuracy.py [SEEDS] [CASE...]

The lives are simulated, with daily deaths in England and Wales as the pattern in time. So it needs PORTMORT_TEST_DATA.
"""

import os
import sys
from pathlib import Path

import pandas as pd
from internals import failed_checks
from nowcast_steps import in_parallel, score, steps, true_count

import portmort_pipeline as portmort
from portmort_pipeline.nowcasting.excess import excess_over_normal, shock_peaks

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
ALARMS = ["mortality_shock", "slower_reporting", "backlog_cleared"]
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
    rows = []
    for step in steps(simulation.extracts):
        date, nowcast = step.lives.extract_date, step.nowcast
        peaks = shock_peaks(excess_over_normal(nowcast.weekly, step.normal), step.normal)
        tables = {"excess_peaks": peaks, "reporting_speed": nowcast.reporting_speed, "backlogs": step.backlogs}
        alarms, truth = (
            failed_checks(tables, extract_date=date),
            true_count(simulation.deaths["date_of_death"], date, 90),
        )
        about = {"date": pd.Timestamp(date), "deaths a day": truth / 90} | {name: name in alarms for name in ALARMS}
        rows += [
            about
            | {"method": row.method, "as reported": 1 - row.reported / truth}
            | score(truth, row.estimated, row.low, row.high)
            for row in nowcast.deaths.query("days == 90").itertuples()
        ]
    return rows


def main(seeds="8", *cases):
    file = Path(os.environ["PORTMORT_TEST_DATA"]) / "england_wales_daily_deaths.csv"
    pattern = pd.read_csv(file, index_col="date")["deaths"]
    for case in cases or CASES:
        rows = in_parallel(scores, [(case, seed, pattern) for seed in range(int(seeds))])
        shock, history = rows["date"] >= "2020-05-01", rows["method"] == "history"
        table = rows.groupby("method")[["as reported", "error", "covered", "width"]].mean()
        table["error from May 2020"] = rows[shock].groupby("method")["error"].mean()
        table["width after two years"] = rows[rows["date"] >= MONTHS[24]].groupby("method")["width"].mean()
        quiet = rows[history & (rows["date"] < "2020-04-01")]
        alarms = rows[history & shock].groupby("date")["mortality_shock"].sum()
        print(f"\n{case}: {rows['deaths a day'][~shock].mean():.1f} deaths a day, {seeds} seeds")
        print(table.to_string(float_format="{:.2%}".format))
        print(f"Warnings in {len(quiet)} extracts before the shock: {quiet[ALARMS].sum().to_dict()}")
        print("Shock flagged:", ", ".join(f"{count} on {date:%d %B}" for date, count in alarms.items()), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
