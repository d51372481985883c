"""The nowcast that learns the delay from earlier extracts."""

from datetime import date
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from scipy.stats import lognorm

import portmort_pipeline as portmort
from benchmarks.internals import alarms, normal_deaths_of
from portmort_pipeline.analysis.fit import as_fit
from portmort_pipeline.basis.papers.levels import fit_adjusted_level
from portmort_pipeline.dates import to_days
from portmort_pipeline.models.sample import Sample
from portmort_pipeline.models.window import Window
from portmort_pipeline.nowcasting.backtest import choose_headline, score_nowcasts
from portmort_pipeline.nowcasting.late_reports import delay_evidence, last_three_years
from portmort_pipeline.nowcasting.learned_delay import learn_delay
from portmort_pipeline.nowcasting.reported_share import Share
from tests.builders import SHORT_DELAY, extracts_of, lives_of, nowcast_of, true_deaths, validated

pytestmark = pytest.mark.whole_runs

BOOK = {"lives": 60_000, "policies_per_life": 1, "opening_age": (82, 8), "start": "2016-01-01"} | SHORT_DELAY
UNEVEN = ["2019-10-01", "2019-10-20", "2020-01-15", "2020-03-01", "2020-05-01"]
TRUE_SHARE = lognorm(1, scale=14).cdf(np.arange(2000) - 0.5)
# The standard deviation of the learned share at these days, over 60 seeds of BOOK and UNEVEN. A bound of four of them,
# at five days, fails about one seed in 3,000.
DAYS, SAMPLING_ERROR = [7, 14, 30, 90, 180], np.array([0.026, 0.019, 0.0097, 0.0031, 0.0012])


def learned(extracts):
    return learn_delay(last_three_years([portmort.compare_extracts(*pair).late_reports for pair in pairwise(extracts)]))


@pytest.fixture(scope="module")
def wave():
    """Its last extract is three weeks after the peak of a shock."""
    simulation = portmort.simulate(
        extract_dates=[*UNEVEN, "2020-06-26"], shocks=[{"peak": "2020-04-08"}], seed=1, **BOOK
    )
    future = simulation.extracts.pop(date(2020, 6, 26))
    extracts = extracts_of(simulation)
    return simulation, extracts, nowcast_of(extracts), future


def test_the_delay_and_its_long_tail_are_recovered_from_uneven_gaps(wave):
    table = learned(wave[1]).table().set_index("days").loc[DAYS]
    assert (np.abs(table["reported_share"] - TRUE_SHARE[DAYS]) < 4 * SAMPLING_ERROR).all()
    claimed = (table["high"] - table["low"]) / (2 * 1.96)
    assert (np.abs(table["reported_share"] - TRUE_SHARE[DAYS]) < 4 * claimed).all()
    assert (claimed / SAMPLING_ERROR).between(0.5, 4).all()  # the band also allows for drift, and this book has none


def test_the_delay_has_no_bias_over_several_samples():
    scenario = BOOK | {"extract_dates": UNEVEN, "shocks": [{"peak": "2020-04-08"}]}
    tables = [learned(extracts_of(portmort.simulate(seed=seed, **scenario))).table() for seed in (0, 2, 3)]
    mean = np.mean([table.set_index("days")["reported_share"][DAYS] for table in tables], axis=0)
    assert (np.abs(mean - TRUE_SHARE[DAYS]) < 4 * SAMPLING_ERROR / np.sqrt(len(tables))).all()


def test_a_shock_under_way_is_measured_and_flagged(wave):
    simulation, _, nowcast, _ = wave
    headline = nowcast.deaths.query("headline")
    assert set(headline["method"]) == {"history"}
    for row in headline.itertuples():
        assert row.low <= true_deaths(simulation, row.days) <= row.high < 1.25 * row.estimated
    assert "mortality_shock" in alarms(nowcast, date(2020, 5, 1))

    peak = nowcast.excess_peaks.iloc[-1]
    assert abs((peak["peak"] - pd.Timestamp("2020-04-08")).days) <= 14
    assert peak["against_normal"] == pytest.approx(1.85, rel=0.12)  # the bell's mean over four weeks
    assert 1.3 < peak["against_worst_winter"] < peak["against_normal"]
    weeks = nowcast.excess
    assert (weeks["estimated"] - weeks["reported"]).sum() == pytest.approx(nowcast.unreported["deaths"][0])
    assert weeks["excess"][:-13].sum() == pytest.approx(0, abs=3)


def test_the_adjusted_hazard_runs_to_the_extract_date_and_covers_the_complete_one(wave):
    _, _, nowcast, future = wave
    adjusted = nowcast.adjusted_hazard.query("method == 'history'").set_index("date")
    later = portmort.nelson_aalen(lives_of(future, "2020-06-26"), by=()).set_index("date")["hazard"]
    assert adjusted["hazard"]["2016-02-01":"2020-05-01"].notna().all()
    assert adjusted["hazard"]["2019-01-01"] == pytest.approx(later["2019-01-01"], rel=0.01)
    assert adjusted["hazard_low"]["2020-04-08"] < later["2020-04-08"] / 0.95 < adjusted["hazard_high"]["2020-04-08"]


