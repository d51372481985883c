"""False alarms and power of the data checks, and the precision and recall of matching by name. All is simulated.

python benchmarks/data_checks.py [clean] [faults] [names]
"""

import sys
from collections import Counter

import numpy as np
import pandas as pd
from internals import drift_parameters, failed_checks

import portmort_pipeline as portmort
from portmort_pipeline.study.period import find_study

PANDEMIC = [{"peak": "2020-04-08"}, {"peak": "2021-01-18", "multiplier": 1.6, "width_days": 25}]
SINCE_2013 = {"start": "2012-12-31", "extract_dates": ["2020-06-01"], "policies_per_life": 1}
FRA = {"preset": "fra", "start": "2009-01-01"}
CAN2, CAN3 = SINCE_2013 | {"lives": 9_967}, SINCE_2013 | {"lives": 26_494, "opening_age": (73, 9)}
FAULTS = [
    ("missing_early_deaths", "FRA", FRA),
    ("new_year_spike", "FRA", FRA),
    ("mid_month_deaths", "CAN2", CAN2),
    ("missing_seasonality", "CAN3, a swing of 12%", CAN3),
    ("missing_seasonality", "CAN3, a swing of 20%", CAN3 | {"season_amplitude": 0.2}),
    ("missing_seasonality", "116,056 lives, a swing of 12%", SINCE_2013),
    *(
        (fault, "CAN2", CAN2)
        for fault in ("month_edge_deaths", "single_day_spike", "in_force_step", "heaped_birth_dates", "gender_gap")
    ),
]


def failures(simulation):
    extracts = [portmort.read_extract(extract, extract_date=date) for date, extract in simulation.extracts.items()]
    *earlier, validated = map(portmort.validate, extracts)
    lives = portmort.deduplicate(validated)
    tables = {"records": extracts[-1].records, "reconciliation": lives.reconciliation, "lives": lives.spells}
    tables |= {"hazard": portmort.nelson_aalen(lives, by=()), "pension_increases": pd.DataFrame()}
    for previous in earlier:
        tables["extract_changes"] = portmort.compare_extracts(previous, validated).changes
    return failed_checks(tables, study=find_study(lives).model_dump(), **drift_parameters(lives))


def clean():
    found = []
    for seed, lives in enumerate(np.geomspace(2000, 300_000, 100).astype(int)):
        latest = pd.Timestamp("2020-05-01") + pd.DateOffset(months=seed % 19)
        dates = [latest - pd.DateOffset(months=1), latest]
        scenario = {"lives": lives, "extract_dates": dates, "shocks": PANDEMIC * (seed % 2)}
        found.append(failures(portmort.simulate("fra" if seed % 3 else "uk3", seed=seed, **scenario)))
    print(
        f"Clean portfolios with a warning: {sum(map(bool, found))} of 100",
        dict(Counter(name for each in found for name in each)),
    )


def faults(seeds=20):
    for fault, size, scenario in FAULTS:
        found = [failures(portmort.simulate(seed=seed, faults=[fault], **scenario)) for seed in range(seeds)]
        others = dict(Counter(name for each in found for name in each - {fault}))
        print(f"{fault} ({size}): caught in {sum(fault in each for each in found)} of {seeds}; other warnings {others}")


def names():
    ((date, extract),) = portmort.simulate(lives=300_000, names=True, delay="none").extracts.items()
    lives = portmort.deduplicate(
        portmort.validate(portmort.read_extract(extract.drop(columns="client_id"), extract_date=date))
    )
    both = lives.policy_lives.merge(extract, on="policy_id")
    # Those excluded for a conflict were merged with a stranger, so they count as false pairs.
    excluded = both["outcome"].str.startswith("excluded")
    merged, true, right = (
        (lambda size: (size * (size - 1) // 2).sum())(both.groupby(key).size())
        for key in ("life_id", "client_id", ["life_id", "client_id"])
    )
    merged += (both["policies"][excluded] - 1).sum() // 2
    print(f"Pairs of policies: precision {right / merged:.4%}, recall {right / true:.1%}, of {true:,} true pairs")


if __name__ == "__main__":
    studies = {study.__name__: study for study in (clean, faults, names)}
    for name in sys.argv[1:] or studies:
        studies[name]()
