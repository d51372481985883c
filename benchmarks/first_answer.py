"""How often the first answer calls a difference from normal real: with none, and with a rise of a fifth."""

import numpy as np
import pandas as pd
import truth
from nowcast_steps import in_parallel

import portmort_pipeline as portmort

PORTFOLIOS = 400


def verdict(seed, rise):
    """A portfolio of 500 to 100,000 lives, extracted in any month. Every second one has an earlier extract."""
    random = np.random.default_rng([seed, 2])
    last = pd.Timestamp("2023-01-01") + pd.DateOffset(months=int(random.integers(12)))
    lives = int(np.exp(random.uniform(np.log(500), np.log(100_000))))
    simulation = portmort.simulate(
        lives=lives,
        policies_per_life=1,
        start=last - pd.DateOffset(years=int(random.integers(3, 8))),
        extract_dates=[last - pd.DateOffset(months=1)] * (seed % 2) + [last],
        median_delay_days=random.choice([7, 14, 30, 60]),
        shocks=[{"peak": last - pd.Timedelta(days=45), "multiplier": 1 + 1.2 * rise, "width_days": 40}] * (rise > 0),
        seed=seed,
    )
    *earlier, latest = (
        portmort.validate(portmort.read_extract(extract.drop(columns=["client_id", "amount"]), extract_date=date))
        for date, extract in simulation.extracts.items()
    )
    row = {"rise": rise, "extracts": 1 + len(earlier), "lives": "under 10,000" if lives < 10_000 else "more"}
    standing = portmort.nowcast(portmort.deduplicate(latest), earlier=earlier).standing.iloc[0]
    start = last - pd.Timedelta(weeks=13)
    true = np.divide(*(truth.expected_deaths(simulation, start, last, shocks=each) for each in (True, False)))
    row |= {"seed": seed, "compared": pd.notna(standing["ratio"]), "called real": bool(standing["beyond_chance"])}
    return [row | {"covered": standing["low"] <= true <= standing["high"], "width": standing["high"] - standing["low"]}]


def main():
    cases = [(seed, 0) for seed in range(PORTFOLIOS)] + [(seed, 0.2) for seed in range(200)]
    found = in_parallel(verdict, cases).assign(portfolios=1, hundred=lambda table: table["seed"] // 100)
    for by in (["rise", "hundred"], ["rise", "extracts", "lives"]):
        counts = dict.fromkeys(["portfolios", "compared", "called real", "covered"], "sum")
        print(found.groupby(by).agg(counts | {"width": "median"}).round(2).to_string(), end="\n\n")


if __name__ == "__main__":
    main()