def test_pensions_of_the_unreported_and_coming_notifications_match_what_happened(wave):
    simulation, _, nowcast, _ = wave
    deaths = simulation.deaths.merge(simulation.extracts[date(2020, 5, 1)], on="client_id")
    unreported = deaths[(deaths["date_of_death"] < "2020-05-01") & (deaths["notification_date"] >= "2020-05-01")]
    found = nowcast.unreported.iloc[0]
    assert found["pension_low"] < unreported["amount"].sum() < found["pension_high"] < 2 * found["pension"]
    weeks = nowcast.notifications[:8]
    notified = [
        deaths["notification_date"].between(start, start + pd.Timedelta(days=6)).sum() for start in weeks["week_start"]
    ]
    assert ((weeks["low"] <= notified) & (notified <= weeks["high"])).sum() >= 7
    assert weeks["expected"].sum() == pytest.approx(sum(notified), rel=0.12)


def test_with_the_delay_held_fixed_the_spline_finds_the_true_level_of_the_shock(wave):
    lives = portmort.deduplicate(wave[1][-1])
    share = Share(TRUE_SHARE.clip(1e-6), np.zeros((len(TRUE_SHARE), 1)))
    adjusted = fit_adjusted_level(Sample(lives, Window()), share.values, normal_deaths_of(lives, share).shocks)
    fits = as_fit(adjusted), portmort.fit(lives, "spline_auto")
    levels = [fit.time_level("2019-10-20").set_index("date") for fit in fits]
    assert levels[0]["multiplier"]["2020-04-08"] == pytest.approx(2.05, rel=0.15)
    assert levels[1]["multiplier"]["2020-04-08"] < 0.9 * levels[0]["multiplier"]["2020-04-08"]


@pytest.mark.parametrize("ids", [["policy_id", "client_id"], []])
def test_reversed_and_redated_deaths_are_no_late_reports(ids):
    earlier, later = portmort.simulate(lives=20_000, policies_per_life=1, extract_dates=UNEVEN[-2:]).extracts.values()
    altered = later.copy()
    old = altered.index[(altered["status"] == "dead") & altered["end_date"].between("2019-01-01", "2019-06-01")]
    altered.loc[old[:30], "end_date"] += pd.Timedelta(days=9)
    altered.loc[old[30:35], ["status", "end_date"]] = ["alive", pd.NaT]
    columns = [*ids, "commencement_date", "end_date", "status"]
    plain, spoilt = (
        portmort.compare_extracts(
            validated(earlier[columns], UNEVEN[-2]), validated(each[columns], UNEVEN[-1])
        ).late_reports
        for each in (later, altered)
    )
    truth = ((later["status"] == "dead") & (later["end_date"] < UNEVEN[-2])).sum() - (earlier["status"] == "dead").sum()
    assert plain["late"].sum() == truth
    assert spoilt["late"].sum() == pytest.approx(truth, abs=3 * (not ids))  # a few hide on the dates of others


def test_notification_dates_make_one_extract_enough():
    simulation = portmort.simulate(
        extract_dates=["2020-05-01"], notification_dates=True, **BOOK | {"median_delay_days": 40}
    )
    nowcast = nowcast_of(extracts_of(simulation))
    quarter = nowcast.deaths.query("headline and days == 90").iloc[0]
    assert "notification dates" in nowcast.finding
    assert quarter["estimated"] == pytest.approx(true_deaths(simulation, 90), rel=0.06)
    assert "mortality_shock" not in alarms(nowcast, date(2020, 5, 1))


def test_notification_dates_that_only_repeat_the_date_of_death_are_not_believed(wave):
    earlier, later = wave[1][-2:]
    policies = later.policies.assign(notification_date=later.policies["exit_date"])
    _, source, warnings = delay_evidence(
        policies, later.extract_date, portmort.compare_extracts(earlier, later).late_reports
    )
    assert (source, "is not used" in str(warnings[0])) == ("2 extracts", True)


@pytest.mark.parametrize("strain", [{}, {"year_end_backlog": True}, {"delay_doubles_from": "2019-09-01"}])
def test_slower_reporting_is_warned_of_and_allowed_for(strain):
    simulation = portmort.simulate(
        extract_dates=list(pd.date_range("2019-06-01", "2020-01-01", freq="MS")), **BOOK | strain
    )
    extracts = extracts_of(simulation)
    nowcast = nowcast_of(extracts)
    assert ("slower_reporting" in alarms(nowcast, date(2020, 1, 1))) == bool(strain)
    assert nowcast.backlogs.empty
    assert nowcast.deaths.query("headline and days == 90")["estimated"].item() == pytest.approx(
        true_deaths(simulation, 90), rel=0.07
    )


