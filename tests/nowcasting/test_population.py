"""A population's deaths: the file, its use in the nowcast, the basis and the drift test, and the answer."""

import re

import numpy as np
import openpyxl
import pandas as pd
import pytest

import portmort_pipeline as portmort
from portmort_pipeline.dates import to_dates, to_days
from portmort_pipeline.nowcasting.population import Population
from portmort_pipeline.nowcasting.population_file import PopulationDeaths
from tests.builders import (
    SHORT_DELAY,
    answer_to,
    command,
    only_extract_as_lives,
    result_table,
    told,
    true_deaths,
    write_table,
)

DAYS = pd.date_range("2013-01-07", "2021-01-31")
SEASON = pd.Series(np.exp(0.12 * np.cos(2 * np.pi * (DAYS.day_of_year - 20) / 365.25)), DAYS)
STUDY_START = int(to_days(DAYS)[730])
SLOW = {"delay": "gaussian", "median_delay_days": 49}


def raised(first, last, multiple):
    return pd.Series(np.where(DAYS.to_series().between(first, last), multiple, 1), DAYS).rolling(14, 1, True).mean()


TWO_WAVES = raised("2020-03-25", "2020-05-05", 1.8) * raised("2020-10-10", "2021-01-31", 1.5)


def weekly(level, last=DAYS[-1]):
    deaths = np.random.default_rng(0).poisson(1500 * SEASON * level)
    return pd.Series(deaths, DAYS, name="deaths").resample("W").sum()[:last].rename_axis("date").reset_index()


def saved(path, table):
    table.to_csv(path, index=False)
    return path


def simulated(level, extract_date, lives=60_000, **keywords):
    book = {"lives": lives, "policies_per_life": 1, "start": "2015-01-01", "extract_dates": [extract_date]}
    return portmort.simulate(daily_level=SEASON * level, **book | keywords)


def series_in(path):
    return PopulationDeaths(file=path).before(pd.Timestamp("2030-01-01").date())


def as_typed(table):
    lines = [f"{row.date:%d/%m/%Y};{row.deaths:,}".replace(",", ".") for row in table[::-1].itertuples()]
    return "\r\n".join(["Weekly deaths, all ages", "", "Week ending;Total deaths", *lines, "Source: provisional;"])


