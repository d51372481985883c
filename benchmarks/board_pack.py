"""Experience, profit, drift, the book and tracing, on simulated portfolios with a long tail of delay and noisy years.

    python benchmarks/board_pack.py [to_date] [false_alarms] [falls] [book] [tracing]

The tests of drift learn the delay from notification dates. SEEDS overrides the number of seeds.
"""

import os
import sys
import tempfile
from functools import cache
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import truth
from nowcast_steps import in_parallel

import portmort_pipeline as portmort
from portmort_pipeline.analysis import monitoring_steps, valuation_steps
from portmort_pipeline.analysis.notebook import analyse
from portmort_pipeline.basis.exports import as_csv
from portmort_pipeline.dates import day_number
from portmort_pipeline.errors import NotApplicable
from portmort_pipeline.models.fitting.fitter import Fitter
from portmort_pipeline.monitoring.book import Pool, monthly_table
from portmort_pipeline.monitoring.drift import OwnLevel, Watch, drift_tables, latest_runs
from portmort_pipeline.monitoring.experience import experience_table, profit_table
from portmort_pipeline.monitoring.settings import MonitoringSettings
from portmort_pipeline.nowcasting.delay import Delay
from portmort_pipeline.nowcasting.normal_deaths import fit_baseline
from portmort_pipeline.simulation.scenario import Scenario, simulated_table

LONG_TAIL = {"policies_per_life": 1, "median_delay_days": 32, "tail_share": 0.25, "tail_years": 5, "tail_thinning": 1}
YEAR_SD = 0.025
PANDEMIC = [{"peak": "2020-04-08"}, {"peak": "2021-01-15", "multiplier": 1.5, "width_days": 30}]
A_THOUSAND_DEATHS = {"lives": 30_500, "opening_share": 0.72}


def months(date, count):
    return pd.Timestamp(date) + pd.DateOffset(months=count)


@cache
def settings(since):
    folder = Path(tempfile.mkdtemp())
    for gender in "MF":
        (folder / f"{gender}.csv").write_bytes(as_csv(simulated_table(Scenario(), gender, 2020, 100)))
    tables = {gender: folder / f"{gender}.csv" for gender in "MF"}
    return dict(MonitoringSettings(reference_tables=tables, valuation_basis={"since": since}))


def noisy_years(seed):
    days = pd.date_range("2005-01-01", "2035-12-31")
    noise = np.random.default_rng([seed, 1]).normal(0, YEAR_SD, 31)[days.year - 2005]
    return pd.Series(np.exp(noise + 0.12 * np.cos(2 * np.pi * (truth.decimal(days) - 0.06))), days)


def real_years(seed):
    """England and Wales in 2010-2019 less its trend, repeated from a year that the seed chooses."""
    deaths = pd.read_csv(Path(os.environ["PORTMORT_TEST_DATA"]) / "england_wales_daily_deaths.csv", index_col=0)
    deaths = np.log(deaths.iloc[:, 0].loc["2010-01-01":"2019-12-31"].to_numpy(float))
    places = np.arange(len(deaths))
    level = np.exp(deaths - np.polyval(np.polyfit(places, deaths, 1), places))
    days = pd.date_range("2005-01-01", "2035-12-31")
    return pd.Series(np.resize(np.roll(level, round(365.25 * (seed % 10))), len(days)), days)


def simulated(seed, start, dates, level=noisy_years, **scenario):
    """Return the simulation, and the level by day that its hazard was multiplied by."""
    level = level(seed)[start : max(dates) - pd.Timedelta(days=1)]
    level *= np.i0(0.12) / level.mean()
    # The simulator gives any daily level a mean of 1, and the tables have that of its own season.
    shift = dict.fromkeys(["intercept", "oldest"], np.log(np.i0(0.12)))
    shift = {name: Scenario.model_fields[name].default + each for name, each in shift.items()}
    given = LONG_TAIL | shift | scenario
    return portmort.simulate(seed=seed, start=start, extract_dates=dates, daily_level=level, **given), level


def analysed(simulation, dates, since):
    *earlier, latest = (
        portmort.validate(portmort.read_extract(simulation.extracts[each.date()], extract_date=each.date()))
        for each in dates
    )
    analysis = analyse(latest, earlier, **settings(since) | {"revaluation_rate": 0})
    analysis.known |= dict.fromkeys(
        ["nowcast_backtest", "mortality_basis"], NotApplicable("It is slow, and not needed.")
    )
    return analysis


