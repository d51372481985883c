"""The search for terms, selection, and a season that varies with age."""

import numpy as np
import pandas as pd
import pytest

import portmort_pipeline as portmort
from portmort_pipeline.checks.estimates import selection_effect
from portmort_pipeline.models.experience import take_on_days
from portmort_pipeline.models.search import best_grouping
from tests.builders import hermite_hazard, lives_of, only_extract_as_lives

FACTORS = {
    "product": {"Standard": {"share": 6}, "Joint": {"share": 3}, "Enhanced": {"effect": 0.6}},
    "region": {"North": {"effect": 0.4}, "Midlands": {}, "West": {}, "South": {"effect": -0.4}},
    "channel": {"Adviser": {}, "Direct": {}, "Broker": {}},
}
OFFICE = {"opening_share": 0.5, "policies_per_life": 1, "factors": FACTORS, "selection_initial": -0.8}


@pytest.fixture(scope="module")
def extract():
    return portmort.simulate(lives=100_000, **OFFICE).extracts.popitem()[1]


@pytest.fixture(scope="module")
def basis(extract):
    return portmort.mortality_basis(lives_of(extract, factors=list(FACTORS)))


def assert_recovers(fit, truths):
    found = fit.parameters.set_index("parameter").loc[list(truths)]
    assert ((found["estimate"] - pd.Series(truths)).abs() < 3 * found["std_error"]).all(), found


def test_the_search_finds_the_true_terms_and_the_basis_takes_them(basis):
    tried = basis.factor_search.set_index("term")
    assert set(tried.index[tried["kept"]]) - {"gender:oldest", "time_spline"} == {
        *("gender", "amount", "factor:product", "factor:region", "selection")
    }
    assert (tried["kept"] == (tried["delta_bic"] < 0)).all()
    assert tried["detail"]["factor:product"] == "Joint, Standard | Enhanced"
    assert tried["value_change"]["factor:region"] > 5 * tried["value_change"]["factor:channel"]
    assert basis.fit.model == "chosen"
    truths = {"Product.Enhanced": 0.6, "Region.North": 0.4, "Region.South": -0.4}
    assert_recovers(basis.fit, truths | {"SelectionInitial": -0.8, "SelectionTerm": 3})


def test_a_terms_change_in_bic_and_in_the_reserve_are_those_of_the_model_without_it(extract):
    lives = lives_of(extract.head(40_000))
    own = {"factors": ["gender"], "oldest_factors": []}
    bases = {
        name: portmort.mortality_basis(lives, models={"mine": own | terms}, basis_model="mine")
        for name, terms in {"with": {"amount": True, "selection": True}, "without": {"selection": True}}.items()
    }
    row, (larger, smaller) = bases["with"].factor_search.set_index("term").loc["amount"], bases.values()
    # The search has a time spline too, which is all but independent of the amount.
    assert row["delta_bic"] == pytest.approx(larger.fit.bic - smaller.fit.bic, abs=1)
    change = larger.reserves["reserve"].iloc[-1] / smaller.reserves["reserve"].iloc[-1] - 1
    assert row["reserve_change"] == pytest.approx(change, rel=0.1)


def test_a_new_annuitant_is_priced_on_select_mortality(basis):
    quotation = {"date_of_birth": "1951-01-01", "gender": "M", "amount": 1, "product": "Joint", "region": "West"}
    members = pd.DataFrame([quotation | {"commencement_date": day} for day in ("2021-01-01", "2010-01-01", None)])
    new, ultimate, unknown = -np.log1p(-portmort.value(members, basis).members["q"])
    duration = (np.arange(100) + 0.5) / 100
    u, hazards = duration / 3, hermite_hazard(70 + duration)
    assert new == pytest.approx(np.mean(hazards * np.exp(-0.8 * (1 - 3 * u**2 + 2 * u**3))), rel=0.2)
    assert ultimate == unknown == pytest.approx(hazards.mean(), rel=0.1)


def test_the_reserve_allows_for_selection(basis, extract):
    select, ultimate = (portmort.value(each, basis) for each in (extract, extract.drop(columns="commencement_date")))
    in_force = basis.valuations.query("headline and group == 'all'")["in_force_reserve"].item()
    assert abs(in_force - select.reserve) < (select.reserve - ultimate.reserve) / 4


def test_the_headline_basis_prices_each_factor(basis):
    usual = {"date_of_birth": "1951-01-01", "gender": "M", "amount": 1500, "product": "Joint", "region": "West"}
    changes = [{}, {"product": "Enhanced"}, {"region": "North"}, {"region": "South"}, {"channel": "Direct"}]
    members = pd.DataFrame([usual | {"channel": "Broker"} | change for change in changes])
    log_hazards = np.log(-np.log1p(-portmort.value(members, basis).members["q"]))
    # The effects have faded to 73% by age 70½. The largest standard error, that of Enhanced, is 0.05.
    assert (log_hazards[1:] - log_hazards[0]).tolist() == pytest.approx(0.73 * np.array([0.6, 0.4, -0.4, 0]), abs=0.15)


def test_selection_fails_its_check_and_marks_a_basis_without_it(basis, extract, small_extract):
    verdict = selection_effect.judge(basis.factor_search)
    assert (verdict.passed, "of ultimate mortality" in verdict.message) == (False, True)
    cautions = portmort.mortality_basis(lives_of(extract), basis_model="amount").cautions
    assert [each for each in cautions if "has no selection" in each]
    verdict = selection_effect.judge(portmort.mortality_basis(lives_of(small_extract)).factor_search)
    assert (verdict.passed, verdict.tested) == (True, True)


