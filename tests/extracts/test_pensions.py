"""A life's pension through time, from the file to the reserve."""

from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd
import pytest

import portmort_pipeline as portmort
from benchmarks import truth
from benchmarks.internals import drift_parameters
from portmort_pipeline.checks.estimates import frozen_amounts
from portmort_pipeline.extracts.lives.spells import Revaluation, periods
from portmort_pipeline.models.pension_increases import increase_seen, increases_between
from tests.builders import SHORT_DELAY, assert_reconciles, lives_of, only_extract_as_lives, validated, write_table

HEADER = "client_id,policy_id,amount,commencement_date,end_date,status"


def one_life(*rows, **settings):
    lives = portmort.deduplicate(validated("\n".join([HEADER, *(f"C,{row}" for row in rows)])), **settings)
    assert_reconciles(lives.reconciliation)
    return lives


def paid(lives, rate=0):
    return [
        (row.entry_date.year, row.exit_date.year, row.amount)
        for row in periods(replace(lives, revaluation=Revaluation(rate))).itertuples()
    ]


def pension_in_force(lives):
    return lives.reconciliation["pension"].iloc[-1]


def basis_of(lives, **settings):
    return portmort.mortality_basis(lives, basis_model="amount", **settings)


@pytest.mark.parametrize(
    ("rows", "expected", "in_force"),
    [
        pytest.param(["A,100,2010-01-01,,alive", "A,300,2010-01-01,,alive"], [(2010, 2021, 400)], 400, id="parts"),
        pytest.param(["A,103,2010-01-01,,alive", "A,100,2010-01-01,,alive"], [(2010, 2021, 103)], 103, id="versions"),
        pytest.param(
            ["A,100,2010-01-01,,alive", "A,110,2015-01-01,,alive"],
            [(2010, 2015, 100), (2015, 2021, 110)],
            110,
            id="a later version",
        ),
        pytest.param(
            ["A,100,2010-01-01,,alive", "A,30,2010-01-01,2015-01-01,ceased"],
            [(2010, 2015, 130), (2015, 2021, 100)],
            100,
            id="a bridging pension",
        ),
        pytest.param(
            ["A,100,2010-01-01,2015-01-01,ceased", "B,100,2015-01-01,,alive"], [(2010, 2021, 100)], 100, id="reissued"
        ),
        pytest.param(
            ["A,100,2010-01-01,2015-01-01,ceased", "B,100,2010-01-01,,alive"],
            [(2010, 2021, 100)],
            100,
            id="reissued with its first date",
        ),
        pytest.param(
            ["A,0,2010-01-01,2015-01-01,ceased", "B,100,2015-01-01,,alive"],
            [(2010, 2021, 100)],
            100,
            id="reissued, and the old amount cleared",
        ),
        pytest.param(
            ["A,100,2010-01-01,2019-01-01,dead", "B,50,2015-01-01,2019-01-01,dead"],
            [(2010, 2015, 100), (2015, 2019, 150)],
            0,
            id="a second policy",
        ),
        pytest.param(
            ["A,100,2010-01-01,2019-01-20,dead", "B,50,2010-01-01,2018-12-31,ceased"],
            [(2010, 2019, 150)],
            0,
            id="closed at the last instalment before death",
        ),
        pytest.param(
            ["A,100,2010-01-01,2020-12-31,alive", "B,50,2010-01-01,,alive"],
            [(2010, 2021, 150)],
            150,
            id="closed on the eve of the extract",
        ),
        pytest.param(
            ["A,100,2010-01-01,2020-11-01,dead", "B,50,2010-01-01,,alive"],
            [(2010, 2020, 150)],
            0,
            id="a death being processed",
        ),
        pytest.param(["A,100,2010-01-01,2019-11-01,dead", "B,50,2010-01-01,,alive"], [], 0, id="an old conflict"),
        pytest.param(["A,100,2010-01-01,2020-11-01,dead", "B,50,2020-12-01,,alive"], [], 0, id="bought after death"),
        pytest.param(["A,100,2021-01-01,,alive"], [], 0, id="commences on the extract date"),
    ],
)
def test_the_pension_of_one_life(rows, expected, in_force):
    lives = one_life(*rows)
    assert (paid(lives), pension_in_force(lives)) == (expected, in_force)
    assert lives.spells["amount"].tolist() == [amount for *_, amount in expected[-1:]]