def true_figures(simulation, level, start, end, fall):
    """Return the right A/E by lives and by amounts, and profit; and the same with the unreported as expected.

    Those are for measuring bias, which a few large pensions would otherwise hide. Last is the release expected.
    """
    lives = simulation.extracts[end.date()].merge(simulation.deaths[["client_id", "date_of_death"]], "left")
    exits = lives["date_of_death"].fillna(lives["end_date"]).fillna(end)
    female, amount = (lives["gender"] == "F").to_numpy(), lives["amount"].to_numpy()
    birth, table, ages = truth.decimal(lives["date_of_birth"]), Scenario().model_dump(), np.arange(50, 121)
    factors = [truth.life_expectancy(table, ages, each, 0, "2020-01-01") for each in (False, True)]
    sums, weights = np.zeros((4, 3)), np.array([np.ones(len(lives)), amount, amount])
    on_file, random = (lives["status"] == "dead").to_numpy(), np.random.default_rng(0)
    for opens in pd.date_range(start, end, freq="MS", inclusive="left"):
        closes = months(opens, 1)
        years = (exits.clip(opens, closes) - lives["commencement_date"].clip(opens, closes)).dt.days / 365.25
        age = truth.decimal(opens) + 1 / 24 - birth
        expected = years.to_numpy() * np.i0(0.12) * truth.hazard(table, age, female, 0, 2020)
        real = years.to_numpy() * truth.hazard(table, age, female, amount, 2020) * fall
        real *= level[opens : closes - pd.Timedelta(days=1)].mean()
        weights[2] = amount * np.where(female, *(np.interp(age, ages, each) for each in factors[::-1]))
        died = lives["date_of_death"].between(opens, closes, "left").to_numpy()
        waiting = (
            Scenario(**LONG_TAIL).delays(20_000, random) * 365.25 > (end - opens).days - 30.4 * random.random(20_000)
        ).mean()
        sums += np.array([real, died, died * on_file + real * waiting, expected]) @ weights.T
    real, died, smoothed, expected = sums
    right = [*(real / expected)[:2], died[2] - expected[2]]
    return right, [*(smoothed / expected)[:2], smoothed[2] - expected[2]], expected[2]


