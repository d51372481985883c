from datetime import date
from itertools import combinations

import numba
import numpy as np
import pandas as pd
import pytest

from portmort_pipeline.extracts.lives.spells import Lives
from portmort_pipeline.models import cells
from portmort_pipeline.models.experience import observe
from portmort_pipeline.models.likelihood import kernel, node_vector, panels
from portmort_pipeline.models.likelihood.log_likelihood import Likelihood
from portmort_pipeline.models.terms.model_terms import Terms
from portmort_pipeline.models.terms.obnr import OBNR_FUNCTIONS
from portmort_pipeline.models.terms.spec import ModelSpec
from portmort_pipeline.models.window import Window
from tests.oracle import Oracle, decimal

EXTRACT_DATE = date(2020, 6, 18)
SPLINE = {"knots_per_year": 3, "extra_knots": ["2020-03-10", "2020-04-20"]}
VALUES = {
    "Intercept": -5.0,
    "Oldest": -0.6,
    "AgeGradientYoungest": 2.5,
    "AgeGradientOldest": 1.5,
    "Gender.F": -0.5,
    "Gender.F:Oldest": -0.2,
    "Region.north": 0.3,
    "Region.north:Oldest": 0.1,
    "Region.south": -0.2,
    "Region.south:Oldest": 0.15,
    "Time": -0.02,
    "AmountUltimate": -0.7,
    "AmountTransformParameter": -8.5,
    "SeasonalExcess": -1.8,
    "SeasonalPeak": 0.08,
    "SeasonalAge": 0.06,
    "SeasonalAgeShift": -0.02,
    "SelectionInitial": -0.8,
    "SelectionTerm": 2.7,
    "OBNRdecay": 1.5,
    "Gender.F:OBNRdecay": 0.8,
} | {f"TimeSpline.{j}": 0.4 * np.sin(1.7 * j) for j in range(1, 60)}

EVERY_TERM = [
    {"age": "hermite1", "obnr": "logistic"},
    {"age": "hermite2", "trend": True, "obnr": "exponential"},
    {"age": "hermite3", "season": True, "obnr": "inverse_tangent"},
    {"age": "hermite4", "factors": ["gender", "region"], "obnr": "gaussian", "obnr_by": "gender"},
    {"age": "none", "factors": ["gender"], "trend": True, "amount": True, "obnr": "inverse_exponential"},
    {"age": "hermite2", "amount": True, "obnr": "squared_exponential"},
    {
        "age": "hermite2",
        "factors": ["gender"],
        "amount": True,
        "selection": True,
        "season": True,
        "season_by_age": True,
    },
    {"age": "hermite1", "factors": ["gender"], "amount": True, "time_spline": SPLINE},
]
_SINGLE = [
    {"age": "hermite4"},
    {"factors": ["gender", "region"]},
    {"trend": True},
    {"amount": True},
    {"season": True},
    {"selection": True},
    {"time_spline": SPLINE},
    {"obnr": "gaussian", "obnr_by": "gender"},
]
EVERY_PAIR = [a | b for a, b in combinations(_SINGLE, 2) if not {"time_spline", "obnr"} <= set(a | b)]


def arbitrary_lives(count):
    """Aged 35 to 120, entering and leaving at any time. The likelihood must be right whatever made the deaths."""
    random = np.random.default_rng(0)
    end = pd.Timestamp(EXTRACT_DATE)
    entry = end - pd.to_timedelta(random.integers(2, 4500, count), "D")
    exit_ = entry + pd.to_timedelta(random.integers(1, 9000, count), "D")
    spells = {
        "life_id": np.arange(count),
        "date_of_birth": entry - pd.to_timedelta(random.integers(35 * 365, 113 * 365, count), "D"),
        "gender": random.choice(["M", "F"], count),
        "region": random.choice(["east", "north", "south"], count),
        "amount": random.lognormal(8, 1.5, count) * (random.random(count) > 0.01),
        "entry_date": entry,
        "exit_date": exit_.where(exit_ < end, end),
        "died": (exit_ < end) & (random.random(count) < 0.8),
    }
    return Lives(pd.DataFrame(spells), EXTRACT_DATE, factors=("region",))


@pytest.fixture(scope="module")
def many():
    return arbitrary_lives(100_000)


@pytest.fixture(scope="module")
def few():
    return arbitrary_lives(4000)


def prepare(lives, terms, start=2015, **changes):
    """The kernel's likelihood, and one set of values both as it takes them and as the papers write them."""
    experience = observe(lives, Window(start=date(start, 1, 1)))
    model = Terms.of(ModelSpec(**terms), experience)
    values = VALUES | changes
    published = {name: values[name] for name in model.names if name in values}
    fitted = dict(published)
    if model.spec.trend:
        fitted["Intercept"] += values["Time"] * (model.life.centre - 2000)
    if model.spec.season:
        size, angle = np.exp(values["SeasonalExcess"]), 2 * np.pi * values["SeasonalPeak"]
        fitted["SeasonalExcess"], fitted["SeasonalPeak"] = size * np.cos(angle), size * np.sin(angle)
    if model.spec.season_by_age:
        turned = (values["SeasonalAge"] + 1j * values["SeasonalAgeShift"]) * np.exp(1j * angle)
        fitted["SeasonalAge"], fitted["SeasonalAgeShift"] = turned.real, turned.imag
    if model.spec.selection:
        fitted["SelectionTerm"] = np.log(values["SelectionTerm"])
    if model.spec.obnr_by:
        published["OBNRdecay"] = fitted["Gender.M:OBNRdecay"] = values["OBNRdecay"]
        fitted["Gender.F:OBNRdecay"] += values["OBNRdecay"]
    return Likelihood(experience, model), np.array([fitted[name] for name in model.names]), published