@pytest.mark.parametrize(("client_ids", "deaths"), [(("", ""), 1), (("C1", "C2"), 0)])
def test_a_recent_death_is_carried_over_a_match_by_name_unless_the_ids_differ(client_ids, deaths):
    header = "policy_id,client_id,surname,forename,postcode,date_of_birth,commencement_date,end_date,status"
    rows = [
        f"P{number},{client},Ashby,J,QQ1 1QQ,1940-01-01,2010-01-01,{end}"
        for number, (client, end) in enumerate(zip(client_ids, ["2020-11-01,dead", ",alive"], strict=True))
    ]
    assert lives_of("\n".join([header, *rows])).spells["died"].tolist() == [True] * deaths


def test_repeated_rows_say_how_much_turns_on_them_and_the_setting_settles_it():
    rows = "A,100,2010-01-01,,alive", "A,300,2010-01-01,,alive"
    (note,) = one_life(*rows).notes
    assert all(words in note for words in ("parts of one pension", "100 a year (25.0%) less", "repeated_policies"))
    settled = one_life(*rows, repeated_policies="latest")
    assert (pension_in_force(settled), settled.notes) == (300, ())
    assert pension_in_force(one_life("A,103,2010-01-01,,alive", rows[0], repeated_policies="sum")) == 203


@pytest.mark.parametrize(
    ("split", "shares", "later", "counted"),
    [
        (1, [0.5, 0.5], False, 1),
        (0.3, [0.5, 0.5], False, 1),
        (0.3, [0.55, 0.45], False, 1),
        (0.02, [0.7, 0.2, 0.1], False, 1),
        (0.3, [0.8, 0.2], True, 1),
        (0.02, [1, 1], False, 1 / 2),
        (1, [0.92, 0.96, 1], False, 1 / 2.88),
        (0.3, [0.9, 1], True, 1 / 1.9),
    ],
)
def test_parts_are_told_from_versions(small_extract, split, shares, later, counted):
    living = small_extract.query("status == 'alive' and commencement_date < '2019-01-01'")
    chosen = np.random.default_rng(0).random(len(living)) < split
    rows = [
        living[chosen].assign(
            amount=living["amount"] * share,
            commencement_date=living["commencement_date"] + pd.Timedelta(days=100 * number * later),
            line=number,
        )
        for number, share in enumerate(shares)
    ]
    right = living["amount"][~chosen].sum() + living["amount"][chosen].sum() * sum(shares) * counted
    assert pension_in_force(lives_of(pd.concat([living[~chosen], *rows]))) == pytest.approx(right)


def test_parts_that_are_exact_copies_are_not_lost_in_silence():
    lives = one_life("A,200,2010-01-01,,alive", *["A,100,2010-01-01,,alive"] * 2)
    assert pension_in_force(lives) == 300
    assert "Exact copies of other rows hold pensions of 100 a year" in lives.notes[-1]


@pytest.mark.parametrize("factor", ["product", "life", "known"])
def test_a_factor_is_that_of_the_largest_policy_in_payment(factor):
    rows = [f"{HEADER},{factor}", "C,A,100,2010-01-01,,alive,old", "C,B,300,2015-01-01,2018-01-01,ceased,new"]
    assert periods(lives_of("\n".join(rows), factors=[factor]))[factor].tolist() == ["old", "new", "old"]


def test_each_policy_is_revalued_from_when_it_ended():
    lives = one_life("A,100,2010-01-01,2015-01-01,ceased", "B,121,2015-01-01,2017-01-01,dead")
    assert paid(lives, 0.1) == [(2010, 2017, pytest.approx(100 * 1.1**6))]


