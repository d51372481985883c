import numpy as np
import pandas as pd
import pytest
from scipy.stats import chi2

import portmort_pipeline as portmort
from benchmarks.internals import timeline_of
from portmort_pipeline.basis.papers.levels import level_tables
from portmort_pipeline.dates import to_days
from portmort_pipeline.models.residuals import judge_residuals
from portmort_pipeline.models.summaries import compare_age_splines
from portmort_pipeline.models.terms.spec import SPLINE_MODELS
from portmort_pipeline.models.time_level import improvements
from tests.builders import lives_of, only_extract_as_lives
from tests.oracle import Oracle, decimal

PLAIN = {"policies_per_life": 1, "delay": "none"}
TABLE_1 = [-5.45242, -0.53007, -0.60228, -0.20897, -0.66319, -8.58082]


def simulated(**scenario):
    return only_extract_as_lives(portmort.simulate(**PLAIN | scenario))


def test_intervals_for_table_1_cover_the_truth():
    fits = [portmort.fit(simulated(lives=30_000, season_amplitude=0, seed=seed), "amount") for seed in range(12)]
    z = np.array([(fit.parameters["estimate"] - TABLE_1) / fit.parameters["std_error"] for fit in fits])
    assert (np.abs(z) < 1.96).mean() >= 0.88
    assert 0.75 < z.std() < 1.25


def test_spline_auto_finds_the_first_wave_in_england_and_wales(real_data):
    pattern = pd.read_csv(real_data / "england_wales_daily_deaths.csv", index_col="date", parse_dates=True)["deaths"]
    lives = simulated(daily_level=pattern, extract_dates=["2020-07-31"])
    auto = portmort.fit(lives, "spline_auto")
    level = auto.time_level("2019-10-01").set_index("date")["multiplier"]
    assert abs((level.idxmax() - pd.Timestamp("2020-04-08")).days) <= 7
    assert level.max() / level.mean() == pytest.approx(3299 / pattern["2015":].mean(), rel=0.15)
    assert auto.bic < min(portmort.fit(lives, f"spline_{knots}").bic for knots in (1, 2, 4, 10))
    assert auto.degrees_of_freedom > len(auto.parameters)


def test_with_no_shock_no_knot_is_added_and_the_penalty_removes_most_freedom():
    lives = simulated(lives=40_000)
    auto, even, penalised = (portmort.fit(lives, f"spline_{name}") for name in ("auto", 2, "penalised"))
    assert "No further knot" in auto.note
    assert auto.bic == pytest.approx(even.bic)
    assert 7 < penalised.degrees_of_freedom < len(penalised.parameters) / 2


@pytest.mark.parametrize("extract_date", ["2021-01-01", "2021-01-04"])
def test_every_spline_converges_up_to_the_extract_date_with_slow_reporting(extract_date):
    lives = simulated(lives=20_000, delay="gaussian", obnr_decay=1.3, extract_dates=[extract_date])
    for model in SPLINE_MODELS:
        fit = portmort.fit(lives, model)
        assert fit.converged, model
        assert fit.time_level("2019-10-01")["multiplier"].iloc[-2] < 0.6


@pytest.mark.parametrize("degree", [0, 1, 2, 3])
def test_a_spline_of_each_degree_has_the_likelihood_of_plain_quadrature(small_extract, degree):
    lives = lives_of(small_extract)
    fit = portmort.fit(lives, time_spline={"knots_per_year": 1, "degree": degree})
    knots = np.arange(2016 - degree, 2022 + degree)
    oracle = Oracle(
        lives.spells, fit.parameters.set_index("parameter")["estimate"].to_dict(), 2021, None, knots, degree
    )
    assert fit.log_likelihood == pytest.approx(oracle.log_likelihood(2016), abs=1e-4)