def error_against_oracle(lives, terms, start=2015, **changes):
    likelihood, parameters, published = prepare(lives, terms, start, **changes)
    spline = likelihood.terms.time.spline
    oracle = Oracle(lives.spells, published, decimal([EXTRACT_DATE])[0], terms.get("obnr"), spline and spline.knots)
    return abs(likelihood(parameters).value - oracle.log_likelihood(start))


@pytest.mark.parametrize("terms", EVERY_TERM, ids=str)
def test_every_term_agrees_with_plain_quadrature_on_100000_lives(many, terms):
    assert error_against_oracle(many, terms) < 1e-3


@pytest.mark.parametrize("terms", EVERY_PAIR, ids=str)
def test_every_pair_of_terms_agrees_with_plain_quadrature_over_two_panels(few, terms):
    assert error_against_oracle(few, terms, start=2010) < 1e-3 / 25


@pytest.mark.parametrize("function", OBNR_FUNCTIONS)
@pytest.mark.parametrize("decay", [-1, 4, 7])
def test_slow_and_steep_reporting_agree_with_plain_quadrature(few, function, decay):
    assert error_against_oracle(few, {"obnr": function}, OBNRdecay=decay) < 1e-3 / 25


@pytest.mark.parametrize("term", [0.5, 1, 1.99, 4.01, 10])
@pytest.mark.parametrize("initial", [-2, 1])
def test_short_and_long_selection_agree_with_plain_quadrature(few, term, initial):
    assert error_against_oracle(few, {"selection": True}, SelectionInitial=initial, SelectionTerm=term) < 1e-3


def test_each_spells_hazard_under_selection_adds_up_to_the_expected_deaths(few):
    likelihood, parameters, _ = prepare(few, {"selection": True, "amount": True})
    by_duration = cells.years_since(likelihood._experience.commenced, likelihood._experience)
    hazards = likelihood.integrated_hazards(parameters, by_duration.cuts)
    assert hazards.sum() == pytest.approx(likelihood(parameters).expected.sum(), rel=1e-9)


@pytest.mark.parametrize("terms", EVERY_TERM + EVERY_PAIR, ids=str)
def test_derivatives_agree_with_numerical_ones(few, terms):
    likelihood, parameters, _ = prepare(few, terms, start=2013)
    exact = likelihood(parameters)
    step = 1e-5
    pairs = [(likelihood(parameters + move), likelihood(parameters - move)) for move in step * np.eye(len(parameters))]
    gradient = [(up.value - down.value) / (2 * step) for up, down in pairs]
    information = [(down.gradient - up.gradient) / (2 * step) for up, down in pairs]
    np.testing.assert_allclose(exact.gradient, gradient, rtol=1e-6, atol=1e-5)
    np.testing.assert_allclose(exact.information, information, rtol=1e-6, atol=1e-5)


@pytest.mark.skipif(numba.config.NUMBA_NUM_THREADS < 2, reason="needs two cores")
def test_results_do_not_depend_on_the_number_of_threads(many):
    likelihood, parameters, _ = prepare(many, EVERY_TERM[-1])
    cuts = cells.whole_spells(likelihood._experience)
    parallel, by_spell = likelihood(parameters), likelihood.integrated_hazards(parameters, cuts)
    numba.set_num_threads(1)
    try:
        serial = likelihood(parameters)
        assert np.array_equal(likelihood.integrated_hazards(parameters, cuts), by_spell)
    finally:
        numba.set_num_threads(numba.config.NUMBA_NUM_THREADS)
    assert serial.value == parallel.value
    assert np.array_equal(serial.information, parallel.information)
    assert by_spell.sum() == pytest.approx(serial.expected.sum(), rel=1e-9)


def test_chunks_sum_to_the_whole(few, monkeypatch):
    likelihood, parameters, _ = prepare(few, EVERY_TERM[-1])
    monkeypatch.setattr(panels, "_SPELLS_THAT_DOUBLE_THE_CHUNKS", (10, 20, 30))
    chunked, _, _ = prepare(few, EVERY_TERM[-1])
    np.testing.assert_allclose(chunked(parameters).information, likelihood(parameters).information, atol=1e-8)


def test_the_kernels_own_exp_is_as_exact_as_numpys():
    @numba.njit
    def exponentiate(rows):
        for row in range(len(rows)):
            node_vector.store(rows, row, kernel.exponential(node_vector.load(rows, row)))

    values = np.r_[np.linspace(-700, 700, 100_000), np.linspace(-12, 2, 100_000)].reshape(-1, node_vector.NODES)
    exact = np.exp(values)
    exponentiate(values)
    np.testing.assert_allclose(values, exact, rtol=1e-15)
