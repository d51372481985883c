from datetime import date

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import cumulative_trapezoid, trapezoid

import portmort_pipeline as portmort
from tests.builders import SHORT_DELAY, hermite_hazard, lives_of, only_extract_as_lives, write_table
from tests.oracle import Oracle, decimal

PLAIN = {"policies_per_life": 1, "delay": "none", "season_amplitude": 0}


@pytest.fixture(scope="module")
def lives():
    return only_extract_as_lives(portmort.simulate(lives=30_000, **PLAIN))


@pytest.fixture(scope="module")
def basis(lives, tmp_path_factory):
    tables = {"all": write_table(tmp_path_factory.mktemp("tables") / "table.csv")}
    return portmort.mortality_basis(lives, basis_model="amount", reference_tables=tables, discount_rate=0.02)


def estimates(fit):
    return fit.parameters.set_index("parameter")["estimate"]


def plain_reserve(spells, parameters, rate):
    """Life by life, by the trapezium rule."""
    oracle, rows, years = Oracle(spells, parameters, 2021), np.arange(len(spells)), np.linspace(0, 66, 1321)
    hazard = np.exp([oracle.log_hazard(rows, 2021 + t) for t in years])
    survival = np.exp(-cumulative_trapezoid(hazard, years, axis=0, initial=0)) * (
        2021 + years[:, None] - oracle.birth < 120
    )
    return trapezoid(survival * (1 + rate) ** -years[:, None], years, axis=0) @ spells["amount"]


def test_a_model_at_80_percent_of_a_tables_hazard_gives_80(tmp_path):
    lives = only_extract_as_lives(portmort.simulate(lives=5000, share_of_women=0, **PLAIN))
    fitted = estimates(portmort.fit(lives))
    table = write_table(tmp_path / "t.csv", lambda age: hermite_hazard(age, *fitted), multiple=1 / 0.8)
    basis = portmort.mortality_basis(lives, models={"mine": {}}, basis_model="mine", reference_tables={"M": table})
    assert basis.reserves["percentage"][0] == pytest.approx(80, abs=0.01)
    assert basis.equivalent_reserve["percentage"].tolist() == pytest.approx(
        [80] * len(basis.equivalent_reserve), abs=0.01
    )
    expected = basis.actual_expected.query("dimension == 'all'").groupby("against")["expected"].sum()
    assert expected["model"] / expected["reference"] == pytest.approx(0.8, abs=1e-4)


def test_the_reserve_agrees_with_a_valuation_life_by_life(lives, basis):
    women = lives.spells.query("gender == 'F' and exit_date >= '2020-12-31' and not died")
    found = basis.reserves.set_index("gender").loc["F"]
    assert (found["lives"], found["pension"]) == (len(women), pytest.approx(women["amount"].sum()))
    assert found["reserve"] == pytest.approx(plain_reserve(women, estimates(basis.fit).to_dict(), 0.02), rel=1e-4)


def test_mis_estimation_agrees_with_the_delta_method(lives, basis):
    living = lives.spells.query("exit_date >= '2021-01-01' and not died").iloc[::10]
    fitted, errors = estimates(basis.fit), basis.fit.parameters["std_error"].to_numpy()
    central = plain_reserve(living, fitted.to_dict(), 0.02)
    moves = [plain_reserve(living, (fitted + 0.01 * errors * unit).to_dict(), 0.02) / central - 1 for unit in np.eye(6)]
    std_error = 100 * np.sqrt(moves @ basis.fit.correlations.to_numpy() @ moves)
    change = basis.mis_estimation.query("gender == 'all'").set_index("percentile")["change"]
    assert (change[97.5] - change[2.5]) / 2 == pytest.approx(1.96 * std_error, rel=0.15)


def test_draws_follow_the_seed(small_extract):
    first, again, other = (
        portmort.mortality_basis(lives_of(small_extract), basis_model="amount", seed=seed).mis_estimation
        for seed in (1, 1, 2)
    )
    assert first.equals(again)
    assert not first.equals(other)


def test_rates_and_factors_agree_with_the_models_own_hazard(lives):
    basis = portmort.mortality_basis(lives, basis_model="age_gender", discount_rate=0.03)
    found = basis.rates.set_index(["gender", "weighting", "age"]).loc["F", "lives", 70]
    years = np.linspace(0, 50, 501)
    hazard = np.exp([basis.fit.log_hazard(70 + t, basis.reference_date, gender="F") for t in years])
    survival = np.exp(-cumulative_trapezoid(hazard, years, initial=0))
    plain = [hazard[0], 1 - survival[10], trapezoid(survival, years), trapezoid(survival * 1.03**-years, years)]
    assert found[["hazard", "q", "life_expectancy", "annuity_factor"]].tolist() == pytest.approx(plain, rel=1e-4)