@pytest.mark.parametrize("by_days_before", [{0: 1.25, 270: 1.25, 271: 1}, {0: 1.4, 180: 1}], ids=["lasting", "rising"])
def test_high_mortality_is_not_pulled_back_to_normal(by_days_before):
    days, months = pd.date_range("2016-01-01", "2020-01-01"), pd.date_range("2019-09-01", "2020-01-01", freq="MS")
    level = pd.Series(np.interp((days[-1] - days).days, list(by_days_before), list(by_days_before.values())), days)
    scenario = BOOK | {"lives": 120_000, "median_delay_days": 30, "extract_dates": list(months)}
    simulation = portmort.simulate(daily_level=level, **scenario)
    quarter = nowcast_of(extracts_of(simulation)).deaths.query("headline and days == 90").iloc[0]
    truth, unreported = true_deaths(simulation, 90), true_deaths(simulation, 90) - quarter["reported"]
    assert quarter["low"] < truth < quarter["high"]
    # At normal mortality the unreported would be at least 20% fewer.
    assert quarter["estimated"] - quarter["reported"] == pytest.approx(unreported, rel=0.12)


def reports_with_medians(medians):
    """The expected counts of 50 deaths a day, where each monthly extract has a lognormal delay of its own."""
    edges = np.unique(np.geomspace(1, 700, 50).round().astype(int))
    dates, tables = pd.date_range("2019-01-01", periods=len(medians), freq="30D"), []
    for extracts, (then, now) in zip(pairwise(dates), pairwise(medians), strict=True):
        days = np.arange(1, edges[-1]) - 0.5
        known, later = (
            np.add.reduceat(50 * lognorm(1, scale=median).cdf(days + gap), edges[:-1] - 1).round()
            for median, gap in ((then, 0), (now, 30))
        )
        columns = dict(zip(["earlier_extract", "later_extract"], extracts, strict=True))
        columns |= {"days_from": edges[:-1], "days_to": edges[1:] - 1, "known": known, "late": (later - known).clip(0)}
        tables.append(pd.DataFrame(columns))
    return pd.concat(tables, ignore_index=True)


def test_only_a_steady_record_narrows_the_allowance_for_the_present_extract():
    """`scale` is 1 for a real registry."""
    new, steady, erratic = (
        learn_delay(reports_with_medians(medians)).scale for medians in ([7] * 2, [7] * 13, [7, 5, 9, 6, 10] * 2 + [7])
    )
    assert steady < 0.5 < 1 < min(new, erratic)


def test_with_no_delay_next_to_nothing_is_added():
    nowcast = nowcast_of(extracts_of(portmort.simulate(lives=20_000, delay="none", extract_dates=UNEVEN[-2:])))
    assert nowcast.unreported["deaths"][0] < 2


def test_a_perfect_nowcast_has_no_error_while_deaths_are_still_unreported():
    share = np.minimum(np.arange(2000) / 100, 1)  # of 100 deaths a day, one more is reported each day
    days = to_days("2020-01-01") - np.arange(1, 31)
    known_20_days_on = np.repeat(days, np.arange(1, 31) + 20)
    issued = {"nowcast_date": pd.Timestamp("2020-01-01"), "method": ["right", "short"], "days": 30, "reported": 465}
    issued |= {"estimated": [3000, 1732.5], "low": [2900, 1700], "high": [3100, 1800]}
    scored = score_nowcasts(pd.DataFrame(issued), known_20_days_on, date(2020, 1, 21), share)
    assert scored["error"].tolist() == pytest.approx([0, -300 / 1065])
    assert scored["covered"].tolist() == [True, False]
    assert scored["interval_score"][1] > 40 * (1065 - scored["predicted_high"][1]) / 1065


@pytest.mark.parametrize(
    ("months", "score", "method"), [(3, 0.1, "history"), (8, 0.1, "single_extract"), (8, 0.5, "history")]
)
def test_the_headline_follows_the_evidence(months, score, method):
    rows = [
        (month, name, each, 90, 1)
        for month in range(months)
        for name, each in (("history", 0.3), ("single_extract", score))
    ]
    assert (
        choose_headline(pd.DataFrame(rows, columns=["nowcast_date", "method", "interval_score", "days", "revealed"]))[0]
        == method
    )


def test_one_pair_of_extracts_gives_a_usable_range_for_the_coming_notifications():
    simulation = portmort.simulate("fra", extract_dates=["2020-03-18", "2020-06-18"], shocks=[{"peak": "2020-04-08"}])
    week = nowcast_of(extracts_of(simulation)).notifications.iloc[0]
    truth = simulation.deaths["notification_date"].between("2020-06-18", "2020-06-24").sum()
    assert truth / 2.2 < week["low"] < truth < week["high"] < 2 * truth
