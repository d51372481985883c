"""The checks as expectations in a user's own project, and a user's own suite as a check."""

import json
from dataclasses import replace

import great_expectations as gx
import numpy as np
import pandas as pd
import pytest

import portmort_pipeline as portmort
from portmort_pipeline import expectations
from portmort_pipeline.checks.catalogue import CHECKS
from portmort_pipeline.checks.check import Evidence, TableCheck
from portmort_pipeline.checks.own_suite import SuiteFile, judge_own_suite
from portmort_pipeline.checks.suites import through_great_expectations, validate_table
from tests.builders import command, only_extract_as_lives, result_table, validated
from tests.homes import LATER

TABLE_CHECKS = [check for check in CHECKS.values() if isinstance(check, TableCheck)]


def batch_of(table, context=None):
    context = context or gx.get_context(mode="ephemeral")
    asset = context.data_sources.add_pandas("mine").add_dataframe_asset("table")
    return asset.add_batch_definition_whole_dataframe("all").get_batch({"dataframe": table})


@pytest.fixture(autouse=True)
def no_analytics(monkeypatch):
    monkeypatch.setenv("GX_ANALYTICS_ENABLED", "false")


def test_a_users_expectation_may_be_one_that_needs_scipy():
    halves = {"values": ["F", "M"], "weights": [0.5, 0.5]}
    suite = [
        gx.expectations.ExpectColumnKLDivergenceToBeLessThan(column="gender", partition_object=halves, threshold=0.1)
    ]
    (result,) = validate_table(pd.DataFrame({"gender": ["F", "F", "F", "M"]}), suite)
    assert round(result.result["observed_value"], 4) == 0.1308  # 0.75 log 1.5 + 0.25 log 0.5


def test_an_expectation_finds_a_fault_and_observes_its_size():
    series = portmort.nelson_aalen(only_extract_as_lives(portmort.simulate(lives=10_000, faults=["mid_month_deaths"])))
    batch = batch_of(series)
    result = batch.validate(expectations.ExpectNoMidMonthDeaths())
    assert (result.success, "on day 15" in result.result["details"]["message"]) == (False, True)
    # 70% of deaths are moved to one day in 30.4, against the 30% spread over them all.
    assert result.result["observed_value"] == pytest.approx(1 + 0.7 * 30.4 / 0.3, rel=0.2)
    assert batch.validate(expectations.ExpectNoNewYearSpike()).success


def test_a_suite_saved_in_a_project_keeps_its_parameters(tmp_path, small_extract):
    spoilt = small_extract.assign(gender=small_extract["gender"].mask(small_extract.index % 10 == 0))
    for limit in (0.05, 0.2):
        suite = gx.ExpectationSuite(f"{limit}", [expectations.ExpectFewRejectedRecords(max_reject_rate=limit)])
        gx.get_context(mode="file", project_root_dir=tmp_path).suites.add(suite)
    context = gx.get_context(mode="file", project_root_dir=tmp_path)
    batch = batch_of(validated(spoilt).reconciliation, context)
    strict, lenient = (batch.validate(context.suites.get(name)).results[0] for name in ("0.05", "0.2"))
    assert (strict.success, lenient.success, strict.result["observed_value"]) == (
        False,
        True,
        pytest.approx(0.1, abs=1e-3),
    )


def test_expectations_on_the_published_tables_agree_with_the_run(finished):
    stored = result_table(finished[0], LATER, "checks").set_index("check")
    # Two tables are not published, the drift in pensions comes from the pipeline, and a later asset adds a model.
    unlike = ("possible_truncation", "follows_on", "frozen_amounts", "fit_converged")
    for check in [each for each in TABLE_CHECKS if each.name not in unlike]:
        result = batch_of(result_table(finished[0], LATER, check.table)).validate(
            getattr(expectations, check.expectation)()
        )
        assert (result.success, result.result["details"]["message"]) == tuple(
            stored.loc[check.name, ["passed", "message"]]
        )


@pytest.mark.parametrize("check", TABLE_CHECKS, ids=lambda check: check.name)
def test_a_check_that_breaks_does_not_pass_or_quote_the_data(check):
    (verdict,) = through_great_expectations(pd.DataFrame({"surname": ["Plantedsurname"]}), [(check, {})])
    assert (verdict.passed and verdict.tested, "Planted" in verdict.message) == (False, False)


@pytest.mark.parametrize(("observed", "score"), [(np.nan, 0), (1, np.nan)])
def test_nan_does_not_pass(observed, score):
    check = replace(CHECKS["reject_rate"], examine=lambda reconciliation: (observed, [Evidence([score], 1, [""], "")]))
    verdict = check.judge(pd.DataFrame())
    assert (verdict.passed, verdict.tested, verdict.severity) == (False, True, "error")