def test_the_amounts_weighted_table_is_lighter_and_gives_the_models_reserve(lives, basis):
    men = basis.rates.query("gender == 'M'").pivot(index="age", columns="weighting")
    assert (men["q"]["amounts"][:45] < men["q"]["lives"][:45]).all()
    living = lives.spells.query("gender == 'M' and exit_date >= '2021-01-01' and not died")
    factors = np.interp(2021 - decimal(living["date_of_birth"]), men.index, men["annuity_factor"]["amounts"])
    assert factors @ living["amount"] == pytest.approx(basis.reserves.set_index("gender")["reserve"]["M"], rel=0.003)


def test_actual_and_expected_add_up_in_every_dimension(lives, basis):
    sums = basis.actual_expected.groupby(["against", "weighting", "dimension"])[
        ["exposure", "actual", "expected", "variance"]
    ].sum()
    assert set(sums.index.levels[2]) == {"all", "age", "gender", "year", "amount_band"}
    for _, own in sums.groupby(["against", "weighting"]):
        np.testing.assert_allclose(own, np.tile(own.iloc[0], (5, 1)), rtol=1e-8)

    cell = basis.actual_expected.set_index(["against", "weighting", "dimension", "cell"]).loc[
        "reference", "amounts", "year", "2018"
    ]
    spells = lives.spells
    entry, exit_ = (decimal(spells[name]).clip(2018, 2019) for name in ("entry_date", "exit_date"))
    ages = entry[:, None] + np.outer(exit_ - entry, np.arange(0.05, 1, 0.1)) - decimal(spells["date_of_birth"])[:, None]
    hazards, amount = hermite_hazard(ages).mean(axis=1) * (exit_ - entry), spells["amount"]
    actual = amount[spells["died"] & (spells["exit_date"].dt.year == 2018)].sum()
    plain = [actual, hazards @ amount, hazards @ amount**2]
    assert cell[["actual", "expected", "variance"]].tolist() == pytest.approx(plain, rel=1e-4)


def test_near_100_percent_the_interval_is_the_usual_one(basis):
    total = basis.actual_expected.query("against == 'model' and dimension == 'all'")
    usual = 2 * 1.96 * np.sqrt(total["variance"]) / total["expected"]
    assert np.log(total["high"] / total["low"]).tolist() == pytest.approx(usual.tolist(), rel=0.03)


def test_a_shock_biases_a_model_with_no_time_term_and_not_the_basis():
    shock = {"peak": "2020-09-20", "multiplier": 4, "width_days": 25}
    lives = only_extract_as_lives(
        portmort.simulate(shocks=[shock], policies_per_life=1, extract_dates=["2021-06-01"], **SHORT_DELAY)
    )
    basis = portmort.mortality_basis(lives)
    flat = portmort.mortality_basis(lives, basis_model="amount")
    truth = np.log(hermite_hazard(80))
    errors = [each.fit.log_hazard(80, basis.reference_date, amount=0, gender="M") - truth for each in (basis, flat)]
    assert abs(errors[0]) < 0.05 < errors[1]
    assert date(2019, 9, 15) < basis.reference_date < date(2019, 11, 15)
    assert "above normal" in basis.finding
    assert not basis.cautions
    assert "has no time spline" in flat.cautions[0]


@pytest.mark.parametrize(
    ("settings", "caution"),
    [
        ({"reference_date": "2020-12-20"}, "may not all be reported"),
        ({"reference_date": "2030-01-01"}, "outside the period with deaths"),
        ({"start": "2020-01-01"}, "No seasonal midpoint is clear"),
        ({"ages": [55, 66]}, "not credible"),
        ({"hermite_ages": [80, 110]}, "flat in age"),
        ({"reference_tables": {"M": "t.csv"}}, "have no reference table"),
        ({"reference_tables": {"all": "short.csv"}}, "begins at age 70"),
        ({"reference_tables": {"all": "short.csv"}}, "stops at age 90, and is continued"),
    ],
)
def test_a_doubtful_basis_says_so(small_extract, tmp_path, monkeypatch, settings, caution):
    monkeypatch.chdir(tmp_path)
    pd.read_csv(write_table(tmp_path / "t.csv")).query("70 <= age < 90").to_csv("short.csv", index=False)
    assert caution in " ".join(
        portmort.mortality_basis(lives_of(small_extract), basis_model="amount", **settings).cautions
    )