def test_a_file_as_people_save_it_gives_the_clean_files_series(tmp_path):
    table = weekly(1)
    (tmp_path / "typed.csv").write_text(as_typed(table), "utf-16")
    table.to_excel(tmp_path / "book.xlsx", index=False)
    for name in ("typed.csv", "book.xlsx"):
        series = series_in(tmp_path / name)
        assert (to_dates(series.ends - 1) == table["date"]).all()
        assert series.deaths.tolist() == table["deaths"].tolist()


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda table: table.rename(columns={"deaths": "n"}), "columns date .* and deaths"),
        (lambda table: pd.concat([table, table]), "is there twice"),
        (lambda table: table.drop(range(50, 70)), "nothing for 147 days"),
        (lambda table: table.astype(str).replace({"date": {"2013-02-03": "soon"}}), "row 5 has deaths but no date"),
        (lambda table: table.assign(deaths=table["deaths"].mask(table.index == 3, -5)), "row 5 are not a count"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(tmp_path, fra_lives, spoil, message):
    with pytest.raises(portmort.PortmortError, match=message):
        portmort.nowcast(fra_lives, population_deaths=saved(tmp_path / "deaths.csv", spoil(weekly(1))))


@pytest.mark.parametrize("period", ["D", "W", "ME", "MS"])
def test_days_weeks_and_months_give_the_true_level_and_shock(tmp_path, period):
    level = raised("2020-03-01", "2020-05-31", 1.5)
    deaths = (1500 * SEASON * level).round().resample(period).sum().rename_axis("date").reset_index(name="deaths")
    population = Population.of(series_in(saved(tmp_path / "deaths.csv", deaths)), STUDY_START)
    days = to_days(pd.to_datetime(["2019-01-15", "2020-04-15", "2020-09-15"]))
    assert population.level(days) == pytest.approx([1, 1.5, 1], rel=0.05)
    ((opens, closes),) = population.shocks
    assert (opens, closes) == pytest.approx(to_days(pd.to_datetime(["2020-03-01", "2020-06-01"])), abs=14)


def test_last_weeks_that_are_incomplete_are_not_taken_for_low_mortality(tmp_path):
    table = weekly(1)
    table["deaths"] = (table["deaths"] * np.r_[np.ones(len(table) - 4), 0.97, 0.92, 0.8, 0.55]).round()
    population = Population.of(series_in(saved(tmp_path / "deaths.csv", table)), STUDY_START)
    assert population.level(np.arange(population.last_day - 28, population.last_day)) == pytest.approx(1, abs=0.1)


@pytest.fixture(scope="module")
def second_wave():
    simulation = simulated(TWO_WAVES, "2020-12-15", **SLOW)
    return only_extract_as_lives(simulation), true_deaths(simulation, 90)


def test_with_no_series_the_range_covers_a_long_second_wave(second_wave):
    lives, truth = second_wave
    quarter = portmort.nowcast(lives).deaths.set_index("days").loc[90]
    assert quarter["low"] < truth < quarter["high"]


def test_the_series_tells_a_wave_from_a_delay_and_nothing_after_the_extract_is_used(tmp_path, second_wave):
    lives, truth = second_wave
    published = portmort.nowcast(lives, population_deaths=saved(tmp_path / "a.csv", weekly(TWO_WAVES, "2020-12-14")))
    quarter = published.deaths.set_index("days").loc[90]
    assert quarter["estimated"] == pytest.approx(truth, rel=0.08)
    assert quarter["low"] < truth < quarter["high"]
    assert published.population["cause"].tolist() == ["everyone", "everyone"]
    later = portmort.nowcast(lives, population_deaths=saved(tmp_path / "b.csv", weekly(TWO_WAVES)))
    pd.testing.assert_frame_equal(later.deaths, published.deaths)


@pytest.mark.parametrize("sensitivity", [0.6, 1.4])
def test_the_sensitivity_is_fitted(tmp_path, sensitivity):
    level = raised("2018-01-01", "2018-04-30", 1.6) * raised("2019-05-01", "2019-08-31", 1.8)
    lives = only_extract_as_lives(simulated(level**sensitivity, "2020-02-01", 150_000, **SHORT_DELAY))
    found = portmort.nowcast(lives, population_deaths=saved(tmp_path / "a.csv", weekly(level))).population.iloc[0]
    assert abs(found["sensitivity"] - sensitivity) < 2 * found["sensitivity_se"] < 0.3


@pytest.mark.parametrize(
    ("series", "why"),
    [
        (weekly(SEASON**-2), "do not follow them"),
        (weekly(raised("2018-05-01", "2018-08-31", 1.8)), "do not follow them"),
        (weekly(TWO_WAVES)[-60:], "two years"),
    ],
    ids=["other hemisphere", "other shocks", "short"],
)
def test_a_series_that_does_not_fit_is_reported_and_not_used(tmp_path, second_wave, series, why):
    nowcast = portmort.nowcast(second_wave[0], population_deaths=saved(tmp_path / "a.csv", series))
    assert why in told(nowcast, "population_not_used")
    pd.testing.assert_frame_equal(nowcast.deaths, portmort.nowcast(second_wave[0]).deaths)


@pytest.mark.parametrize(("ours", "theirs", "cause"), [(1.4, 1, "us"), (1.3, 1.3, "everyone"), (1, 1.4, "population")])
def test_it_says_who_has_moved(tmp_path, ours, theirs, cause):
    own, national = (raised("2019-05-01", "2021-01-31", each) for each in (ours, theirs))
    lives = only_extract_as_lives(simulated(own, "2019-10-01", notification_dates=True, **SHORT_DELAY))
    found = portmort.nowcast(lives, population_deaths=saved(tmp_path / "a.csv", weekly(national))).population
    assert found.set_index("weeks")["cause"][13] == cause


def test_the_basis_leaves_out_the_populations_shocks_and_not_fixed_dates(tmp_path):
    level = raised("2020-07-01", "2020-09-30", 1.4)
    book = {"lives": 12_000, "amount_ultimate": 0, "share_of_women": 0, **SHORT_DELAY}
    settings = {"reference_tables": {"all": write_table(tmp_path / "table.csv")}}
    settings["population_deaths"] = saved(tmp_path / "a.csv", weekly(level))
    basis = portmort.mortality_basis(only_extract_as_lives(simulated(level, "2021-02-01", **book)), **settings)
    ((first, last),) = re.findall(r"leaves out (\S+) to (\S+),", " ".join(basis.findings["finding"]))
    assert "2020-06-01" < first < "2020-07-15"  # the portfolio's own shock takes in any high weeks beside it
    assert "2020-09-15" < last < "2020-11-01"
    found = basis.credibility.query("group == 'all'").iloc[0]
    assert found["low"] < 100 < found["high"]


def test_hard_years_that_everyone_has_are_no_drift(tmp_path):
    level = raised("2018-11-01", "2019-08-31", 1.25)
    lives = only_extract_as_lives(simulated(level, "2019-10-01", share_of_women=0, **SHORT_DELAY))
    settings = {"reference_tables": {"all": write_table(tmp_path / "table.csv")}}
    settings["valuation_basis"] = {"since": "2018-01-01", "percentage": 100}
    assert "heavier" in told(portmort.monitor(lives, **settings), "basis_drift")
    series = saved(tmp_path / "a.csv", weekly(level))
    assert told(portmort.monitor(lives, population_deaths=series, **settings), "basis_drift") == ""


@pytest.mark.whole_runs
def test_the_pages_answer_and_only_a_correction_of_the_series_restates_them(tmp_path):
    key, home = "scheme/2020-12-15", tmp_path / "home"
    (inbox := home / "inbox" / "scheme").mkdir(parents=True)
    (home / "portmort.toml").write_text('[defaults]\npopulation_deaths = "deaths.csv"')
    saved(inbox / "2020-12-15.csv", *simulated(TWO_WAVES, "2020-12-15", 20_000, **SLOW).extracts.values())
    saved(home / "deaths.csv", weekly(TWO_WAVES, "2020-11-30"))
    assert command(home, "run").exit_code == 0
    assert answer_to(home, key, "is it everyone").startswith("It is everyone.")
    for page in ("summary.html", "report.html"):
        assert "Deaths against normal, in each" in (home / "results" / key / page).read_text("utf-8")
    sheet = openpyxl.load_workbook(home / "results" / key / "results.xlsx")["population"]
    cells = {heading.value: cell for heading, cell in sheet.iter_cols(max_row=2)}
    assert cells["cause"].value == "everyone"
    assert cells["sensitivity"].number_format == cells["sensitivity_se"].number_format

    issued = result_table(home, key, "nowcast")
    saved(home / "deaths.csv", weekly(TWO_WAVES))
    assert command(home, "run").exit_code == 0
    assert command(home, "run", inbox / "2020-12-15.csv").exit_code == 0
    pd.testing.assert_frame_equal(result_table(home, key, "nowcast"), issued)
    assert command(home, "reproduce", home / "results" / key, "--to", tmp_path / "audit").exit_code == 0
    assert not list(home.glob("superseded/*"))

    saved(home / "deaths.csv", weekly(1))
    assert command(home, "run").exit_code == 0
    assert not answer_to(home, key, "is it everyone").startswith("It is everyone.")
    assert "population_deaths" in (home / "superseded" / key / "1" / "reason.txt").read_text("utf-8")
