"""Old deaths that come in a batch, as from a tracing exercise, and delays that differ by group."""

import numpy as np
import pandas as pd
import pytest

import portmort_pipeline as portmort
from benchmarks.internals import verdicts
from tests.builders import SHORT_DELAY, command, extracts_of, nowcast_of, result_table

pytestmark = pytest.mark.whole_runs

BOOK = {"lives": 40_000, "policies_per_life": 1} | SHORT_DELAY
TODAY = pd.Timestamp("2021-01-01")
MONTHS = list(pd.date_range(end=TODAY, periods=5, freq="MS"))


def deaths_of(simulation):
    deaths = simulation.deaths.merge(simulation.extracts[TODAY.date()], on="client_id").set_index("client_id")
    return deaths.assign(unreported=(deaths["date_of_death"] < TODAY) & (deaths["notification_date"] >= TODAY))


def backlog_check(nowcast, extract_date=TODAY):
    return verdicts({"backlogs": nowcast.backlogs}, extract_date=extract_date.date())["backlog_cleared"]


@pytest.fixture(scope="module")
def clean():
    simulation = portmort.simulate(extract_dates=MONTHS, **BOOK)
    return deaths_of(simulation), nowcast_of(extracts_of(simulation))


def test_steady_reporting_shows_no_backlog_no_hidden_stock_and_no_groups(clean):
    _, nowcast = clean
    assert backlog_check(nowcast).passed
    assert nowcast.backlogs.empty
    assert nowcast.group_delays.empty
    assert nowcast.unreported["hidden_deaths"].isna().all()


@pytest.mark.parametrize(("share", "traced"), [(0.015, "2020-12-15"), (0.05, "2020-12-15"), (0.05, "2020-10-15")])
def test_a_batch_is_kept_out_of_the_delay_and_reported_with_the_pension_overpaid(clean, share, traced):
    simulation = portmort.simulate(extract_dates=MONTHS, untraced_share=share, tracing_dates=[traced], **BOOK)
    deaths, nowcast = deaths_of(simulation), nowcast_of(extracts_of(simulation))
    assert nowcast.unreported["deaths"][0] == pytest.approx(clean[1].unreported["deaths"][0], rel=0.15)
    assert nowcast.unreported["hidden_deaths"].isna().all()  # one exercise shows no rate

    batch = deaths[deaths["notification_date"] > clean[0]["notification_date"]]
    years_paid = (pd.Timestamp(traced) - batch["date_of_death"]).dt.days / 365.25
    (found,) = nowcast.backlogs.itertuples()
    assert found.earlier_extract < pd.Timestamp(traced) < found.later_extract
    assert found.deaths == pytest.approx(len(batch), rel=0.1)
    assert found.overpaid == pytest.approx(batch["amount"] @ years_paid, rel=0.1)
    assert f"pensions of about {found.overpaid:,.0f} overpaid" in backlog_check(nowcast).message
    assert not backlog_check(nowcast).passed
    assert backlog_check(nowcast, TODAY + pd.DateOffset(months=4)).passed


def test_a_batch_in_the_only_pair_of_extracts_is_not_taken_for_a_long_tail():
    scenario = {"extract_dates": ["2020-10-01", TODAY], "untraced_share": 0.05, "tracing_dates": ["2020-12-15"]}
    simulation = portmort.simulate(**BOOK | scenario)
    nowcast = nowcast_of(extracts_of(simulation))
    found = nowcast.unreported.iloc[0]
    assert len(nowcast.backlogs) == 1
    assert found["deaths_low"] < deaths_of(simulation)["unreported"].sum() < found["deaths_high"]
    assert found["deaths"] < 2 * deaths_of(simulation)["unreported"].sum()