@pytest.mark.parametrize("fault", ["tranches", "policy_versions", "reissued_policies", "deaths_being_processed"])
def test_each_simulated_layout_gives_the_same_lives(fault):
    plain, laid_out = (
        only_extract_as_lives(portmort.simulate(lives=4000, second_policy_share=0.3, faults=faults, **SHORT_DELAY))
        for faults in ([], [fault])
    )
    pd.testing.assert_frame_equal(periods(laid_out), periods(plain))
    pd.testing.assert_frame_equal(laid_out.spells, plain.spells)
    assert_reconciles(laid_out.reconciliation)


def test_a_second_policy_makes_neither_its_amount_nor_its_product_look_healthy():
    simulation = portmort.simulate(lives=40_000, second_policy_share=0.3, amount_ultimate=0, policies_per_life=1)
    (extract,) = simulation.extracts.values()
    lives = lives_of(
        extract.assign(product=np.where(extract["client_id"].duplicated(), "top-up", "main")), factors=["product"]
    )
    z = portmort.fit(lives, "amount", factors=["gender", "product"]).parameters.set_index("parameter")["z"]
    assert z[["AmountUltimate", "Product.top-up"]].abs().max() < 3
    series = portmort.nelson_aalen(lives, by="product").pivot(index="date", columns="group", values="in_force")
    assert series["product=top-up"]["2015-01-15"] < 0.01 * series["all"]["2015-01-15"]
    assert (series["product=top-up"] + series["product=main"] == series["all"]).all()


def test_with_second_policies_a_true_amount_effect_and_the_reserve_are_recovered():
    simulation = portmort.simulate(lives=60_000, second_policy_share=0.3, delay="none")
    basis = basis_of(only_extract_as_lives(simulation))
    found = basis.fit.parameters.set_index("parameter").loc["AmountUltimate"]
    assert abs(found["estimate"] - simulation.truth["amount_ultimate"]) < 3 * found["std_error"]
    reserve = basis.reserves.iloc[-1]
    assert abs(reserve["reserve"] - truth.reserve(simulation, basis.reference_date)) < 0.75 * (
        reserve["high"] - reserve["low"]
    )


def test_everyone_in_force_is_valued_whatever_the_fit_leaves_out(small_extract):
    living = truth.people(small_extract)
    region = np.where(small_extract["client_id"].isin(living.index[:7]), "no deaths", "some")
    blank = small_extract["client_id"].isin(living.index[7:10])
    lives = lives_of(
        small_extract.assign(region=region, amount=small_extract["amount"].mask(blank)), factors=["region"]
    )
    models = {"mine": {"factors": ["gender", "region"], "amount": True}}
    basis = portmort.mortality_basis(lives, ages=[66, 96], models=models, basis_model="mine")
    valued = basis.reserves.iloc[-1]
    assert (valued["lives"], valued["pension"]) == (
        len(living),
        pytest.approx(living["amount"].drop(living.index[7:10]).sum()),
    )
    assert valued["pension"] == pytest.approx(pension_in_force(lives))
    for words in ("3 lives in force have no amount", "7 lives in force have a region with no", "outside 'ages'"):
        assert words in " ".join(basis.cautions)


def test_a_valuation_at_an_earlier_end_names_the_difference(small_extract):
    lives = lives_of(small_extract)
    basis, end = basis_of(lives, end="2019-01-01"), pd.Timestamp("2019-01-01")
    then = small_extract[(small_extract["commencement_date"] < end) & ~(small_extract["end_date"] < end)][
        "amount"
    ].sum()
    assert basis.reserves["pension"].iloc[-1] == pytest.approx(then)
    assert f"difference of {pension_in_force(lives) - then:+,.0f}" in basis.finding


