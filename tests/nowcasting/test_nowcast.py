import numpy as np
import pandas as pd
import pytest

import portmort_pipeline as portmort
from tests.builders import GAUSSIAN_DELAY, SHORT_DELAY, lives_of, only_extract_as_lives, told, true_deaths
from tests.oracle import RHO, decimal

FIRST_WAVE = [{"peak": "2020-04-08"}]


@pytest.fixture(scope="module")
def fra_nowcast(fra_lives):
    return portmort.nowcast(fra_lives)


def test_unreported_deaths_are_estimated_within_their_interval(fra, fra_nowcast):
    assert fra_nowcast.deaths["days"].tolist() == [30, 90, 365]
    for row in fra_nowcast.deaths.itertuples():
        truth = true_deaths(fra, row.days)
        assert row.reported < row.low < truth < row.high < (2 if row.days == 30 else 1.5) * truth
        assert row.estimated == pytest.approx(truth, rel=0.08)
    assert fra_nowcast.cautions == ()


def test_the_adjusted_hazard_is_the_series_over_the_best_fitted_share(fra_lives, fra_nowcast):
    best = min((portmort.fit(fra_lives, f"obnr_{name}") for name in RHO), key=lambda fit: fit.aic)
    series, adjusted = portmort.nelson_aalen(fra_lives, by=[]), fra_nowcast.adjusted_hazard
    years_before = decimal([fra_lives.extract_date]) - decimal(series["date"])
    share = RHO[best.model.removeprefix("obnr_")](years_before, best.parameters["estimate"].iloc[-1])
    np.testing.assert_allclose(adjusted["reported_share"], share, atol=1e-5)
    np.testing.assert_allclose(adjusted["hazard"], series["hazard"] / share, rtol=1e-4)
    band = adjusted.dropna()
    assert ((band["hazard_low"] < band["hazard"]) & (band["hazard"] < band["hazard_high"])).all()


def test_the_adjusted_series_shows_a_shock_that_the_raw_series_hides():
    simulation = portmort.simulate("fra", shocks=FIRST_WAVE, **GAUSSIAN_DELAY)
    lives = only_extract_as_lives(simulation)
    nowcast = portmort.nowcast(lives)
    raw = portmort.nelson_aalen(lives, by=[]).set_index("date")["hazard"]
    adjusted = nowcast.adjusted_hazard.set_index("date")["hazard"]

    worst_winter = raw[:"2019-12-31"].max()
    assert raw["2020-03-01":].max() < 1.05 * worst_winter
    assert adjusted.max() > 1.4 * worst_winter
    assert abs(adjusted.idxmax() - pd.Timestamp("2020-04-08")) <= pd.Timedelta(days=10)
    assert "rose sharply" in told(nowcast, "shock_beside_the_delay")
    quarter = nowcast.deaths.set_index("days").loc[90]
    assert quarter["low"] < true_deaths(simulation, 90) < quarter["high"]


@pytest.mark.parametrize("extract_date", ["2021-05-01", "2022-04-01"])
def test_a_shock_long_past_is_not_taken_for_slow_reporting(extract_date):
    simulation = portmort.simulate(policies_per_life=1, extract_dates=[extract_date], shocks=FIRST_WAVE, **SHORT_DELAY)
    nowcast = portmort.nowcast(only_extract_as_lives(simulation))
    estimated = nowcast.deaths.set_index("days")["estimated"][90]
    assert estimated == pytest.approx(true_deaths(simulation, 90), rel=0.06)
    assert "Past shocks are left out" in nowcast.finding


def test_a_shock_still_under_way_is_warned_of_and_widens_the_range():
    simulation = portmort.simulate(policies_per_life=1, extract_dates=["2020-05-01"], shocks=FIRST_WAVE, **SHORT_DELAY)
    nowcast = portmort.nowcast(only_extract_as_lives(simulation))
    quarter = nowcast.deaths.set_index("days").loc[90]
    assert "may be well short" in told(nowcast, "shock_beside_the_delay")
    assert quarter["estimated"] < true_deaths(simulation, 90) < quarter["high"] < 2 * quarter["estimated"]


def test_the_range_leaves_room_for_a_shock_too_recent_to_show():
    simulation = portmort.simulate(policies_per_life=1, extract_dates=["2020-04-15"], shocks=FIRST_WAVE, **SHORT_DELAY)
    nowcast = portmort.nowcast(only_extract_as_lives(simulation))
    assert true_deaths(simulation, 90) < nowcast.deaths.set_index("days")["high"][90]
    assert "cannot tell" in nowcast.finding


def test_with_no_delay_nothing_is_adjusted_but_the_range_stays_open():
    nowcast = portmort.nowcast(only_extract_as_lives(portmort.simulate(lives=20_000, delay="none")))
    assert "No reporting delay found" in nowcast.finding
    assert (nowcast.deaths["estimated"] == nowcast.deaths["reported"]).all()
    assert (nowcast.deaths["high"] > nowcast.deaths["reported"]).all()
    assert nowcast.unreported["deaths_high"][0] == pytest.approx(
        nowcast.deaths["high"][2] - nowcast.deaths["reported"][2], rel=0.02
    )
    assert (nowcast.adjusted_hazard["reported_share"] == 1).all()


def test_nothing_is_divided_by_a_share_near_zero():
    lives = only_extract_as_lives(portmort.simulate(lives=40_000, delay="gaussian", median_delay_days=200))
    nowcast = portmort.nowcast(lives, bandwidth=0.02)
    barely_reported = nowcast.adjusted_hazard.query("reported_share < 0.1")
    assert len(barely_reported) > 20
    assert barely_reported["hazard"].isna().all()
    assert "very long" in told(nowcast, "long_delay")


def test_an_extract_date_years_too_late_gives_no_nowcast(small_extract):
    with pytest.raises(portmort.PortmortError, match="extract date"):
        portmort.nowcast(lives_of(small_extract, "2024-06-01"))


def test_a_long_bandwidth_leaves_no_fall_in_the_adjusted_hazard():
    book = {"lives": 200_000, "policies_per_life": 1, "season_amplitude": 0, "delay": "gaussian"}
    simulations = [portmort.simulate(**book | each) for each in ({"median_delay_days": 60}, {"delay": "none"})]
    late, at_once = map(only_extract_as_lives, simulations)
    adjusted = portmort.nowcast(late, bandwidth=0.5).adjusted_hazard["hazard"].dropna()
    whole = portmort.nelson_aalen(at_once, bandwidth=0.5, by=[])["hazard"].dropna()
    assert adjusted.iloc[-1] == pytest.approx(whole.iloc[-1], rel=0.06)