def test_levels_and_improvements_of_steps_are_ratios_of_crude_rates(small_extract):
    lives = lives_of(small_extract)
    fit = portmort.fit(lives, age="none", time_spline={"knots_per_year": 1, "degree": 0})
    entry, exit_ = (decimal(lives.spells[name]) for name in ("entry_date", "exit_date"))
    deaths = np.array([(lives.spells["died"] & (exit_ // 1 == year)).sum() for year in (2016, 2019)])
    rates = deaths / [(exit_.clip(year, year + 1) - entry.clip(year, year + 1)).sum() for year in (2016, 2019)]
    ratio, error = rates[1] / rates[0], np.sqrt((1 / deaths).sum())

    level = fit.time_level("2016-07-02").set_index("date")
    assert level.loc["2016-07-02"].tolist() == [1, 1, 1]
    assert level.loc["2019-03-01"].tolist() == pytest.approx(
        ratio * np.exp(1.96 * error * np.array([0, -1, 1])), rel=1e-4
    )
    found = improvements(fit._model, to_days(["2016-07-02", "2019-07-02"]).tolist()).iloc[0]
    assert [found["rate"], found["std_error"]] == pytest.approx(
        [1 - ratio ** (1 / 3), ratio ** (1 / 3) * error / 3], rel=1e-3
    )


def test_a_summer_that_drew_knots_of_its_own_gives_no_ordinary_improvement():
    fit = portmort.fit(lives := simulated(shocks=[{"peak": "2018-07-02", "multiplier": 0.5}]), "spline_auto")
    rates = level_tables([fit._model], timeline_of(lives, fit), int(to_days("2019-10-01")))["improvements"]
    assert rates["ordinary"].tolist() == ((rates["start"].dt.year != 2018) & (rates["end"].dt.year != 2018)).tolist()
    assert (rates["rate"] / rates["std_error"])[rates["ordinary"]].abs().max() < 3  # the truth is no improvement


@pytest.mark.parametrize("spacing", [4, 25])
def test_age_splines_from_the_kernel_and_from_exposures_by_age_agree(small_extract, spacing):
    fit = portmort.fit(lives_of(small_extract), age="spline", age_knot_spacing=spacing)
    spacings, hazards = compare_age_splines(fit._model.experience)
    found = spacings.set_index("knot_spacing").loc[spacing]
    assert fit.converged
    assert (found["parameters"], found["bic"]) == (len(fit.parameters), pytest.approx(fit.bic, abs=0.05))
    assert hazards["deaths"].sum() == fit.deaths


def test_revaluation_removes_the_effect_that_frozen_pensions_make_up():
    (extract,) = portmort.simulate(lives=40_000, amount_ultimate=0, **PLAIN).extracts.values()
    years_frozen = (2021 - decimal(extract["end_date"].fillna(pd.Timestamp("2021-01-01")))).round(9)
    lives = lives_of(extract.assign(amount=extract["amount"] / 1.15**years_frozen))
    frozen, by_default = portmort.fit(lives, "amount", revaluation_rate=0), portmort.fit(lives, "amount")
    z = [each.parameters.set_index("parameter")["z"]["AmountUltimate"] for each in (frozen, by_default)]
    assert z[0] < -3 < z[1]
    revalued, true = portmort.fit(lives, "amount", revaluation_rate=0.15), portmort.fit(lives_of(extract), "amount")
    assert revalued.log_likelihood == pytest.approx(true.log_likelihood, abs=1e-3)


def test_pensions_cleared_at_death_give_no_amount_term(small_extract):
    cleared = small_extract.assign(amount=small_extract["amount"].mask(small_extract["end_date"] > "2018-01-01", 0))
    assert "No amount term: the amount is blank or zero" in portmort.fit(lives_of(cleared), "amount").note


def test_residuals_by_age_and_duration_match_the_time_lived_there(small_extract):
    lives = lives_of(small_extract)
    fit, spells = portmort.fit(lives, age="none", start="2010-01-01"), lives.spells
    residuals, hazard = fit.residuals.set_index(["dimension", "cell"]), np.exp(fit.parameters["estimate"][0])
    for dimension, origin, years in (("age", "date_of_birth", 81), ("duration", "entry_date", 2)):
        opens, closes = (decimal(spells[origin] + pd.DateOffset(years=each)) for each in (years, years + 1))
        entry, exit_ = (decimal(spells[name]) for name in ("entry_date", "exit_date"))
        lived = (exit_.clip(opens, closes) - entry.clip(opens, closes)).sum()
        died = (spells["died"] & (opens <= exit_) & (exit_ < closes)).sum()
        assert residuals.loc[(dimension, str(years))][["actual", "expected"]].tolist() == pytest.approx(
            [died, hazard * lived], rel=1e-4
        )
    assert residuals.groupby("dimension")["expected"].sum().tolist() == pytest.approx([fit.deaths] * 6)


def test_the_residual_tests_on_a_set_worked_by_hand():
    tests = judge_residuals(np.repeat([10_200, 9_800], 4), np.full(8, 10_000.0), parameters=1)
    assert tests["chi_squared"] == pytest.approx(32, rel=1e-3)
    assert tests["chi_squared_p"] == pytest.approx(chi2.sf(32, 7), rel=0.01)
    assert tests["dispersion"] == pytest.approx(32 / 7, rel=1e-3)
    assert (tests["signs_p"], tests["runs"], tests["runs_p"]) == (1, 2, pytest.approx(2 / 70))
    assert tests["lag_1"] == pytest.approx(5 / 8)


def test_widened_intervals_allow_for_lives_counted_twice(small_extract):
    single = small_extract.drop_duplicates("client_id").drop(columns=["policy_id", "client_id"])
    once, twice = (portmort.fit(lives_of(pd.concat([single] * n)), "age_gender", widen_intervals=True) for n in (1, 2))
    assert twice.dispersion == pytest.approx(2 * once.dispersion, rel=0.05)
    assert twice.parameters["std_error"].tolist() == pytest.approx(once.parameters["std_error"].tolist(), rel=0.05)