def test_the_living_are_valued_when_the_dead_have_no_amounts(tmp_path):
    blanked, whole = (
        only_extract_as_lives(portmort.simulate(lives=8000, amount_ultimate=0, faults=faults))
        for faults in (["deaths_without_amounts"], [])
    )
    basis = basis_of(blanked, reference_tables={"all": write_table(tmp_path / "table.csv")})
    by_lives = portmort.mortality_basis(whole, models={"mine": {"factors": ["gender"]}}, basis_model="mine")
    columns = ["lives", "pension", "reserve"]
    pd.testing.assert_frame_equal(basis.reserves[columns], by_lives.reserves[columns])
    assert set(basis.actual_expected["weighting"]) == {"lives"}
    assert "the dead lack amounts" in " ".join(basis.cautions)


def test_pension_that_is_rejected_is_named_and_marks_the_reserve():
    (extract,) = portmort.simulate(lives=5000, faults=["bad_records", "status_conflicts"]).extracts.values()
    lives = lives_of(extract)
    assert_reconciles(lives.reconciliation)
    assert lives.reconciliation["pension"][0] == pytest.approx(extract["amount"].sum())
    assert [set(each.doubt) for each in lives.findings if "missing from the reserve" in str(each)] == [
        {"reserve", "credibility"}
    ]


def frozen(increases, lives, rate):
    verdict = frozen_amounts.judge(increases, **drift_parameters(lives, rate))
    return verdict, not verdict.passed


@pytest.mark.parametrize("increase", [0, 0.04])
def test_frozen_amounts_are_found_between_extracts_and_revaluation_mends_them(increase):
    dates = ["2020-03-01", "2020-05-01"]
    simulation = portmort.simulate(lives=3000, pension_increase=increase, extract_dates=dates)
    earlier, later = map(validated, simulation.extracts.values(), dates)
    increases = increases_between(earlier.policies, later.policies, earlier.extract_date, later.extract_date)
    verdict, failed = frozen(increases, lives := portmort.deduplicate(later), 0)
    assert (failed, verdict.tested, "revaluation_rate = 0.040" in verdict.message) == (increase > 0,) * 3
    assert not frozen(increases, lives, increase)[1]


@pytest.mark.parametrize(
    ("rises", "months"),
    [([1.04 ** (1 / 12) - 1] * 2, 1), ([0, 0.04, 0], 1), ([0, 0.04, 0, 0, 0, 0.04], 3), ([1.04**2 - 1], 24)],
    ids=["steadily", "once", "twice in 18 months", "two years apart"],
)
def test_the_yearly_increase_is_read_from_extracts_at_any_spacing(rises, months):
    dates = pd.date_range(date(2018, 1, 1), periods=len(rises) + 1, freq=f"{months}MS")
    increases = pd.DataFrame({"earlier_extract": dates[:-1], "later_extract": dates[1:], "living": rises, "dead": 0.0})
    assert increase_seen(increases).rate == pytest.approx(0.04, abs=0.002)


def test_frozen_amounts_are_found_in_one_large_extract_and_revaluation_restores_actual_against_expected(tmp_path):
    level, rising = (
        only_extract_as_lives(
            portmort.simulate(pension_increase=rate, policies_per_life=1, extract_dates=["2020-10-01"])
        )
        for rate in (0, 0.04)
    )
    none = pd.DataFrame()
    assert [frozen(none, *case)[1] for case in ((level, 0), (rising, 0), (rising, 0.04))] == [False, True, False]
    suggested = float(frozen(none, rising, 0)[0].message.split("= ")[1][:5])
    assert suggested == pytest.approx(0.04, abs=0.015)  # three standard errors

    tables = {"all": write_table(tmp_path / "table.csv")}
    right, mended = (
        basis_of(lives, reference_tables=tables, revaluation_rate=rate).actual_expected.query(
            "against == 'reference' and weighting == 'amounts' and dimension == 'all'"
        )
        for lives, rate in ((level, 0), (rising, 0.04))
    )
    assert mended["ratio"].item() == pytest.approx(right["ratio"].item(), rel=0.005)
