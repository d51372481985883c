"""The nowcast where old deaths are cleared in batches, and where large pensions are reported at another speed.

    python benchmarks/backlogs.py [SEEDS]

Each portfolio is simulated, with 40,000 lives and a median delay of 14 days.
"""

import sys
from itertools import product

import pandas as pd
from nowcast_steps import in_parallel

import portmort_pipeline as portmort

BOOK = {"lives": 40_000, "policies_per_life": 1, "median_delay_days": 14}
MONTHS = list(pd.date_range(end="2021-01-01", periods=13, freq="MS"))
QUARTERS = list(pd.date_range(end="2021-01-01", periods=13, freq="QS"))
HISTORIES = [(2, 0), (3, 0), (7, 0), (13, 0), (7, 3)]  # the extracts, and how many of them follow the batch's own


def nowcast_and_deaths(**scenario):
    """The deaths carry their pensions, and say whether the last extract lacks them."""
    simulation = portmort.simulate(**BOOK | scenario)
    *earlier, last = (
        portmort.validate(portmort.read_extract(extract, extract_date=date))
        for date, extract in simulation.extracts.items()
    )
    deaths, today = simulation.deaths.merge(simulation.extracts[last.extract_date], on="client_id"), MONTHS[-1]
    deaths["unreported"] = (deaths["date_of_death"] < today) & (deaths["notification_date"] >= today)
    return portmort.nowcast(portmort.deduplicate(last), earlier=earlier), deaths.set_index("client_id")


def one_batch(history, seed):
    extracts, since = history
    traced = MONTHS[-1 - since] - pd.Timedelta(days=15)
    scenario = {"seed": seed, "extract_dates": MONTHS[-extracts:], "tracing_dates": [traced]}
    clean, usual = nowcast_and_deaths(**scenario)
    about = {"extracts": extracts, "months since": since}
    rows = [about | {"batch": 0, "reported": len(clean.backlogs) > 0}]
    for share in (0.015, 0.05):
        nowcast, deaths = nowcast_and_deaths(untraced_share=share, **scenario)
        batch = deaths[deaths["notification_date"] > usual["notification_date"]]
        overpaid = batch["amount"] @ (traced - batch["date_of_death"]).dt.days / 365.25
        moved = abs(nowcast.unreported["deaths"][0] / clean.unreported["deaths"][0] - 1)
        found = {"reported": len(nowcast.backlogs) > 0, "moved": moved, "within 15%": moved < 0.15}
        errors = {"deaths": len(batch), "overpaid": overpaid}
        errors = {f"error in {name}": abs(nowcast.backlogs[name].sum() / true - 1) for name, true in errors.items()}
        rows.append(about | {"batch": share} | found | errors)
    return rows


def yearly_tracing(share, seed):
    scenario = {"seed": seed, "extract_dates": QUARTERS}
    exercises = pd.date_range("2018-05-01", periods=4, freq="12MS")
    nowcast, deaths = nowcast_and_deaths(untraced_share=share, tracing_dates=list(exercises), **scenario)
    clean = portmort.simulate(**BOOK | scenario).deaths.set_index("client_id")
    hidden = (deaths["unreported"] & (clean["notification_date"] < MONTHS[-1])).sum()
    found = nowcast.unreported.iloc[0]
    covered = found["hidden_low"] <= hidden <= found["hidden_high"]
    return [{"untraced": share, "error": abs(found["hidden_deaths"] / hidden - 1), "covered": covered}]


def by_amount(times_as_long, seed):
    nowcast, deaths = nowcast_and_deaths(seed=seed, extract_dates=MONTHS, large_pension_delay=times_as_long)
    found, pension = nowcast.unreported.iloc[0], deaths["amount"][deaths["unreported"]].sum()
    alike = found["deaths"] * deaths["amount"].tail(2000).mean()
    return [
        {"times as long": times_as_long, "found": len(nowcast.group_delays) > 0}
        | {"bias": found["pension"] / pension - 1, "bias if alike": alike / pension - 1}
        | {"covered": found["pension_low"] <= pension <= found["pension_high"]}
    ]


def main(seeds="8"):
    for title, study, cases, by in [
        ("One batch, as a share of past deaths", one_batch, HISTORIES, ["extracts", "months since", "batch"]),
        ("The hidden stock, eight months after a third yearly tracing", yearly_tracing, [0.02, 0.05], ["untraced"]),
        (
            "The pension of the unreported, by the delay of the largest fifth",
            by_amount,
            [1 / 3, 1, 3],
            ["times as long"],
        ),
    ]:
        rows = in_parallel(study, product(cases, range(int(seeds))))
        table = rows.set_index(by).astype(float).groupby(by).mean()
        print(f"\n{title}, {seeds} seeds\n{table.to_string(float_format='{:.0%}'.format, na_rep='')}", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
