import numpy as np
import pandas as pd
import pytest

import portmort_pipeline as portmort
from portmort_pipeline.models.experience import observe
from portmort_pipeline.models.fitting.fitter import Fitter
from portmort_pipeline.models.sample import Sample
from portmort_pipeline.models.summaries import compare_models, fit_tables
from portmort_pipeline.models.terms.obnr import OBNR_FUNCTIONS
from portmort_pipeline.models.window import Window
from portmort_pipeline.nowcasting.obnr_delay import decay_by_window
from tests.builders import lives_of, only_extract_as_lives
from tests.oracle import Oracle, decimal


def estimates(fit):
    return fit.parameters.set_index("parameter")


def assert_recovers(fit, truth):
    found = estimates(fit).loc[list(truth)]
    assert fit.converged
    assert (np.abs(found["estimate"] - list(truth.values())) < 3 * found["std_error"]).all(), found


def test_the_gaussian_decay_of_a_portfolio_like_fra_is_recovered(fra_lives):
    fit = portmort.fit(fra_lives, "obnr_gaussian")
    assert_recovers(fit, {"OBNRdecay": 1.32332, "Time": -0.015, "SeasonalExcess": np.log(0.12), "SeasonalPeak": 0.06})
    assert estimates(fit)["std_error"]["OBNRdecay"] == pytest.approx(0.0508, rel=0.2)  # as in Delays §7
    assert -0.55 < fit.correlations["OBNRdecay"]["Time"] < -0.3  # Delays Table 9 has -0.43


@pytest.mark.parametrize("function", OBNR_FUNCTIONS)
def test_each_obnr_function_recovers_its_own_delay(function):
    lives = only_extract_as_lives(portmort.simulate(lives=50_000, policies_per_life=1, delay=function, obnr_decay=2.5))
    assert_recovers(portmort.fit(lives, f"obnr_{function}"), {"OBNRdecay": 2.5})


def test_the_amount_term_recovers_shocks_table_1():
    lives = only_extract_as_lives(portmort.simulate(delay="none", season_amplitude=0, seed=3))
    truth = {"Intercept": -5.45242, "Oldest": -0.53007, "Gender.F": -0.60228, "Gender.F:Oldest": -0.20897}
    truth |= {"AmountUltimate": -0.66319, "AmountTransformParameter": -8.58082}
    assert_recovers(portmort.fit(lives, factors=["gender"], amount=True, start="2015-01-01"), truth)


def test_a_delay_that_varies_by_gender_is_recovered_and_reported_as_the_papers_write_it():
    def extract(women, decay):
        scenario = {"lives": 25_000, "policies_per_life": 1, "delay": "gaussian", "obnr_decay": decay, "seed": women}
        (policies,) = portmort.simulate(share_of_women=women, **scenario).extracts.values()
        return policies.drop(columns=["policy_id", "client_id"])

    lives = lives_of(pd.concat([extract(0, 1.0), extract(1, 2.0)]))
    fit = portmort.fit(lives, "obnr_gaussian", obnr_by="gender")
    assert_recovers(fit, {"OBNRdecay": 1.0, "Gender.F:OBNRdecay": 1.0})
    oracle = Oracle(lives.spells, estimates(fit)["estimate"].to_dict(), 2021, "gaussian")
    assert fit.log_likelihood == pytest.approx(oracle.log_likelihood(2016), abs=1e-3)


def test_with_no_terms_the_estimate_is_deaths_over_exposure(small_extract):
    lives = lives_of(small_extract[["commencement_date", "end_date", "status"]])
    fit = portmort.fit(lives, "age_gender", start="2000-01-01")
    deaths = lives.spells["died"].sum()
    exposure = (decimal(lives.spells["exit_date"]) - decimal(lives.spells["entry_date"])).sum()
    found = fit.parameters[["estimate", "std_error"]].to_numpy().tolist()
    assert found == [pytest.approx([np.log(deaths / exposure), deaths**-0.5])]
    assert "no date_of_birth" in fit.note
    assert "no gender" in fit.note


def test_monthly_residuals_agree_with_the_deaths_and_exposure_of_a_month(small_extract):
    lives = lives_of(small_extract)
    fit = portmort.fit(lives, age="none")
    entry, exit_ = (decimal(lives.spells[name]) for name in ("entry_date", "exit_date"))
    opens, closes = decimal(["2018-03-01", "2018-04-01"])
    actual = (lives.spells["died"] & (opens <= exit_) & (exit_ < closes)).sum()
    expected = np.exp(fit.log_hazard(70, 2018)) * (exit_.clip(opens, closes) - entry.clip(opens, closes)).sum()
    residual = np.sign(actual - expected) * np.sqrt(2 * (actual * np.log(actual / expected) - actual + expected))

    march = fit.residuals.set_index("cell").loc["2018-03", ["actual", "expected", "residual"]]
    assert march.tolist() == pytest.approx([actual, expected, residual])
    assert (fit.residuals["dimension"] == "month").sum() == 60


@pytest.mark.parametrize(
    ("born", "died", "observed"),
    [
        ("1940-01-01", "2016-01-01", ("2016-01-01", "2016-01-01", True)),
        ("1940-01-01", "2015-12-31", None),
        ("1940-01-01", "2020-01-01", ("2016-01-01", "2020-01-01", False)),
        ("1952-02-29", "2019-01-01", ("2017-03-01", "2019-01-01", True)),
        ("1927-06-01", "2017-06-01", ("2016-01-01", "2017-06-01", False)),
    ],
)
def test_the_edges_of_the_window(born, died, observed):
    lives = lives_of(
        f"""date_of_birth,gender,commencement_date,end_date,status
        {born},F,2010-01-01,{died},dead
        1940-01-01,M,2010-01-01,2018-01-01,dead"""
    )
    experience = observe(lives, Window(start="2016-01-01", end="2020-01-01", ages=(65, 90)))
    women = np.flatnonzero(experience.factors["gender"].codes == 1)
    dates = [days.astype("datetime64[D]").astype(str) for days in (experience.entry, experience.exit)]
    assert [(dates[0][row], dates[1][row], experience.died[row]) for row in women] == ([observed] if observed else [])


