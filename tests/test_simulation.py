import numpy as np
import pandas as pd
import pytest

import portmort_pipeline as portmort
from tests.builders import SHORT_DELAY, extracts_of


def test_the_uk3_preset_is_like_the_papers_portfolio():
    simulation = portmort.simulate("uk3")
    (extract,) = simulation.extracts.values()
    lives = extract.drop_duplicates("client_id")
    assert len(lives) == 116_056
    assert len(extract) / len(lives) == pytest.approx(1.55, abs=0.02)
    assert (lives["gender"] == "F").mean() == pytest.approx(0.3, abs=0.01)
    assert len(simulation.deaths) == pytest.approx(25_000, rel=0.05)


def test_each_extract_shows_just_the_deaths_notified_before_it():
    simulation = portmort.simulate(lives=5000, extract_dates=["2020-01-01", "2020-02-01", "2020-07-15"])
    for extract_date, extract in simulation.extracts.items():
        known = simulation.deaths[simulation.deaths["notification_date"] < pd.Timestamp(extract_date)]
        shown = extract[extract["status"] == "dead"].groupby("client_id")["end_date"].first()
        assert shown.to_dict() == known.set_index("client_id")["date_of_death"].to_dict()


def test_untraced_deaths_wait_for_an_exercise_and_large_pensions_can_take_longer():
    def waits(**changes):
        simulation = portmort.simulate(lives=20_000, policies_per_life=1, **SHORT_DELAY, **changes)
        deaths = simulation.deaths.merge(*simulation.extracts.values(), on="client_id")
        return deaths.assign(days=(deaths["notification_date"] - deaths["date_of_death"]).dt.days)

    traced = waits(untraced_share=0.2, tracing_dates=["2020-06-01"]).query("date_of_death < '2020-01-01'")
    assert (traced["notification_date"] == "2020-06-01").mean() == pytest.approx(0.2, abs=0.03)
    slow = waits(large_pension_delay=3)
    rank = slow["amount"].rank(pct=True)
    assert [slow["days"][rows].median() for rows in (rank < 0.7, rank > 0.9)] == pytest.approx([14, 42], rel=0.2)


def test_the_seed_decides_the_data():
    first, again, other = (portmort.simulate(lives=500, seed=seed).deaths for seed in (1, 1, 2))
    assert first.equals(again)
    assert not first.equals(other)


def test_a_daily_level_sets_the_pattern_in_time():
    days = pd.date_range("2014-01-01", "2021-01-01")
    deaths = portmort.simulate(lives=50_000, daily_level=pd.Series(np.where(days.day_of_week == 0, 3, 1), days)).deaths
    assert (deaths["date_of_death"].dt.day_of_week == 0).mean() == pytest.approx(3 / 9, abs=0.015)


def test_purged_deaths_leave_the_first_years_too_healthy():
    def early_deaths(faults):
        (extract,) = portmort.simulate(lives=20_000, faults=faults).extracts.values()
        return ((extract["status"] == "dead") & (extract["end_date"] < "2016-12-01")).sum()

    assert early_deaths(["missing_early_deaths"]) / early_deaths([]) == pytest.approx(0.2, abs=0.04)


@pytest.mark.parametrize(
    ("preset", "dates", "ratio", "median_days"),
    [("uk3", ["2020-06-18", "2020-09-16"], 0.239, 39), ("fra", ["2020-06-18", "2020-09-18"], 0.729, 54)],
)
def test_the_presets_have_the_delays_of_the_paper(preset, dates, ratio, median_days):
    """Delays Table 2. There are some 300 late deaths or more, so both figures have an error of about 7%."""
    summary = portmort.compare_extracts(*extracts_of(portmort.simulate(preset, extract_dates=dates))).summary.iloc[0]
    assert [summary["type_c"] / summary["type_a"], summary["median_days"]] == pytest.approx(
        [ratio, median_days], rel=0.2
    )
