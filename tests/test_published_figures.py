"""Figures printed in the two papers, or that follow directly from their equations."""

from datetime import date

import numpy as np
import pandas as pd
import pytest

import portmort_pipeline as portmort
from portmort_pipeline.dates import decimal_year
from portmort_pipeline.models.experience import observe
from portmort_pipeline.models.terms.calendar import spline_knots
from portmort_pipeline.models.terms.model_terms import Terms
from portmort_pipeline.models.terms.obnr import OBNR_FUNCTIONS
from portmort_pipeline.models.terms.spec import ModelSpec, TimeSplineSpec
from portmort_pipeline.models.time_level import improvement_rate
from portmort_pipeline.models.window import Window
from portmort_pipeline.statistics.inference import information_criteria
from portmort_pipeline.statistics.poisson import spline_basis
from tests.builders import lives_of, validated
from tests.oracle import Oracle

SHOCKS_TABLE_1 = [-5.45242, -0.53007, -0.60228, -0.20897, -0.66319, -8.58082]
SHOCKS_TABLE_3 = [0, -4.30805, -3.73912, -3.91987, -3.69781, -4.0887, -3.76673, -3.98538, -4.23435]

# 11 to 17 June 2020. The paper leaves the June extract's 16th blank, having no deaths; its count follows from the 15th.
DELAYS_TABLE_3 = {
    "earlier": {
        "in_force": [145_166, 145_163, 145_168, 145_159, 145_162, 145_160, 145_168],
        "deaths": [6, 3, 9, 1, 3, 0, 3],
        "entrants": [3, 8, 0, 4, 1, 8, 1],
    },
    "later": {
        "in_force": [144_934, 144_920, 144_918, 144_909, 144_906, 144_898, 144_902],
        "deaths": [18, 16, 14, 7, 15, 8, 29],
        "entrants": [4, 14, 5, 4, 7, 12, 8],
    },
}


def uk3_terms(extract, **terms):
    experience = observe(lives_of(extract), Window(start=date(2015, 1, 1)))
    return Terms.of(ModelSpec(factors=["gender"], amount=True, **terms), experience)


def test_a_date_as_a_decimal():
    assert decimal_year(date(2020, 3, 14)) == pytest.approx(2020.199454, abs=5e-7)


@pytest.mark.parametrize(
    ("name", "share"),
    [
        ("logistic", 0.648786),
        ("exponential", 0.842332),
        ("inverse_tangent", 0.684128),
        ("gaussian", 0.935291),
        ("inverse_exponential", 0.727611),
        ("squared_exponential", 0.369862),
    ],
)
def test_share_reported_after_a_quarter_of_a_year(name, share):
    assert OBNR_FUNCTIONS[name].reported_share(0.25, 2) == pytest.approx(share, abs=5e-7)
    assert OBNR_FUNCTIONS[name].delay(share, 2) == pytest.approx(0.25, abs=1e-5)


def test_delays_table_3_rebuilt_from_individual_records():
    week = pd.date_range("2020-06-11", periods=7)

    def policies(in_force, deaths, entrants):
        starts = pd.DatetimeIndex(["2019-01-01"]).repeat(in_force[0]).append(week.repeat(entrants))
        ends = pd.Series(week.repeat(deaths)).reindex(range(len(starts)))
        status = np.where(ends.notna(), "dead", "alive")
        return pd.DataFrame({"commencement_date": starts, "end_date": ends, "status": status})

    daily = portmort.compare_extracts(
        validated(policies(**DELAYS_TABLE_3["earlier"]), "2020-06-18"),
        validated(policies(**DELAYS_TABLE_3["later"]), "2020-09-16"),
    ).daily.set_index("date")
    for side, columns in DELAYS_TABLE_3.items():
        for name, counts in columns.items():
            assert daily.loc[week, f"{name}_{side}"].tolist() == counts


@pytest.mark.parametrize(
    ("parameters", "aic", "bic"),
    [
        (2, 188_413, 188_433),
        (4, 187_774, 187_813),
        (6, 187_693, 187_751),
        (20, 187_412, 187_605),
        (68, 187_244, 187_901),
    ],
)
def test_shocks_tables_2_and_4_bic_less_aic(parameters, aic, bic):
    """The paper gives no log-likelihoods, so only the difference can be reproduced. Each figure is rounded by ½."""
    ours = information_criteria(0, parameters, 116_056)
    assert ours[1] - ours[0] == pytest.approx(bic - aic, abs=1)


def test_shocks_eq_12_on_the_likelihood_of_plain_quadrature(small_extract):
    fit = portmort.fit(lives := lives_of(small_extract), "amount")
    deviance = -2 * Oracle(
        lives.spells, fit.parameters.set_index("parameter")["estimate"].to_dict(), 2021
    ).log_likelihood(2016)
    count = lives.spells.query("exit_date > '2016-01-01' or (died and exit_date == '2016-01-01')")["life_id"].nunique()
    assert (fit.aic, fit.bic) == pytest.approx((deviance + 2 * 6, deviance + 6 * np.log(count)), abs=1e-3)


def test_shocks_table_1_log_hazards(small_extract):
    man_and_woman = {"gender": np.array([0, 1])}
    log_hazards = uk3_terms(small_extract).log_hazard(
        np.array(SHOCKS_TABLE_1), np.array([70.0, 85]), np.full(2, 2018.0), man_and_woman, np.array([5e3, 2e4])
    )
    assert log_hazards == pytest.approx([-4.410168, -2.959552], abs=5e-7)


@pytest.mark.parametrize(("knots_per_year", "parameters"), [(1, 14), (2, 20), (4, 32), (10, 68)])
def test_shocks_table_4_parameter_counts(small_extract, knots_per_year, parameters):
    terms = {"factors": ["gender"], "amount": True, "time_spline": {"knots_per_year": knots_per_year}}
    assert len(portmort.fit(lives_of(small_extract), start="2015-01-01", **terms).parameters) == parameters


def test_shocks_table_3_time_levels():
    basis = spline_basis(spline_knots(TimeSplineSpec(knots_per_year=1), 2015, 2021), 3, np.array([2017.5, 2019.75]))
    assert basis @ SHOCKS_TABLE_3 == pytest.approx([-3.813218, -3.883378], abs=5e-7)


def test_shocks_eq_9_normalising_leaves_every_hazard_unchanged(small_extract):
    terms = uk3_terms(small_extract, time_spline={"knots_per_year": 1})
    ages, years = np.linspace(45, 115, 50), np.linspace(2015, 2021, 50)
    life = (ages, years, {"gender": np.arange(50) % 2}, np.geomspace(10, 1e6, 50))
    original = terms.log_hazard(np.array(SHOCKS_TABLE_1 + SHOCKS_TABLE_3[1:]), *life)

    shift = -3.883378
    shifted = np.array(SHOCKS_TABLE_1 + [0] * 8) + shift * np.isin(terms.names, ["Intercept", "Oldest"])
    level = spline_basis(terms.time.spline.knots, 3, years) @ (np.array(SHOCKS_TABLE_3) - shift)
    np.testing.assert_allclose(terms.log_hazard(shifted, *life) + level, original, atol=1e-12)


def test_shocks_eq_10_improvement_rate():
    assert round(100 * improvement_rate(-0.96219, -1.00971, 2019.5 - 2015.5), 2) == 1.18
