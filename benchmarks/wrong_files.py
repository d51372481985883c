"""Whether ordinary extracts are let through and wrong files are blocked. All is simulated.

python benchmarks/wrong_files.py [successions] [histories]
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from ordinary_portfolios import draw_portfolio, in_parallel

import portmort_pipeline as portmort
from portmort_pipeline.checks.succession import follows_on

SUCCESSIONS = 400


def verdicts(seed):
    """An untidy portfolio's four extracts, a month, a quarter or a year apart; and wrong files in the last's place."""
    random, (people, file) = np.random.default_rng([seed, 2]), draw_portfolio(seed)
    months, last = int(random.choice([1, 1, 1, 3, 12])), people["extract_dates"][-1]
    people["extract_dates"] = [last + pd.DateOffset(months=months * step) for step in range(4)]
    file["faults"] = [fault for fault in file["faults"] if fault != "movements_only"]
    file["movements"] = file["deaths_kept_years"] is None and random.random() < 0.2
    own, other = (portmort.simulate(seed=each, **people, **file).extracts for each in (seed, seed + 1000))

    def validated(extract, date, earlier):
        return portmort.validate(portmort.read_extract(extract, extract_date=date), earlier=earlier)

    def outcome(found):
        verdict = follows_on.judge(found.succession)
        return {"blocked": not verdict.passed and verdict.severity == "error", "warned": not verdict.passed}

    about, rows, chain = {"seed": seed, "lives": people["lives"]}, [], [None]
    for date, extract in [(date, extract) for date, extract in own.items() if len(extract)]:
        chain.append(validated(extract, date, chain[-1]))
        rows.append(about | {"file": "right"} | outcome(chain[-1]))
    if not file["movements"]:
        *_, previous, latest = own.values()
        wrong = {"another scheme": other[date], "half": latest.head(len(latest) // 2), "the previous": previous}
        rows += [about | {"file": name} | outcome(validated(each, date, chain[-2])) for name, each in wrong.items()]
    return rows


def successions(seeds=range(SUCCESSIONS)):
    table = pd.DataFrame([row for rows in in_parallel(verdicts, seeds) for row in rows])
    sizes = pd.cut(table["lives"], [0, 300, 1000, 3000, 50_000])
    print(table.groupby(["file", sizes], observed=True)[["blocked", "warned"]].agg(["sum", "size"]).to_string())
    print("Right files that were blocked:", table.query("file == 'right' and blocked")["seed"].tolist())
    return table


def histories():
    """The store's property test, through the whole job."""
    sys.path.insert(0, str(Path(__file__).parents[1]))
    from tests.store.test_store_history import run_histories

    run_histories(count=4, steps=14)
    print("Every history kept what was issued, and ended as a fresh home.")


if __name__ == "__main__":
    studies = {study.__name__: study for study in (successions, histories)}
    for name in sys.argv[1:] or studies:
        studies[name]()
