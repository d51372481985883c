"""The study period, dates known only to the month, and the guards on what is printed."""

from datetime import date

import numpy as np
import pandas as pd
import pytest

import portmort_pipeline as portmort
from benchmarks import truth
from benchmarks.internals import series_warnings, timeline_of
from portmort_pipeline.dates import date_of
from portmort_pipeline.models.window import Window
from portmort_pipeline.nowcasting.completion import complete
from portmort_pipeline.nowcasting.normal_deaths import Baseline, find_normal_deaths
from portmort_pipeline.nowcasting.plausibility import require_plausible_estimate
from portmort_pipeline.nowcasting.posterior import weigh_scenarios
from portmort_pipeline.nowcasting.reported_share import ReportingScenario, Share
from portmort_pipeline.study.period import find_study
from tests.builders import SHORT_DELAY, lives_of, only_extract_as_lives, told, true_deaths, validated, write_table

pytestmark = pytest.mark.whole_runs


def simulated(**scenario):
    return only_extract_as_lives(portmort.simulate(**scenario))


def within_three_errors(row, estimate, right):
    return abs(row[estimate] - right) <= 3 / 1.96 * abs(row["high" if right > row[estimate] else "low"] - row[estimate])


@pytest.mark.parametrize("lives", [3000, 30_000])
@pytest.mark.parametrize("years", [1 / 12, 1, 2.5, 4])
def test_the_study_starts_where_the_purge_ends(lives, years):
    study = find_study(simulated(lives=lives, deaths_kept_years=years, shocks=[{"peak": "2020-04-08"}]))
    purged_before = date(2021, 1, 1) - pd.Timedelta(days=round(365.25 * years))
    assert -10 <= (study.dates(Window())[0] - purged_before).days <= 45
    assert study.late is None


@pytest.mark.parametrize(
    "scenario",
    [
        {"shocks": [{"peak": "2020-12-10", "multiplier": 7}], "delay": "none"},
        {"shocks": [{"peak": "2020-09-20", "multiplier": 4, "width_days": 25}]},
        {"start": "1990-12-31", "opening_share": 1, "opening_age": (60, 3)},
    ],
    ids=["a shock at the very end", "a long shock", "a closed book that ages"],
)
def test_a_rise_in_mortality_is_not_taken_for_a_purge(scenario):
    (extract,) = portmort.simulate(lives=30_000, **scenario).extracts.values()
    assert [find_study(lives_of(each)).early for each in (extract, extract.drop(columns="date_of_birth"))] == [None] * 2


@pytest.mark.parametrize("years", [1, 2.5])
def test_purged_deaths_need_no_settings(years, tmp_path):
    simulation = portmort.simulate(lives=20_000, deaths_kept_years=years, **SHORT_DELAY)
    lives, whole = only_extract_as_lives(simulation), portmort.simulate(lives=20_000, **SHORT_DELAY)
    basis = portmort.mortality_basis(lives, reference_tables={"all": write_table(tmp_path / "table.csv")})
    assert within_three_errors(basis.reserves.iloc[-1], "reserve", truth.reserve(whole, basis.reference_date))
    total = basis.actual_expected.query("against == 'reference' and weighting == 'lives' and dimension == 'all'").iloc[
        0
    ]
    compared = [date_of(day) for day in (basis.fit._model.experience.first_day, basis.fit._model.experience.last_day)]
    assert within_three_errors(total, "ratio", truth.expected_deaths(whole, *compared) / total["expected"])
    for row in portmort.nowcast(lives).deaths.itertuples():
        assert row.low <= true_deaths(simulation, row.days) <= row.high
    assert "earlier deaths are missing" in portmort.fit(lives, "age").note


def test_the_settings_overrule_the_study_and_are_warned_of():
    lives = simulated(lives=8000, deaths_kept_years=2.5)
    assert portmort.fit(lives, "age", start="2016-01-01").lives > portmort.fit(lives, "age").lives
    assert "'start' is earlier" in portmort.fit(lives, "age", start="2016-01-01").note
    assert portmort.fit(lives, "age", start="2019-01-01").note == ""


def test_a_horizon_that_reaches_into_the_purge_is_withheld():
    nowcast = portmort.nowcast(simulated(lives=20_000, deaths_kept_years=0.75))
    assert nowcast.deaths.set_index("days")["estimated"].isna().to_dict() == {30: False, 90: False, 365: True}
    assert "last 365 days have no estimate" in told(nowcast, "withheld_horizon")


@pytest.mark.parametrize("scenario", [{"deaths_kept_years": 1 / 12}, {"faults": ["movements_only"]}])
@pytest.mark.parametrize("analysis", [portmort.fit, portmort.nowcast, portmort.mortality_basis])
def test_a_month_of_deaths_supports_no_analysis(scenario, analysis):
    with pytest.raises(portmort.PortmortError, match="on file only from 2020-12-01"):
        analysis(simulated(lives=10_000, **scenario))


def test_models_stop_where_deaths_fall_away_but_a_delay_is_fitted_to_the_extract_date():
    lives = simulated(lives=30_000, delay="gaussian", median_delay_days=300)
    end = find_study(lives).late.edge
    assert date(2018, 11, 1) <= end <= date(2019, 12, 1)  # where 99% and 70% of deaths have been reported
    assert portmort.fit(lives, "age").deaths == portmort.fit(lives, "age", end=end).deaths
    assert portmort.fit(lives, "obnr_gaussian").deaths == lives.spells.query("exit_date >= '2016'")["died"].sum()