def test_a_nan_in_the_table_reaches_the_verdict(small_extract):
    series = portmort.nelson_aalen(portmort.deduplicate(validated(small_extract)), by=())
    spoilt = series.assign(in_force=series["in_force"].mask(series.index == 500))
    for expectation in (expectations.ExpectNoSingleDaySpike, expectations.ExpectNoMidMonthDeaths):
        assert [batch_of(each).validate(expectation()).success for each in (series, spoilt)] == [True, False]


def own(extract, *entries):
    return judge_own_suite(validated(extract).policies, [{"type": kind, "kwargs": kwargs} for kind, kwargs in entries])


def test_an_own_suite_is_told_by_counts_and_lines_and_never_by_values(small_extract, caplog):
    extract = small_extract.copy()
    extract.loc[[3, 7], ["amount", "date_of_birth"]] = [987_654_321, pd.Timestamp("1911-11-11")]
    verdict = own(
        extract,
        ("expect_column_values_to_be_between", {"column": "amount", "max_value": 1e8}),
        *[("expect_column_values_to_not_be_null", {"column": "gender"})] * 2,
        (
            "expect_column_values_to_be_between",
            {"column": "date_of_birth", "min_value": "1911-11-12", "max_value": "2000-01-01"},
        ),
        ("expect_column_max_to_be_between", {"column": "amount", "max_value": 1e8}),
    )
    rows = validated(extract).policies.query("amount == 987654321")["row"].tolist()
    assert (verdict.passed, verdict.observed) == (False, 3)
    assert (
        f"number 1, expect_column_values_to_be_between on amount, was not met by 2 policies (line {rows[0]}, {rows[1]})"
        in verdict.message
    )
    assert "on date_of_birth, was not met by" in verdict.message
    assert not [value for value in ("987", "1911") if value in verdict.message + caplog.text]


@pytest.mark.parametrize(
    ("entry", "words"),
    [
        (("expect_the_unknown", {}), "does not know its type"),
        (("expect_column_values_to_not_be_null", {"column": "Pension"}), "needs the column Pension"),
        (("expect_column_values_to_be_between", {"column": "gender", "max_value": 3}), "could not be run"),
    ],
)
def test_an_own_expectation_that_cannot_be_run_does_not_pass(small_extract, entry, words):
    verdict = own(small_extract, entry, ("expect_column_values_to_not_be_null", {"column": "gender"}))
    assert (verdict.passed, verdict.observed, words in verdict.message) == (False, 1, True), verdict.message


@pytest.mark.parametrize("content", [None, "[]", '{"expectations": []}', "not JSON"])
def test_a_suite_that_cannot_be_read_is_refused_with_the_settings(tmp_path, content):
    (tmp_path / "portmort.toml").write_text('[defaults]\nexpectations = "ours.json"')
    if content:
        (tmp_path / "ours.json").write_text(content)
    run = command(tmp_path, "run")
    assert (run.exit_code, "ours.json" in run.output) == (2, True)


@pytest.mark.whole_runs
def test_the_setting_adds_the_check_and_a_changed_suite_is_run_again(tmp_path):
    (extract,) = portmort.simulate(lives=300).extracts.values()
    (tmp_path / "inbox").mkdir()
    extract.to_csv(tmp_path / "inbox" / "scheme 2021-01-01.csv", index=False)
    (tmp_path / "portmort.toml").write_text('[portfolios.scheme]\nexpectations = "ours.json"')
    for highest, passed in [(extract["amount"].max(), True), (extract["amount"].max() - 0.005, False)]:
        suite = gx.ExpectationSuite(
            "ours", [gx.expectations.ExpectColumnValuesToBeBetween(column="amount", max_value=highest)]
        )
        (tmp_path / "ours.json").write_text(json.dumps(suite.to_json_dict()))
        run = command(tmp_path, "run")
        assert run.exit_code == 0, run.output
        assert result_table(tmp_path, LATER, "checks").set_index("check")["passed"]["own_expectations"] == passed
    assert f"by 1 policy (line {extract['amount'].argmax() + 2})" in run.output


@pytest.mark.parametrize(
    ("parameters", "words"), [({"top": 1e9}, "meet all 1"), ({"top": 10}, "was not met by"), ({}, "suite_parameters")]
)
def test_a_suites_parameters_are_used(tmp_path, small_extract, parameters, words):
    between = gx.expectations.ExpectColumnValuesToBeBetween(column="amount", max_value={"$PARAMETER": "top"})
    suite = gx.ExpectationSuite("ours", [between], suite_parameters=parameters)
    (path := tmp_path / "ours.json").write_text(json.dumps(suite.to_json_dict()))
    read = SuiteFile(file=path)
    assert words in judge_own_suite(validated(small_extract).policies, read.expectations, read.parameters).message
