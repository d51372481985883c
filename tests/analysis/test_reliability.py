"""What a user is shown when the data have faults: the study, marks beside figures, and reasons in place of them."""

import html
import re

import dagster as dg
import openpyxl
import pytest

import portmort_pipeline as portmort
from tests.builders import answer_to, assert_reconciles, command, result_table
from tests.homes import LATER

pytestmark = pytest.mark.whole_runs


def run(home, *flags, **scenario):
    for extract_date, extract in portmort.simulate(**scenario).extracts.items():
        extract.to_csv(home / f"scheme-{extract_date}.csv", index=False)
    finished = command(home, "run", *home.glob("scheme-*"), *flags)
    assert finished.exit_code == 0, finished.output
    return home, finished.output


def section(home, title):
    page = html.unescape((home / "results" / LATER / "report.html").read_text("utf-8"))
    return re.search(f"<h2>{title}</h2>(.*?)</section>", page, re.S)[1]


@pytest.fixture(scope="module")
def untidy(tmp_path_factory):
    faults = ["tranches", "month_only_deaths", "reissued_policies"]
    scenario = {"deaths_kept_years": 3, "pension_increase": 0.04, "extract_dates": ["2020-01-01", "2021-01-01"]}
    (home := tmp_path_factory.mktemp("untidy")).joinpath("portmort.toml").write_text("[defaults]\nrevaluation_rate = 0")
    return run(home, lives=10_000, faults=faults, **scenario)


def test_the_study_is_stored_stated_and_used(untidy):
    home, output = untidy
    start = result_table(home, LATER, "study").set_index("analysis")["start"]
    assert str(start["models"]) in ("2017-01-01", "2017-02-01")  # three years before the first extract
    assert start["nowcast"] == start["actual_expected"] == start["models"]
    for text in (output, answer_to(home, LATER, "period")):
        assert f"The study runs from {start['models']} to 2021-01-01: earlier deaths are missing" in text
    for table, column in [("excess", "week_start"), ("time_level", "date"), ("obnr_windows", "start")]:
        assert (result_table(home, LATER, table)[column] >= start["models"]).all(), table
    assert answer_to(home, LATER, "a shock").startswith("None shows")


def test_the_pension_in_the_file_reconciles_to_that_valued(untidy):
    account = result_table(untidy[0], LATER, "reconciliation")
    assert_reconciles(account)
    assert account["pension"].iloc[-1] == pytest.approx(result_table(untidy[0], LATER, "reserves")["pension"].iloc[-1])
    assert f"{account['pension'].iloc[-1]:,.0f} are in force" in untidy[1]


def test_a_warning_marks_its_own_figures_wherever_they_are_shown(untidy):
    home, output = untidy
    reliability = result_table(home, LATER, "reliability")
    marked = set(reliability["figure"][reliability["source"] == "frozen_amounts"])
    assert marked == {"actual_expected_by_amounts", "basis", "reserve", "credibility"}
    # It could move the pension of the unreported by 9%, which is small beside that figure's own error.
    (row,) = result_table(home, LATER, "unreported").to_dict("records")
    assert (row["pension_high"] - row["pension_low"]) / (2 * 1.96 * row["pension"]) > 0.09
    assert "Set revaluation_rate = 0.040" in output

    mark = "lack the increases"
    assert re.search(r"Its duration is .*\n +Caution: .*frozen amounts", output)
    assert [mark in section(home, title) for title in ("Basis and reserve", "Fit of the basis model", "Models")] == [
        1,
        1,
        0,
    ]
    assert "month edge deaths" in answer_to(home, LATER, "mortality stand")
    assert mark in openpyxl.load_workbook(home / "results" / LATER / "results.xlsx")["reserves"]["A1"].comment.text
    with dg.DagsterInstance.from_config(str(home / "dagster")) as instance:
        shown = instance.get_latest_materialization_event(dg.AssetKey("mortality_basis")).asset_materialization.metadata
    assert mark in shown["cautions"].value


def test_a_file_too_small_to_check_is_not_called_sound(tmp_path):
    answer = (
        result_table(run(tmp_path, lives=150)[0], LATER, "headline")
        .set_index("question")
        .loc["Can the data be trusted?"]
    )
    assert (answer["level"], answer["answer"].startswith("Only in part")) == ("warning", True)


@pytest.mark.parametrize("scenario", [{"deaths_kept_years": 1 / 12}, {"faults": ["movements_only"]}])
def test_a_month_of_deaths_gives_reasons_in_place_of_figures(tmp_path, scenario):
    (tmp_path / "portmort.toml").write_text('[defaults]\nextract_kind = "full"')
    home, output = run(tmp_path, "--accept", lives=20_000, extract_dates=["2020-12-01", "2021-01-01"], **scenario)
    reason = "Deaths are on file only from 2020-12-01"
    assert all(result_table(home, LATER, name).empty for name in ("nowcast", "basis", "improvements", "models"))
    assert all(
        reason in text for text in (output, section(home, "Basis and reserve"), section(home, "Unreported deaths"))
    )
    assert result_table(home, LATER, "reliability").query("figure == 'reserve'")["status"].iloc[0] == "withheld"

    checks = result_table(home, LATER, "checks").set_index("check")
    assert checks.loc["missing_early_deaths", ["tested", "passed"]].tolist() == [True, False]
    assert not checks["tested"][["missing_seasonality", "mid_month_deaths", "fit_converged"]].any()
    assert f"Checks passed: {(checks['tested'] & checks['passed']).sum()} of {checks['tested'].sum()}." in output
    assert reason in answer_to(home, LATER, "mortality stand")
    assert "could not be tested" in answer_to(home, LATER, "trusted")