@pytest.mark.parametrize("extract_date", ["2021-01-01", "2020-12-18"])
def test_deaths_dated_to_the_month_give_no_shock_and_about_the_same_nowcast(extract_date):
    dates, found = [pd.Timestamp(extract_date) - pd.DateOffset(months=1), extract_date], []
    for faults in ([], ["month_only_deaths"]):
        extracts = portmort.simulate(lives=60_000, policies_per_life=1, extract_dates=dates, faults=faults).extracts
        earlier, later = map(validated, extracts.values(), extracts)
        found.append(portmort.nowcast(lives := portmort.deduplicate(later), earlier=[earlier]))
    exact, monthly = (each.deaths.query("days == 90").set_index("method") for each in found)
    assert monthly["estimated"].between(exact["low"], exact["high"]).all()
    assert not found[1].excess["in_shock"].any()
    assert "only to the month" in told(found[1], "deaths_dated_to_the_month")
    assert series_warnings(lives) == {"month_edge_deaths"}

    series = portmort.nelson_aalen(lives, by=()).query("'2016' < date < '2020'")
    assert (
        series["deaths"][series["date"].dt.day > 1].sum(),
        series["hazard"].max() / series["hazard"].min() < 1.8,
    ) == (
        pytest.approx(0, abs=0.002 * series["deaths"].sum()),
        True,
    )


@pytest.mark.parametrize(("peak", "summer"), [(0.06, 7), (0.56, 1)], ids=["northern", "southern"])
def test_a_small_scheme_is_given_its_own_summer(peak, summer):
    """Some 550 deaths put the season two standard errors from none, so about one scheme in 25 is still misjudged."""
    schemes = (simulated(lives=3000, season_peak=peak, seed=seed) for seed in range(12))
    months = [date_of(timeline_of(lives, portmort.fit(lives)).troughs()[-1]).month for lives in schemes]
    assert months.count(summer) >= 10


@pytest.mark.parametrize("place", ["Michigan", "Ohio", "Oregon", "Florida", "United States"])
def test_real_winters_are_not_taken_for_a_missing_season(real_data, place):
    weekly = pd.read_csv(real_data / "us_reporting" / "final.csv", parse_dates=["week_ending"], index_col="week_ending")
    pattern = weekly["deaths"][weekly["place"] == place].resample("D").interpolate()
    dates = {"start": pattern.index[0], "extract_dates": [pattern.index[-1]]}
    assert series_warnings(simulated(lives=300_000, daily_level=pattern, policies_per_life=1, **dates)) == set()


@pytest.mark.parametrize(("amplitude", "warnings"), [(0.04, set()), (0, {"missing_seasonality"})])
def test_a_faint_season_is_no_fault_and_none_at_all_is(amplitude, warnings):
    assert series_warnings(simulated(lives=200_000, season_amplitude=amplitude, policies_per_life=1)) == warnings


@pytest.mark.parametrize(("status", "kept"), [("alive", 0.05), ("dead", 0.1)])
def test_a_file_that_lacks_most_survivors_or_deaths_is_implausible(small_extract, status, kept):
    lost = (small_extract["status"] == status) & (small_extract["client_id"].str[-2:].astype(int) >= 100 * kept)
    assert "implausible_mortality" in series_warnings(lives_of(small_extract[~lost]))


def test_an_absurd_basis_is_withheld(tmp_path):
    tables = {"all": write_table(tmp_path / "table.csv")}
    lives = simulated(lives=60_000, intercept=-9, oldest=-4)
    basis = portmort.mortality_basis(lives, basis_model="amount", reference_tables=tables)
    assert basis.rates["life_expectancy"].isna().all()
    assert basis.reserves[["reserve", "percentage"]].isna().all(axis=None)
    assert basis.actual_expected.query("against == 'reference'")["ratio"].isna().all()
    assert basis.findings.query("level == 'withheld'")["kind"].tolist()[:2] == ["absurd_rates", "far_from_the_table"]


def test_with_nobody_in_force_there_is_no_reserve(small_extract):
    basis = portmort.mortality_basis(lives_of(small_extract.query("status == 'dead'")), basis_model="amount")
    assert basis.reserves["reserve"].isna().all()
    assert "No life is in force" in " ".join(basis.cautions)


def test_there_is_no_nowcast_from_a_year_with_no_deaths(small_extract):
    lost = small_extract["end_date"] > "2019-09-01"
    stale = small_extract.assign(
        status=small_extract["status"].mask(lost, "alive"), end_date=small_extract["end_date"].mask(lost)
    )
    with pytest.raises(portmort.PortmortError, match="Hardly any of the last year's deaths"):
        portmort.nowcast(lives_of(stale))


def test_an_absurd_nowcast_is_withheld_and_does_not_crash():
    days = np.arange(18_000, 18_400)
    counts = Baseline(days, np.full(len(days), 1e3), np.full(len(days), 1e3), len(days), 0.1)
    share = Share(np.where(np.arange(1828) < 150, 1e-6, 1), np.zeros((1828, 1)))
    completion = complete(weigh_scenarios(find_normal_deaths(counts, share), [ReportingScenario(1, share)]), 0)
    with pytest.raises(portmort.PortmortError, match="withheld"):
        require_plausible_estimate(counts, completion.since(90))