def test_no_delay_is_not_mistaken_for_one_of_a_few_hours_in_a_large_portfolio():
    heavy = {"lives": 200_000, "policies_per_life": 1, "intercept": -3, "oldest": -2, "delay": "none"}
    lives = only_extract_as_lives(portmort.simulate(**heavy))
    simpler, fit = (portmort.fit(lives, name) for name in ("age_gender_trend_season", "obnr_gaussian"))
    assert fit.converged
    assert "no reporting delay found" in fit.note
    assert np.isnan(estimates(fit)["std_error"]["OBNRdecay"])
    models = compare_models(fit_tables([simpler._model, fit._model])["fits"])
    assert models["best"].tolist() == [True, False]


@pytest.mark.parametrize("level", ["a", "c"])
def test_a_level_with_no_deaths_is_noted_and_changes_nothing_else(small_extract, level):
    deathless = (small_extract["status"] == "alive") & (small_extract["client_id"] < "C00000200")
    lives = lives_of(small_extract.assign(region=np.where(deathless, level, "b")), factors=["region"])
    fit, without = portmort.fit(lives, factors=["region"]), portmort.fit(lives_of(small_extract[~deathless]))
    assert f"Region.{level}, Region.{level}:Oldest: runs to minus infinity" in fit.note
    assert fit.parameters["estimate"].tolist() == pytest.approx(
        [*without.parameters["estimate"], np.nan, np.nan], nan_ok=True
    )


def test_factors_that_cannot_be_told_apart_get_no_estimates(small_extract):
    lives = lives_of(small_extract.assign(twin=small_extract["gender"]), factors=["twin"])
    fit = portmort.fit(lives, factors=["gender", "twin"])
    assert "not determined" in fit.note
    assert estimates(fit)["estimate"][["Gender.F", "Twin.M"]].isna().all()


def test_with_no_amount_effect_the_transform_is_not_reported():
    fit = portmort.fit(only_extract_as_lives(portmort.simulate(lives=10_000, amount_ultimate=0)), amount=True)
    assert fit.converged
    assert "no amount effect" in fit.note
    assert np.isnan(estimates(fit)["estimate"]["AmountTransformParameter"])


def test_a_last_spline_with_no_deaths_is_noted(small_extract):
    fit = portmort.fit(lives_of(small_extract, "2021-03-01"), time_spline={"knots_per_year": 4})
    assert fit.converged
    assert fit.parameters["note"].iloc[-1] == "runs to minus infinity, as it has no deaths"


def test_a_steep_age_curve_is_still_integrated_accurately():
    steep = {"intercept": -30, "oldest": 25, "opening_age": (74, 3), "youngest_age": 60, "share_of_women": 0}
    lives = only_extract_as_lives(portmort.simulate(lives=1000, start="2019-01-01", delay="none", **steep))
    fit = portmort.fit(lives)
    oracle = Oracle(lives.spells, estimates(fit)["estimate"].to_dict(), 2021)
    assert fit.converged
    assert fit.log_likelihood == pytest.approx(oracle.log_likelihood(2016), abs=1e-5)


def test_a_fit_that_did_not_converge_has_no_estimates_and_is_never_best():
    lives = lives_of(
        """date_of_birth,commencement_date,end_date,status
        1930-01-01,2016-01-01,2020-12-01,dead
        1940-01-01,2016-01-01,,alive"""
    )
    flat, by_age = portmort.fit(lives, age="none"), portmort.fit(lives, "age")
    assert not by_age.converged
    assert by_age.parameters["estimate"].isna().all()
    assert by_age.bic < flat.bic
    assert compare_models(fit_tables([by_age._model, flat._model])["fits"])["best"].tolist() == [False, True]


def test_the_decay_barely_moves_with_the_window_and_its_tie_to_the_trend_weakens(fra_lives):
    table = decay_by_window(Fitter(Sample(fra_lives, Window())), "gaussian").query("parameter == 'Time'")
    assert table["years"].round(1).tolist() == [4.5, 5.5, 6.5, 7.5, 8.5]
    assert np.ptp(table["estimate"]) < table["std_error"].min()
    assert table["correlation"].is_monotonic_increasing


def test_the_improvement_rate_at_the_youngest_age_is_the_trend(fra_lives):
    fit = portmort.fit(fra_lives, "obnr_gaussian")
    rate = fit.improvement(50, 2015.5, 2019.5, gender="M")
    assert rate == pytest.approx(1 - np.exp(estimates(fit)["estimate"]["Time"]))


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"obnr": "gaussian", "time_spline": {}}, "cannot be told apart"),
        ({"obnr": "gausian"}, "Did you mean 'gaussian'"),
        ({"seson": True}, "Did you mean 'season'"),
        ({"model": "obnr_gauss"}, "Did you mean 'obnr_gaussian'"),
        ({"start": "2030-01-01"}, "no deaths from 2030"),
    ],
)
def test_a_bad_request_says_what_to_do(small_extract, terms, message):
    with pytest.raises(portmort.PortmortError, match=message):
        portmort.fit(lives_of(small_extract), **terms)
