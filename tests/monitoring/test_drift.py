"""The test of drift, and the book of portfolios."""

import numpy as np
import pandas as pd
import pytest

import portmort_pipeline as portmort
from portmort_pipeline.checks.estimates import basis_drift
from portmort_pipeline.monitoring.book import Pool
from portmort_pipeline.monitoring.drift import OwnLevel, Watch, cusum, drift_tables
from portmort_pipeline.report import alerting
from portmort_pipeline.report.book import Contribution, book
from portmort_pipeline.store.extract_run import ExtractRun
from portmort_pipeline.store.home import Home
from portmort_pipeline.store.keys import ExtractKey
from portmort_pipeline.tables import TABLES
from tests.builders import only_extract_as_lives, result_table, told, write_table
from tests.homes import EARLIER, LATER


def watch_of(reported, expected=100):
    starts = np.arange("2024-01", "2029-01", dtype="datetime64[M]")[: len(reported)].astype("datetime64[D]").astype(int)
    level = OwnLevel(1, 48 * expected, 4, 0)
    return Watch(
        starts,
        np.array(reported, float),
        np.full(len(starts), expected),
        np.zeros((len(starts), 1)),
        expected,
        0,
        level,
    )


def test_the_statistic_is_pages_recursion():
    deaths, total, plain = np.random.default_rng(0).poisson(95, 40), 0, []
    for each in deaths:
        plain.append(total := max(total + each * np.log(0.9) + 0.1 * 100, 0))
    assert cusum(deaths, np.full(40, 100), 0.9) == pytest.approx(plain)


def test_the_limits_and_the_stated_power_hold_in_a_plain_simulation():
    table, power = drift_tables(watch_of([100] * 12), seed=0)
    random = np.random.default_rng(1)

    def paths(multiple):
        deaths = random.poisson(
            100 * np.repeat(random.uniform(0.957, 1.043, (4000, 9)), 12, axis=1) * np.r_[[1] * 48, [multiple] * 60]
        )
        expected = deaths[:, :48].mean(axis=1, keepdims=True)
        return [
            cusum(deaths[:, 48:], expected, ratio) > table[f"{name}_limit"][0]
            for name, ratio in (("lighter", 0.9), ("heavier", 1.1))
        ]

    assert 0.03 < np.any(paths(1), axis=(0, 2)).mean() < 0.1
    stated = power.set_index("fall").loc[0.1, "within_two_years"]
    assert paths(0.9)[0][:, :24].any(axis=1).mean() == pytest.approx(stated, abs=0.07)  # three standard errors


@pytest.mark.parametrize(
    ("reported", "found"),
    [
        ([100] * 24, "kept to its own earlier level"),
        ([100] * 12 + [80] * 12, "lighter since about January 2025, at 80%"),
        ([100] * 12 + [125] * 12, "heavier since about January 2025, at 125%"),
        ([80] * 12 + [100] * 24, "lighter since about January 2024"),  # it has crossed, and is not yet back at zero
        ([80] * 8 + [100] * 40, "kept to its own earlier level"),
    ],
)
def test_the_check_fails_in_either_direction_until_the_drift_has_worn_off(reported, found):
    verdict = basis_drift.judge(drift_tables(watch_of(reported), seed=0)[0])
    assert (found in verdict.found, verdict.passed) == (True, "kept" in found)


@pytest.mark.parametrize("multiple", [1, 0.75])
def test_a_fall_is_found_against_the_portfolios_own_level_and_a_pandemic_is_not(tmp_path, multiple):
    changes, shocks = [{"start": "2022-03-01", "multiplier": multiple}], [{"peak": "2023-04-08", "multiplier": 3}]
    own = {"start": "2016-12-31", "extract_dates": ["2024-07-01"], "policies_per_life": 1, "median_delay_days": 14}
    lives = only_extract_as_lives(portmort.simulate(lives=15_000, changes=changes, shocks=shocks, **own))
    tables = {"all": write_table(tmp_path / "table.csv", multiple=1.5)}
    made = portmort.monitor(lives, reference_tables=tables, valuation_basis={"since": "2022-03-01"})
    assert ("lighter since" in told(made, "basis_drift"), "heavier" in told(made, "basis_drift")) == (
        multiple < 1,
        False,
    )
    assert "calls for a reserve" in told(made, "weak_basis")


