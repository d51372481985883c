"""Whole runs on public data, which the project does not ship."""

import json
from datetime import date

import pandas as pd
import pytest

from benchmarks import registries
from benchmarks.nowcast_steps import score, steps, true_count
from tests.builders import assert_reconciles, command, result_table
from tests.oracle import decimal

pytestmark = pytest.mark.whole_runs

SUNDSVALL = "sundsvall/1880-01-01"
SUNDSVALL_MODELS = {
    "hermite1": "plain",
    "hermite1 + gender": "by_gender",
    "hermite2 + gender + trend + season": "age_gender_trend_season",
}


@pytest.fixture(scope="module")
def sundsvall(real_data, tmp_path_factory):
    home = tmp_path_factory.mktemp("home")
    (home / "portmort.toml").write_text(
        """
        [portfolios.sundsvall]
        start = 1860-01-01
        models.plain = { age = "hermite1" }
        models.by_gender = { age = "hermite1", factors = ["gender"] }
        """
    )
    run = command(home, "run", real_data / f"{SUNDSVALL}.csv")
    assert run.exit_code == 0, run.output
    return home, run.output


@pytest.fixture(scope="module")
def from_r(real_data):
    return json.loads((real_data / "sundsvall" / "expected.json").read_text())


def test_sundsvall_counts_and_cumulative_hazards_match_r(sundsvall, from_r):
    home, _ = sundsvall
    lives = result_table(home, SUNDSVALL, "lives")
    counts = lives["life_id"].nunique(), len(lives), lives["died"].sum()
    assert counts == (from_r["lives"], from_r["spells"], from_r["deaths"])
    years = (decimal(lives["exit_date"]) - decimal(lives["entry_date"])).sum()
    assert years == pytest.approx(from_r["years_observed"], abs=1e-4)

    series = result_table(home, SUNDSVALL, "hazard").query("group == 'all'")
    cumulative = series.set_index(series["date"].astype(str))["cumulative_hazard"]
    for day, expected in from_r["cumulative_hazard"].items():
        assert cumulative[day] == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize(("name_in_r", "model"), SUNDSVALL_MODELS.items())
def test_sundsvall_models_match_r(sundsvall, from_r, name_in_r, model):
    home, _ = sundsvall
    expected = from_r["models"][name_in_r]
    models = result_table(home, SUNDSVALL, "models").set_index("model")
    assert models["log_likelihood"][model] == pytest.approx(expected["log_likelihood"], abs=1e-3)
    found = result_table(home, SUNDSVALL, "parameters").set_index(["model", "parameter"]).loc[model]
    assert set(found.index) == set(expected["estimate_and_std_error"])
    for name, pair in expected["estimate_and_std_error"].items():
        assert found.loc[name, ["estimate", "std_error"]].tolist() == pytest.approx(pair, abs=0.01 * pair[1])


def test_sundsvall_has_no_reporting_delay(sundsvall):
    home, output = sundsvall
    assert "No reporting delay found" in output
    nowcast = result_table(home, SUNDSVALL, "nowcast")
    assert (nowcast["estimated"] == nowcast["reported"]).all()
    assert (nowcast["high"] < 2 * nowcast["reported"]).all()


def test_the_french_insurer_runs_to_the_end_and_its_faults_are_flagged(real_data, tmp_path):
    (tmp_path / "portmort.toml").write_text('[defaults]\nstatuses = { other = "alive" }')
    run = command(tmp_path, "run", real_data / "french_insurer" / "2010-01-01.csv.gz")
    assert run.exit_code == 0, run.output
    checks = result_table(tmp_path, "french_insurer/2010-01-01", "checks").set_index("check")
    for check, words in [
        ("missing_early_deaths", "usable from 2002-01-01: before then there are 170 deaths"),
        ("month_edge_deaths", "on day 1 of the month over all years"),
        ("new_year_spike", "deaths on 2007-01-01"),
        ("new_year_spike", "112 deaths on 2008-01-01"),
        ("missing_late_deaths", "to 2009-"),
        ("heaped_birth_dates", "born on 1 January"),
        ("in_force_step", "54,791 lives (10%) left other than by death on 2004-10-18"),
        ("in_force_step", "2005-10-28"),
        ("possible_truncation", "1,048,575 rows"),
    ]:
        assert (checks["passed"][check], words in checks["message"][check]) == (False, True), checks["message"][check]
    assert "like 4e+05" in run.output
    assert "Do not use its life expectancies" in run.output
    assert "do not rely on this nowcast" in run.output

    key = "french_insurer/2010-01-01"
    study = result_table(tmp_path, key, "study").set_index("analysis").loc["models"]
    assert date(2002, 1, 1) <= study["start"] < study["end"] < date(2009, 1, 1)
    assert result_table(tmp_path, key, "reserves")["reserve"].isna().all()
    reconciliation = result_table(tmp_path, key, "reconciliation")
    assert_reconciles(reconciliation)
    assert reconciliation.iloc[0, 1:3].tolist() == [1_048_575, 9_999]
    assert sorted(result_table(tmp_path, key, "rejects")["reason"].value_counts()) == [4, 5_703]
    assert result_table(tmp_path, key, "models")["converged"].all()


@pytest.mark.usefixtures("real_data")
def test_the_nowcast_holds_on_the_reporting_of_real_registries():
    rows = []
    for seed, place in enumerate(registries.places()):
        extracts, deaths = registries.replay(place, seed)
        for step in steps(extracts):
            quarter = step.nowcast.deaths.query("headline and days == 90").iloc[0]
            rows.append(score(true_count(deaths, step.lives.extract_date, 90), *quarter[["estimated", "low", "high"]]))
    found = pd.DataFrame(rows).mean()
    # Each bound is the target and two standard errors of a mean of 75 nowcasts, whose errors have an SD of 2%.
    assert found["error"] < 0.025 + 2 * 0.02 / 75**0.5
    assert found["covered"] > 0.9 - 2 * (0.9 * 0.1 / 75) ** 0.5
    assert found["width"] < 0.18