def test_what_repeated_tracing_will_find_is_among_the_unreported():
    scenario = BOOK | {"extract_dates": list(pd.date_range(end=TODAY, periods=13, freq="QS"))}
    exercises = list(pd.date_range("2018-05-01", periods=4, freq="12MS"))
    simulation = portmort.simulate(untraced_share=0.05, tracing_dates=exercises, **scenario)
    deaths, usual = deaths_of(simulation), deaths_of(portmort.simulate(**scenario))
    nowcast = nowcast_of(extracts_of(simulation))
    found = nowcast.unreported.iloc[0]
    assert len(nowcast.backlogs) == 3
    hidden = (deaths["unreported"] & ~usual["unreported"]).sum()
    assert found["hidden_low"] < hidden < found["hidden_high"] < 2 * found["hidden_deaths"]
    assert usual["unreported"].sum() < found["deaths_low"] < deaths["unreported"].sum() < found["deaths_high"]


def test_a_run_warns_of_a_backlog_and_gives_the_hidden_stock(tmp_path):
    dates, exercises = ["2019-07-01", "2019-10-01", "2020-10-01", "2021-01-01"], ["2019-08-15", "2020-11-15"]
    simulation = portmort.simulate(
        extract_dates=dates, untraced_share=0.05, tracing_dates=exercises, large_pension_delay=4, **BOOK
    )
    files = [tmp_path / f"scheme-{date}.csv" for date in dates]
    for path, extract in zip(files, simulation.extracts.values(), strict=True):
        extract.to_csv(path, index=False)
    home, last = tmp_path / "home", f"scheme/{dates[-1]}"
    assert "Warning (backlog_cleared)" in command(home, "run", *files).output

    checks = [
        result_table(home, f"scheme/{date}", "checks").set_index("check").loc["backlog_cleared"] for date in dates
    ]
    assert [each["tested"] for each in checks] == [False, True, True, True]
    assert [each["passed"] for each in checks] == [True, False, True, False]
    notebook = nowcast_of(extracts_of(simulation))
    for table, column in [("backlogs", "overpaid"), ("group_delays", "median_days"), ("unreported", "hidden_deaths")]:
        assert len(found := result_table(home, last, table)[column])
        assert found.tolist() == pytest.approx(getattr(notebook, table)[column].tolist())
    assert "only when traced" in " ".join(result_table(home, last, "headline")["answer"])


def test_slow_reporting_of_large_pensions_raises_the_pension_of_the_unreported():
    simulation = portmort.simulate(extract_dates=MONTHS, large_pension_delay=4, **BOOK | {"lives": 100_000})
    deaths, nowcast = deaths_of(simulation), nowcast_of(extracts_of(simulation))
    medians = nowcast.group_delays.set_index("level")["median_days"]
    assert medians["largest 5%"] > 2 * medians["smallest half"]
    found, pension = nowcast.unreported.iloc[0], deaths["amount"][deaths["unreported"]].sum()
    assert found["deaths"] * deaths["amount"].mean() < found["pension_low"] < pension < found["pension_high"]


def test_the_delay_differs_by_a_named_factor():
    """Two books that differ only in their delay are joined, with a second factor that means nothing."""
    books = {
        place: portmort.simulate(extract_dates=MONTHS, seed=days, **BOOK | {"median_delay_days": days}).extracts
        for place, days in (("home", 14), ("abroad", 42))
    }

    def joined(date):
        rows = pd.concat([each[date].assign(place=place) for place, each in books.items()], ignore_index=True)
        ids = {name: rows["place"] + rows[name] for name in ("policy_id", "client_id")}
        rows = rows.assign(parity=np.where(rows["client_id"].str[-1].astype(int) % 2, "odd", "even"), **ids)
        return portmort.validate(portmort.read_extract(rows, extract_date=date, factors=["parity", "place"]))

    nowcast = nowcast_of([joined(date.date()) for date in MONTHS])
    groups = nowcast.group_delays.set_index("level")
    assert set(groups["by"]) == {"place"}
    assert groups["median_days"][["home", "abroad"]].tolist() == pytest.approx([14, 42], rel=0.25)
    assert "differs by place" in nowcast.finding
