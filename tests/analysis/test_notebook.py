"""Every notebook function gives the pipeline's numbers, on the later extract, where the delay is learned."""

import pandas as pd
import pytest

import portmort_pipeline as portmort
from portmort_pipeline.tables import TABLES
from tests.builders import result_table
from tests.homes import LATER

MINE = {"factors": ["region"], "obnr": "gaussian"}


@pytest.fixture(scope="module")
def read(finished):
    return [portmort.read_extract(path, factors=["region"]) for path in sorted(finished[0].glob("inbox/*/export*"))]


@pytest.fixture(scope="module")
def validated(read):
    return [portmort.validate(extract) for extract in read]


@pytest.fixture(scope="module")
def lives(validated):
    return portmort.deduplicate(validated[-1])


@pytest.fixture
def assert_stored(finished):
    def compare(name, table, model=None):
        stored = result_table(finished[0], LATER, name)
        if model:
            stored, table = stored[stored["model"] == model].reset_index(drop=True), table.assign(model=model)
        as_stored = TABLES[name].to_arrow(table).to_pandas()
        pd.testing.assert_frame_equal(as_stored, stored, check_dtype=False, check_like=True, rtol=1e-9, obj=name)

    return compare


def test_reading_validation_and_lives(read, validated, lives, assert_stored):
    assert_stored("reading", read[-1].decisions)
    assert_stored("policies", validated[-1].policies)
    assert_stored("rejects", validated[-1].rejects)
    assert_stored("lives", lives.spells)
    for name in ("reconciliation", "policy_lives", "merges"):
        assert_stored(name, getattr(lives, name))


def test_nelson_aalen(lives, assert_stored):
    assert_stored("hazard", portmort.nelson_aalen(lives))


def test_compare_extracts(validated, assert_stored):
    comparison = portmort.compare_extracts(*validated)
    for name in ("summary", "ogive", "ratio", "daily"):
        assert_stored(f"delay_{name}", getattr(comparison, name))
    assert_stored("late_reports", comparison.late_reports)
    assert_stored("extract_changes", comparison.changes)


@pytest.mark.parametrize("model", ["age_gender", "obnr_logistic", "amount", "spline_auto", "mine"])
def test_fit(lives, assert_stored, model):
    fit = portmort.fit(lives, **MINE) if model == "mine" else portmort.fit(lives, model)
    for name in ("parameters", "residuals", "residual_tests"):
        assert_stored(name, getattr(fit, name), model)


def test_nowcast(validated, lives, assert_stored):
    nowcast = portmort.nowcast(lives, earlier=validated[:-1])
    assert_stored("nowcast", nowcast.deaths)
    for name in ("adjusted_hazard", "excess", "unreported", "notifications", "obnr_nowcasts", "reporting_speed"):
        assert_stored(name, getattr(nowcast, name))


def test_mortality_basis(finished, validated, lives, assert_stored):
    settings = {"models": {"mine": MINE}, "reference_tables": {"all": finished[0] / "table.csv"}}
    basis = portmort.mortality_basis(lives, earlier=validated[:-1], **settings)
    assert "learned from 2 extracts" in basis.finding
    assert_stored("basis", basis.rates)
    for name in ("reserves", "mis_estimation", "equivalent_reserve", "actual_expected"):
        assert_stored(name, getattr(basis, name))


def test_a_basis_with_no_earlier_extract_says_that_its_delay_is_only_fitted(lives):
    assert "fitted to this extract alone" in portmort.mortality_basis(lives, basis_model="amount").finding


def test_the_findings_and_marks_are_the_pipelines(finished, validated, lives):
    settings = {"models": {"mine": MINE}, "reference_tables": {"all": finished[0] / "table.csv"}}
    basis = portmort.mortality_basis(lives, earlier=validated[:-1], **settings)
    stored = result_table(finished[0], LATER, "findings")
    unneeded = stored["source"].isin(["model_comparison", "fit_converged", "time_levels", "adjusted_time_level"])
    told = [
        table[table["source"] != "nowcast_backtest"].reset_index(drop=True)
        for table in (basis.findings, stored[~unneeded])
    ]
    pd.testing.assert_frame_equal(*told, check_dtype=False)
