from dataclasses import asdict

import pandas as pd
import pytest

import portmort_pipeline as portmort
from benchmarks.internals import arguments_of
from portmort_pipeline.checks.catalogue import CHECKS
from portmort_pipeline.checks.suites import through_great_expectations
from portmort_pipeline.extracts.columns.records import frequent_values
from tests.builders import SHORT_DELAY, lives_of, only_extract_as_lives, validated


def failures(tables, **parameters):
    """Through Great Expectations, as in the pipeline."""
    verdicts = {}
    for name, frame in tables.items():
        suite = [
            (each, arguments_of(each, parameters)) for each in CHECKS.values() if getattr(each, "table", "") == name
        ]
        verdicts |= zip([check.name for check, _ in suite], through_great_expectations(frame, suite), strict=True)
    table = pd.DataFrame([asdict(each) | {"message": each.message} for each in verdicts.values()], list(verdicts))
    return table[~table["passed"]]


def failed_checks(lives):
    tables = {"reconciliation": lives.reconciliation, "lives": lives.spells}
    return failures(tables | {"hazard": portmort.nelson_aalen(lives, by=[])}, extract_date=lives.extract_date)


@pytest.mark.parametrize("lives", [300, 5000, 100_000])
def test_a_clean_portfolio_with_a_new_year_shock_passes(lives):
    simulation = portmort.simulate(lives=lives, shocks=[{"peak": "2019-01-01"}], faults=["exact_copies"])
    assert failed_checks(only_extract_as_lives(simulation)).empty


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ("mid_month_deaths", "on day 15"),
        ("month_edge_deaths", "on day 1 "),
        ("new_year_spike", "-01-01, where"),
        ("single_day_spike", "-08-0"),
        ("missing_early_deaths", "usable from 2017-01-01"),
        ("in_force_step", "left other than by death on 2017-09-26"),
        ("heaped_birth_dates", "born on 1 January"),
        ("gender_gap", "of men's"),
        ("status_conflicts", "understated"),
    ],
)
def test_each_fault_fails_its_own_check_alone(fault, words):
    failed = failed_checks(only_extract_as_lives(portmort.simulate(lives=10_000, faults=[fault])))
    assert failed["severity"].to_dict() == {fault: "warning"}
    assert words in failed["message"][fault]


def test_many_bad_records_block(small_extract):
    spoilt = small_extract.assign(gender=small_extract["gender"].mask(small_extract.index % 10 == 0))
    failed = failed_checks(lives_of(spoilt))
    assert failed["severity"].to_dict() == {"reject_rate": "error"}
    assert "missing or unknown gender" in failed["message"]["reject_rate"]


def test_a_few_rejects_that_are_all_deaths_warn(small_extract):
    undated = small_extract["end_date"].mask(small_extract.index % 10 == 0)
    assert failed_checks(lives_of(small_extract.assign(end_date=undated)))["severity"].to_dict() == {
        "reject_rate": "warning"
    }


def test_a_lost_season_is_found_and_dated():
    simulation = portmort.simulate(lives=60_000, season_amplitude=0.18, faults=["missing_seasonality"], **SHORT_DELAY)
    failed = failed_checks(only_extract_as_lives(simulation))
    assert list(failed.index) == ["missing_seasonality"]
    assert "From 2016-" in failed["message"].item()


def test_deaths_that_stop_long_before_the_extract_date(small_extract):
    assert list(failed_checks(lives_of(small_extract, "2022-01-01")).index) == ["missing_late_deaths"]


@pytest.mark.parametrize(("rows", "ending", "cut"), [(65_535, "", True), (65_534, "", False), (9, "2015-0", True)])
def test_a_file_that_was_cut_short(tmp_path, rows, ending, cut):
    (path := tmp_path / "2021-01-01.csv").write_text(
        "commencement_date,date_of_death\n" + "2015-01-01,\n" * rows + ending
    )
    assert len(failures({"records": portmort.read_extract(path).records})) == cut


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda earlier, later: later, None),
        (lambda earlier, later: later[:-800], "missing from this one"),
        (lambda earlier, later: later[:-800].drop(columns="policy_id"), "were in force on"),
        (lambda earlier, later: later[~(later["end_date"] < "2016-01-01")], "have vanished"),
        (lambda earlier, later: later.assign(amount=later["amount"] / 12), "pensions are"),
        (lambda earlier, later: earlier, "0 deaths have been added"),
    ],
)
def test_continuity_with_the_previous_extract(spoil, words):
    earlier, later = portmort.simulate(lives=8000, extract_dates=["2020-11-01", "2021-01-01"]).extracts.values()
    comparison = portmort.compare_extracts(validated(earlier, "2020-11-01"), validated(spoil(earlier, later)))
    message = " ".join(failures({"extract_changes": comparison.changes})["message"])
    assert words in message if words else not message


def test_frequent_values_show_a_heap_and_nothing_personal():
    (extract,) = portmort.simulate(lives=3000, names=True, faults=["heaped_birth_dates"]).extracts.values()
    values = frequent_values(portmort.read_extract(extract).records, ())
    commonest = values.drop_duplicates("column").set_index("column")
    assert commonest["value"][["birthday", "commencement_date"]].tolist() == ["01-01", "2014-12-31"]
    assert commonest["records"]["gender"] == (extract["gender"] == "M").sum()
    assert set(values["column"]) <= {
        "commencement_date",
        "end_date",
        "date_of_death",
        "status",
        "gender",
        "amount",
        "birthday",
    }