def test_the_baseline_is_the_largest_or_the_users_and_other_models_keep_theirs(extract):
    lives = lives_of(extract.head(50_000).assign(gender="F"), factors=["product"])

    def levels(*model, **settings):
        names = portmort.fit(lives, *model, **settings).parameters["parameter"]
        return {name for name in names if name.startswith("Product") and ":" not in name}

    assert levels("chosen") == {"Product.Enhanced"}
    assert levels("chosen", baselines={"product": "enhanced"}) == {"Product.Joint+Standard"}
    assert levels(factors=["product"]) == {"Product.Joint", "Product.Standard"}
    assert "which no life has" in portmort.fit(lives, "chosen", baselines={"product": "Gold"}).note


@pytest.mark.parametrize("cleared", [None, "Closed"])
def test_a_factor_that_changes_at_death_is_not_tried(small_extract, cleared):
    dead = (small_extract["status"] == "dead") & (small_extract["client_id"].str[-1] < "5")
    basis = portmort.mortality_basis(
        lives_of(small_extract.assign(bank=np.where(dead, cleared, "Open")), factors=["bank"])
    )
    assert basis.factor_search.set_index("term")["detail"]["factor:bank"].startswith("Not tried")
    assert basis.fit.model != "chosen"
    assert [each for each in basis.cautions if "cleared or changed at death" in each]


@pytest.mark.parametrize("policies", [500, 1500])
def test_many_levels_with_few_deaths_or_none_are_not_taken_for_an_effect(small_extract, policies):
    extract = small_extract.head(policies)
    fit = portmort.fit(lives_of(extract.assign(branch=extract["client_id"].str[-2:]), factors=["branch"]), "chosen")
    assert fit.converged
    assert not fit.parameters["parameter"].str.startswith("Branch").any()


@pytest.mark.parametrize(("lives", "kept"), [(3000, True), (40_000, False)])
def test_the_amount_is_dropped_only_where_the_deaths_can_rule_it_out(lives, kept):
    fit = portmort.fit(only_extract_as_lives(portmort.simulate(lives=lives, amount_ultimate=0)), "chosen")
    assert ("AmountUltimate" in set(fit.parameters["parameter"])) == kept


def test_a_form_of_age_that_runs_wild_beyond_a_young_portfolio_is_not_the_basis():
    young = {"opening_age": (60, 3), "joining_age": (57, 1), "youngest_age": 50, "policies_per_life": 1}
    extract = portmort.simulate(lives=60_000, **young).extracts.popitem()[1]
    age = (extract["end_date"] - extract["date_of_birth"]).dt.days / 365.25
    rare_when_old = extract[~((extract["status"] == "dead") & (age > 67) & (extract.index % 4 > 0))]
    basis = portmort.mortality_basis(lives_of(rare_when_old))
    assert basis.factor_search.query("kept")["term"].str.startswith("age:").any()
    assert basis.fit.model != "chosen"


def test_levels_are_grouped_where_they_are_within_chance():
    effects = np.array([0, 0.5, 0.02, -0.5, 0.47])
    assert sorted(best_grouping(effects, 0.03**2 * np.eye(5), cost=10, levels=5)) == [[0, 2], [1, 4], [3]]
    assert len(best_grouping(effects, 0.001**2 * np.eye(5), cost=10, levels=5)) == 5


def test_a_bulk_take_on_is_told_from_pensions_that_begin_on_the_first_of_the_month():
    monthly = np.repeat(np.arange(1000, 4000, 30), 50)
    assert take_on_days(np.r_[monthly, np.arange(1000, 4000, 7)]).tolist() == [1000]
    assert take_on_days(np.r_[monthly, [2345] * 3000, [2600] * 800]).tolist() == [1000, 2345, 2600]


def test_lives_taken_on_in_bulk_do_not_dilute_selection():
    first, second = (
        portmort.simulate(lives=60_000, **scenario).extracts.popitem()[1]
        for scenario in ({"opening_share": 0.3, "selection_initial": -1}, {"start": "2018-03-31", "opening_share": 1})
    )
    bought = second.assign(policy_id="B" + second["policy_id"], client_id="B" + second["client_id"])
    fit = portmort.fit(lives_of(pd.concat([first, bought])), "amount", selection=True)
    assert_recovers(fit, {"SelectionInitial": -1, "SelectionTerm": 3})


def test_a_closed_scheme_has_no_selection_term():
    fit = portmort.fit(only_extract_as_lives(portmort.simulate(lives=2000, opening_share=1)), selection=True)
    assert (fit.converged, fit.note.startswith("No selection term")) == (True, True)


def test_a_season_that_grows_with_age_is_recovered():
    lives = only_extract_as_lives(portmort.simulate(lives=150_000, season_by_age=0.08, delay="none"))
    fit = portmort.fit(lives, "amount", season=True, season_by_age=True)
    assert_recovers(fit, {"SeasonalExcess": np.log(0.12), "SeasonalAge": 0.08, "SeasonalAgeShift": 0})
    assert fit.parameters.set_index("parameter")["z"]["SeasonalAge"] > 4
    swings = [
        np.subtract(*(fit.log_hazard(age, 2018.06 + half, gender="M", amount=1) for half in (0, 0.5)))
        for age in (70, 90)
    ]
    assert swings[1] - swings[0] == pytest.approx(4 * 0.08, abs=0.12)
