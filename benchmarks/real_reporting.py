"""The nowcast on the real reporting delays of 15 US places in 2020, and of the nation in 2018-2019.

    python benchmarks/real_reporting.py [SEEDS]

It needs PORTMORT_TEST_DATA. Each place is also judged with the priors that would be chosen without it, from a dozen
sets in which each tuned prior is between half and twice its own value.
"""

import sys
from unittest.mock import patch

import numpy as np
import pandas as pd
import registries
from nowcast_steps import MEASURES, in_parallel, score, steps, true_count
from scipy.stats import qmc

from portmort_pipeline import priors
from portmort_pipeline.errors import NotApplicable
from portmort_pipeline.nowcasting.completion import from_history
from portmort_pipeline.nowcasting.learned_delay import learn_delay
from portmort_pipeline.nowcasting.normal_deaths import find_normal_deaths
from portmort_pipeline.thresholds import HORIZONS

TUNED = ["STRETCH_SD", "SHAPE_SDS", "ROUGHNESS", "REGISTRY_DELAY_DAYS", "DRIFT", "SCALE_SD", "SUMMER_SD", "WINTER_SD"]
TUNED += ["SLOW_SD", "SHIFT_PROBABILITY", "SHIFT", "SHIFT_SD", "RAMP", "RAMP_SD", "SHOCK_PROBABILITY"]
MULTIPLES = 4 ** (qmc.LatinHypercube(len(TUNED), rng=0).random(12) - 0.5)
LEFT_OUT, CHAIN_LADDER = "history, tuned without the place", "chain ladder"


def chain_ladder(late_reports, reported):
    """The deaths of the last 90 days: those of each four weeks, grown by the ratios seen between extracts."""
    bands = late_reports.groupby(["days_from", "days_to"])[["known", "late"]].sum().reset_index()
    width = (bands["days_to"] - bands["days_from"] + 1).to_numpy()
    daily = np.repeat(bands[["known", "late"]].to_numpy() / width[:, None], width, axis=0)
    known, late = daily[:364].reshape(-1, 28, 2).sum(axis=1).T
    growth = 1 + np.divide(late, known, out=np.zeros(len(known)), where=known > 0)
    to_complete = np.cumprod(growth[::-1])[::-1]
    return reported[::-1][:90] @ np.repeat(to_complete, 28)[:90]


def scaled(prior, multiple):
    return {key: value * multiple for key, value in prior.items()} if isinstance(prior, dict) else prior * multiple


def unreported_by_horizon(step):
    """A nowcast that is withheld is scored as adding nothing."""
    learned = learn_delay(step.late_reports)
    try:
        completion = from_history(
            learned, find_normal_deaths(step.normal.baseline, learned.share(), step.study.missing_from), seed=0
        )
    except NotApplicable:
        return dict.fromkeys(HORIZONS, np.zeros(3))
    return {days: np.array(completion.since(days)) for days in HORIZONS}


def with_other_priors(step):
    for trial, multiples in enumerate(MULTIPLES):
        changed = {name: scaled(getattr(priors, name), each) for name, each in zip(TUNED, multiples, strict=True)}
        with patch.multiple(priors, **changed):
            found = unreported_by_horizon(step)
        for days, unreported in found.items():
            yield {"method": "trial", "trial": trial}, days, step.normal.baseline.reported[-days:].sum() + unreported


def scores(place, seed):
    extracts, deaths = registries.replay(place, seed)
    rows = []
    for step in steps(extracts):
        found = [
            ({"method": row.method}, row.days, (row.estimated, row.low, row.high))
            for row in step.nowcast.deaths.itertuples()
        ]
        reported = step.normal.baseline.reported
        found.append(({"method": "as reported"}, 90, (reported[-90:].sum(), np.nan, np.nan)))
        if place != registries.NATION:
            found.append(({"method": CHAIN_LADDER}, 90, (chain_ladder(step.late_reports, reported), np.nan, np.nan)))
            found += with_other_priors(step)
        for about, days, estimates in found:
            scored = score(true_count(deaths, step.lives.extract_date, days), *estimates)
            rows.append(
                about
                | {"place": place, "days": days}
                | scored
                | ({"covered": np.nan} if np.isnan(estimates[1]) else {})
            )
    return rows


def tuned_without_each_place(trials):
    """For each place, the rows of the priors that have the best interval score in the other places."""
    kept = []
    for place, own in trials.groupby("place"):
        others = trials[(trials["place"] != place) & (trials["days"] == 90)]
        best = others.groupby("trial")["interval score"].mean().idxmin()
        kept.append(own[own["trial"] == best])
    return pd.concat(kept).assign(method=LEFT_OUT)


def show(title, rows, by):
    table = rows.astype({"covered": float}).groupby(by)[MEASURES].mean()
    print(f"\n{title}\n{table.to_string(float_format='{:.2%}'.format, na_rep='')}")


def main(seeds="4"):
    places = [*registries.places(), registries.NATION]
    cases = [(place, 100 * seed + number) for number, place in enumerate(places) for seed in range(int(seeds))]
    rows = in_parallel(scores, cases[::-1])
    trials, nation = rows["method"] == "trial", rows["place"] == registries.NATION
    left_out = tuned_without_each_place(rows[trials])
    judged = pd.concat([rows[~trials & ~nation], left_out])
    show(f"15 places in 2020, {seeds} seeds", judged, ["days", "method"])
    show("90 days, by place", judged.query("days == 90 and method == 'history'"), "place")
    show("90 days, by the priors tried", rows[trials].query("days == 90"), "trial")
    print("\nChosen without each place:", left_out.drop_duplicates("place").value_counts("trial").to_dict())
    show("The nation in 2018-2019", rows[nation], ["days", "method"])


if __name__ == "__main__":
    main(*sys.argv[1:])
