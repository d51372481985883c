import numpy as np
import pandas as pd
import pytest

import portmort_pipeline as portmort
from tests.builders import lives_of, only_extract_as_lives
from tests.oracle import decimal

HEADER = "commencement_date,end_date,status\n"


def test_series_agrees_with_counting_each_day(small_extract):
    lives = lives_of(small_extract)
    series = portmort.nelson_aalen(lives)
    assert set(series["group"]) == {"all", "gender=F", "gender=M"}
    women, found = lives.spells[lives.spells["gender"] == "F"], series[series["group"] == "gender=F"]
    entry, exit_, birth = (decimal(women[name]) for name in ("entry_date", "exit_date", "date_of_birth"))
    days = decimal(found["date"])[:, None]

    at_risk = (entry < days) & (days <= exit_)
    in_force, deaths = at_risk.sum(axis=1), ((exit_ == days) & women["died"].to_numpy()).sum(axis=1)
    assert found["in_force"].tolist() == in_force.tolist()
    assert found["deaths"].tolist() == deaths.tolist()
    assert found["entrants"].tolist() == (entry == days).sum(axis=1).tolist()
    np.testing.assert_allclose(found["cumulative_hazard"], np.cumsum(deaths / np.maximum(in_force, 1)), atol=1e-12)
    np.testing.assert_allclose(found["average_age"][1:], ((days - birth) * at_risk).sum(axis=1)[1:] / in_force[1:])


@pytest.mark.parametrize("bandwidth", [0.02, 0.1, 0.5])
def test_one_death_a_day_among_1000_lives_is_the_same_hazard_at_any_bandwidth(bandwidth):
    days = pd.date_range("2017-01-02", "2018-12-31")
    starts = pd.DatetimeIndex(["2017-01-01"]).repeat(1000).append(days)
    ends = pd.Series(days).reindex(range(len(starts)))
    status = np.where(ends.notna(), "dead", "alive")
    lives = lives_of(pd.DataFrame({"commencement_date": starts, "end_date": ends, "status": status}), "2019-01-01")
    series = portmort.nelson_aalen(lives, bandwidth=bandwidth)

    years = decimal(series["date"])
    assert series["hazard"].notna().tolist() == list((years >= 2017 + bandwidth / 2) & (years <= 2019 - bandwidth / 2))
    np.testing.assert_allclose(series["hazard"].dropna()[1:-1], 0.365)


def test_days_with_no_deaths_show_zero_and_days_with_no_lives_null():
    series = portmort.nelson_aalen(lives_of(HEADER + "2015-01-01,2016-01-01,dead\n2018-01-01,,alive")).set_index("date")
    assert series.loc["2015-06-01", "hazard"] == series.loc["2019-06-01", "hazard"] == 0
    assert series.loc["2019-06-01", "hazard_high"] > 0
    assert series.loc["2016-01-02":"2018-01-01", "hazard"].isna().all()


def test_the_band_covers_a_known_hazard_about_95_percent_of_the_time():
    flat = {"intercept": -3, "oldest": -3, "female": 0, "female_oldest": 0, "amount_ultimate": 0, "season_amplitude": 0}
    lives = only_extract_as_lives(portmort.simulate(lives=30_000, start="2000-01-01", delay="none", **flat))
    series = portmort.nelson_aalen(lives, bandwidth=0.02, by=[]).dropna()
    covered = (series["hazard_low"] <= np.exp(-3)) & (np.exp(-3) <= series["hazard_high"])
    assert 0.93 < covered.mean() < 0.97


@pytest.mark.parametrize(("size", "bandwidth"), [(3000, 0.5), (10_000, 0.25), (30_000, 0.1)])
def test_the_default_bandwidth_is_longer_where_deaths_are_few(size, bandwidth):
    lives = only_extract_as_lives(portmort.simulate(lives=size, policies_per_life=1))
    series = portmort.nelson_aalen(lives, by=[])
    pd.testing.assert_frame_equal(series, portmort.nelson_aalen(lives, bandwidth=bandwidth, by=[]))
    assert (series["hazard_high"] / series["hazard"]).median() < 1.35
