"""The nowcast of the last 90 days' deaths against the truth, on simulated portfolios of about 12 deaths a day.

With PORTMORT_TEST_DATA set, one case takes its pattern in time from daily deaths in England and Wales.
"""

import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import pandas as pd

import portmort_pipeline as portmort

RUNS = 30
DAYS = 90
DELAYS = {
    "Gaussian, median 66 days": {"delay": "gaussian", "obnr_decay": 1.32332},
    "lognormal, median 14 days": {"delay": "lognormal", "median_delay_days": 14},
}
ORDINARY_MONTHS = pd.date_range(end="2020-02-01", periods=RUNS, freq="MS")
SHOCK = {"shocks": [{"peak": "2020-04-08", "multiplier": 2}]}


def cases() -> Iterator[tuple[str, Iterable[pd.Timestamp], dict[str, Any]]]:
    yield "cosine season", ORDINARY_MONTHS, {}
    if folder := os.environ.get("PORTMORT_TEST_DATA"):
        daily = pd.read_csv(Path(folder) / "england_wales_daily_deaths.csv", index_col="date")["deaths"]
        yield "real winters", ORDINARY_MONTHS, {"daily_level": daily}
    for weeks in (1, 4, 10):
        yield f"{weeks} week(s) after a shock", [pd.Timestamp("2020-04-08") + pd.Timedelta(weeks=weeks)] * RUNS, SHOCK


def score(seed: int, extract_date: pd.Timestamp, scenario: dict[str, Any]) -> dict[str, float]:
    simulation = portmort.simulate(
        lives=130_000, policies_per_life=1, start="2012-01-01", extract_dates=[extract_date], seed=seed, **scenario
    )
    (extract,) = simulation.extracts.values()
    lives = portmort.deduplicate(portmort.validate(portmort.read_extract(extract, extract_date=extract_date)))
    nowcast = portmort.nowcast(lives)
    row = nowcast.deaths.set_index("days").loc[DAYS]
    observed = (
        simulation.deaths["date_of_death"]
        > extract.set_index("client_id")["commencement_date"].loc[simulation.deaths["client_id"]].to_numpy()
    )
    truth = (observed & (simulation.deaths["date_of_death"] >= extract_date - pd.Timedelta(days=DAYS))).sum()
    return {
        "error as reported": abs(row["reported"] / truth - 1),
        "error": abs(row["estimated"] / truth - 1),
        "bias": row["estimated"] / truth - 1,
        "covered": row["low"] <= truth <= row["high"],
        "width": (row["high"] - row["low"]) / truth,
        "warned": bool(nowcast.cautions),
        "delay found": row["estimated"] > row["reported"],
    }


def main() -> None:
    studies = {(delay, case): (dates, extra | DELAYS[delay]) for delay in DELAYS for case, dates, extra in cases()}
    studies["none", "cosine season"] = ORDINARY_MONTHS, {"delay": "none"}
    rows = {}
    for number, (name, (dates, scenario)) in enumerate(studies.items(), start=1):
        scores = [score(1000 * number + run, date, scenario) for run, date in enumerate(dates)]
        rows[name] = pd.DataFrame(scores).mean()
    print(f"Means over {RUNS} runs each")
    print(pd.DataFrame(rows).T.to_string(float_format="{:.1%}".format))


if __name__ == "__main__":
    main()