def to_date(seed, source):
    """31,000 lives, at any quarter-end. In every second one, mortality has been 10% lower for two years."""
    end, fall = months("2025-04-01", 3 * (seed // 2 % 4)), 0.9 if seed % 2 else 1
    dates = [months(end, -3 * each) for each in range(4 if source == "five quarterly extracts" else 0, -1, -1)]
    changes = [{"start": months(end, -24), "multiplier": fall}]
    own = {"lives": 31_000, "changes": changes, "notification_dates": source == "notification dates"}
    simulation, level = simulated(seed, pd.Timestamp("2017-12-31"), dates, **own)
    ledger, since = (
        analysed(simulation, dates, "2023-01-01")[valuation_steps.ledger],
        day_number(pd.Timestamp("2023-01-01").date()),
    )
    by_lives, by_amounts = experience_table(ledger, since).query("period == 'year_to_date'").to_dict("records")
    (profit,) = profit_table(ledger, since).query("period == 'year_to_date'").to_dict("records")
    true, smoothed, release = true_figures(simulation, level, pd.Timestamp("2025-01-01"), end, fall)
    figures = {"A/E by lives": by_lives, "A/E by amounts": by_amounts, "profit": profit}
    return [
        {"source": source, "figure": name, "covered": row["low"] <= right <= row["high"]}
        | {"bias": row["ratio"] - mean if "ratio" in row else (row["profit"] - mean) / release}
        for (name, row), right, mean in zip(figures.items(), true, smoothed, strict=True)
    ]


def drift_at(simulation, date, since):
    """Return the table. The nowcast and the delay of one extract play no part in it, so they are skipped."""
    analysis = analysed(simulation, [date], since)
    baseline = fit_baseline(Fitter(analysis.outcome("sample")))
    analysis.known["delay_estimate"] = Delay(analysis[monitoring_steps.reporting_history].delay, None, baseline)
    nothing = pd.DataFrame([{"deaths": 0, "pension": np.nan}])
    analysis.known["obnr_adjusted_hazards"] = SimpleNamespace(by_date=None, unreported=nothing)
    analysis.known["closing_reserve"] = SimpleNamespace(members=SimpleNamespace(amounts=None), unreported=0)
    ledger = analysis[valuation_steps.ledger]
    try:
        return drift_tables(Watch.of(ledger, OwnLevel.of(ledger, day_number(pd.Timestamp(since).date()))), 0)[0]
    except NotApplicable:
        return None


def alarm_at(simulation, since, month):
    """Return the direction of any alarm at the extract of so many months after the basis, and the table."""
    table = drift_at(simulation, months(since, month), since)
    runs = [] if table is None else latest_runs(table)
    return runs[0].direction if runs and runs[0].score > 1 else None, table


def first_alarm(simulation, since):
    """Of sixty monthly extracts, run each twentieth, and any other for which that shows 70% of a limit."""
    for stop in (20, 40, 60):
        direction, table = alarm_at(simulation, since, stop)
        near = (
            []
            if table is None
            else table.index[table.eval("lighter > 0.7 * lighter_limit or heavier > 0.7 * heavier_limit")]
        )
        for month in [each + 1 for each in near if stop - 20 <= each < stop - 1]:
            direction = direction or alarm_at(simulation, since, month)[0]
        if direction:
            return direction
    return None


def watched(seed, since, looks, level=noisy_years, **scenario):
    """The basis has four years of experience before it."""
    own = A_THOUSAND_DEATHS | {"notification_dates": True} | scenario
    simulation, _ = simulated(seed, months(since, -48), [months(since, each) for each in looks], level, **own)
    for extract in simulation.extracts.values():
        del extract["amount"], extract["client_id"]
    return simulation


QUIET = {
    "no pandemic": {"since": "2026-03-01"},
    "a pandemic in the five years": {"since": "2019-01-01", "shocks": PANDEMIC},
    "a pandemic before them": {"since": "2023-01-01", "shocks": PANDEMIC},
    "real winters": {"since": "2026-03-01", "level": real_years},
    "100 deaths a year": {"since": "2026-03-01", "lives": 3050},
}


def false_alarms(seed, case):
    since, simulation = QUIET[case]["since"], watched(seed, looks=range(1, 61), **QUIET[case])
    deaths = simulation.deaths["date_of_death"].between(pd.Timestamp(since), months(since, 60)).sum() / 5
    direction = first_alarm(simulation, since)
    return [{"case": case, "deaths a year": deaths} | {name: direction == name for name in ("lighter", "heavier")}]


def falls(seed, fall):
    """Only the extracts at these months are run, so an alarm that had ended by then is missed."""
    since, looks = "2026-03-01", [24, 36] if fall < 0.2 else [15]
    simulation = watched(seed, since, [*looks, 60], changes=[{"start": since, "multiplier": 1 - fall}])
    deaths = simulation.deaths["date_of_death"].between(months(since, -12), pd.Timestamp(since)).sum()
    return [
        {
            "fall": fall,
            "months": each,
            "deaths a year": deaths,
            "found": alarm_at(simulation, since, each)[0] == "lighter",
        }
        for each in looks
    ]


def book(seed, rise):
    """Fifty schemes of 3,000 lives, each at its own level of the table, with two extracts. They share their years."""
    dates, tables = pd.to_datetime(["2026-01-01", "2026-07-01"]), []
    for number in range(50):
        own = np.exp(np.random.default_rng([seed, number]).normal(0, 0.15))
        changes = [{"start": "2019-01-01", "multiplier": own}, {"start": "2026-01-01", "multiplier": 1 + rise}]
        given = {"lives": 3000, "changes": changes, "level": lambda _: noisy_years(seed)}
        simulation, _ = simulated(1000 * seed + number, pd.Timestamp("2019-12-31"), dates, **given)
        ledger = analysed(simulation, dates, "2025-01-01")[valuation_steps.ledger]
        level = OwnLevel.of(ledger, day_number(pd.Timestamp("2025-01-01").date()))
        tables.append(monthly_table(ledger, level).assign(portfolio=str(number)))
    ratio, low, high = Pool.of(pd.concat(tables)).against_own_levels()
    return [{"rise": rise, "ratio": ratio, "found higher": low > 1, "found lower": high < 1}]


def tracing(seed, extracts):
    dates = [months("2026-01-01", -3 * each) for each in range(extracts - 1, -1, -1)]
    own = {"lives": 31_000, "suspended_share": 0.5, "wrongly_suspended_rate": 0.002}
    simulation, _ = simulated(seed, pd.Timestamp("2018-12-31"), dates, **own)
    table = analysed(simulation, dates, "2024-01-01")[valuation_steps.tracing].tracing
    table = table.assign(dead=table["client_id"].isin(simulation.deaths["client_id"]), extracts=extracts)
    tenths = pd.qcut(table["probability_dead"].rank(method="first"), 10, labels=False) + 1
    groups = {"tenth of the members": tenths, "tenth of probability": (table["probability_dead"] * 10 // 1 + 1)}
    return [
        {"extracts": extracts, "by": by, "tenth": int(tenth), "lives": len(rows)}
        | {"expected": rows["probability_dead"].sum(), "dead": rows["dead"].sum()}
        for by, each in groups.items()
        for tenth, rows in table.groupby(each)
    ]


def main(parts):
    seeds = int(os.environ.get("SEEDS", 0))

    def run(function, count, cases):
        return in_parallel(function, [(seed, case) for case in cases for seed in range(seeds or count)])

    def show(table):
        print(table.round(3).to_string(), end="\n\n", flush=True)

    if "to_date" in parts:
        found = run(to_date, 80, ["notification dates", "five quarterly extracts"])
        show(found.groupby(["source", "figure"]).agg({"bias": ["mean", "sem"], "covered": "mean"}))
    if "false_alarms" in parts:
        show(run(false_alarms, 50, QUIET).groupby("case").mean())
    if "falls" in parts:
        show(run(falls, 100, [0.1, 0.2]).groupby(["fall", "months"]).mean())
    if "book" in parts:
        show(pd.concat([run(book, 10, [0.2]), run(book, 3, [0])]).groupby("rise").mean())
    if "tracing" in parts:
        show(run(tracing, 12, [1, 5]).groupby(["extracts", "by", "tenth"]).sum())


if __name__ == "__main__":
    main(sys.argv[1:] or ["to_date", "false_alarms", "falls", "book", "tracing"])