def months_of(name, last, rise=1, seed=0, size=9):
    edges = pd.date_range(end=last, periods=18, freq="MS")
    usual = np.full(17, float(size))
    reported = np.random.default_rng(seed).poisson(usual * np.where(np.arange(17) >= 11, rise, 1))
    figures = {"start": edges[:-1], "end": edges[1:], "reported": reported, "estimated": reported, "expected": usual}
    figures |= {"seasonal": usual, "usual": usual, "usual_error": usual / 20, "profit": 1000 * (reported - usual)}
    table = pd.DataFrame(figures | {"profit_variance": 1e6 * usual})
    return table.reindex(columns=list(TABLES["monthly_experience"].columns), fill_value=0).assign(portfolio=name)


def contribution(months, currency="£", reserve=1e6):
    months = months.drop(columns="portfolio")
    months = months.assign(**{name: (months[name] - pd.Timestamp(0)).dt.days for name in ("start", "end")})
    return Contribution(currency, {"reserve": reserve}, months.astype(float).to_dict("list"), False, False)


@pytest.mark.parametrize("rise", [1, 1.2])
def test_schemes_too_small_to_show_a_rise_alone_show_it_together(rise):
    shares = {f"s{seed}": contribution(months_of("", "2025-07-01", rise, seed)) for seed in range(50)}
    assert ("more than chance" in book(shares).alarm) == (rise > 1)


def test_the_pool_has_one_period_and_each_currency_its_own_totals():
    tables = {
        "a": months_of("a", "2025-10-01"),
        "b": months_of("b", "2025-08-01", 2, size=90),
        "old": months_of("old", "2023-01-01"),
    }
    pool = Pool.of(pd.concat(tables.values()))
    within = pd.concat(tables.values()).query("'2025-01-01' <= start < '2025-08-01'")
    assert (pool.start, pool.end, [*pool.period.index]) == (
        pd.Timestamp("2025-01-01"),
        pd.Timestamp("2025-08-01"),
        ["a", "b"],
    )
    assert pool.against_bases()[0] == pytest.approx(within["estimated"].sum() / within["expected"].sum())

    whole = book({name: contribution(each, "€" if name == "a" else "£") for name, each in tables.items()})
    assert whole.totals.table[["Currency", "Reserve"]].to_numpy().tolist() == [
        ["£", "£2.00 million"],
        ["€", "€1.00 million"],
    ]
    words = " ".join(whole.sentences)
    assert f"profit was £{within['profit'][within['portfolio'] == 'b'].sum():,.0f}" in words
    assert ("Outside the funnel: a (" in words, words.endswith("about that date: old.")) == (True, True)


@pytest.mark.parametrize(("drifting", "alerts"), [([], 0), ([LATER], 1), ([EARLIER, LATER], 0)])
def test_an_alert_is_sent_when_a_drift_begins(home, monkeypatch, drifting, alerts):
    for key in drifting:
        findings = result_table(home, key, "findings")
        findings.loc[0, ["kind", "level", "finding"]] = "basis_drift", "alarm", "It is lighter."
        findings.to_parquet(home / "results" / key / "findings.parquet")
    sent = []
    monkeypatch.setattr(alerting.alerts, "notify", lambda *arguments: sent.append(arguments[1:]))
    alerting.report_outcome(ExtractRun(Home(home), key := ExtractKey.parse(LATER)), home / "results" / LATER)
    assert sent == [("drift", key, "It is lighter.")] * alerts
