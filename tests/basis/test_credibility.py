"""The basis fitted on the reference tables, its reserve, and A/E in two dimensions."""

import io

import numpy as np
import pandas as pd
import pytest

import portmort_pipeline as portmort
from portmort_pipeline.basis.exports import as_csv, basis_files
from portmort_pipeline.basis.plausibility import plausible_credibility
from portmort_pipeline.basis.settings import BasisSettings
from portmort_pipeline.options import parse_options
from portmort_pipeline.simulation.scenario import Scenario, simulated_table
from tests.builders import SHORT_DELAY, lives_of, only_extract_as_lives, write_table
from tests.oracle import decimal

DATE = "2023-07-01"
TRUTH = {"start": "2017-12-31", "extract_dates": [DATE], "amount_ultimate": 0, "improvement": 0.02, "delay": "none"}


@pytest.fixture(scope="module")
def tables(tmp_path_factory):
    """Of 2005. The simulated lives have 113% of them, projected."""
    folder = tmp_path_factory.mktemp("tables")
    for gender in "MF":
        (folder / f"{gender}.csv").write_bytes(as_csv(simulated_table(Scenario(**TRUTH), gender, 2005, 113)))
    return {gender: {"file": folder / f"{gender}.csv", "base_year": 2005, "improvement": 0.02} for gender in "MF"}


@pytest.fixture(scope="module")
def scheme():
    return only_extract_as_lives(portmort.simulate(lives=3000, **TRUTH))


@pytest.fixture(scope="module")
def basis(scheme, tables):
    return portmort.mortality_basis(scheme, reference_tables=tables, prior_percentage=90, discount_rate=0.02)


def whole(table, weighting="lives"):
    return table[(table["group"] == "all") & (table["weighting"] == weighting)].iloc[0]


def test_the_percentage_is_of_the_projected_table_and_leaves_out_a_shock(tables):
    shocks = [{"peak": "2022-01-15", "multiplier": 4, "width_days": 20}]
    lives = only_extract_as_lives(portmort.simulate(lives=60_000, shocks=shocks, **TRUTH))
    basis = portmort.mortality_basis(lives, reference_tables=tables)
    row = whole(basis.credibility)
    # A flat rate acts on q, and the simulator's on the hazard, which differ by 1.5% at these ages.
    assert row["percentage"] == pytest.approx(113, rel=0.015 + 3 / np.sqrt(row["deaths"]))
    assert (row["weight"] > 0.95, row["projection"]) == (True, "projected from 2005 by 2% a year")
    assert "leaves out 2020-03-01 to 2022-0" in basis.finding
    compared = basis.actual_expected.query("against == 'reference' and dimension == 'all'")
    assert compared["ratio"].min() > 1.17
    assert set(compared["projection"]) == {row["projection"]}
    headline = basis.valuations.query("headline")[["basis", "projection", "group"]].to_numpy().tolist()
    assert headline == [["credibility", "cohort", group] for group in ("M", "F", "all")]
    assert basis.reserves["percentage_low"][0] < 113 < basis.reserves["percentage_high"][0]


def test_credibility_agrees_with_a_sum_over_the_lives(tmp_path):
    (extract,) = portmort.simulate(lives=3000, season_amplitude=0, policies_per_life=1, **TRUTH).extracts.values()
    table = write_table(tmp_path / "table.csv", lambda age: 0.04 + 0 * age)
    settings = {"start": "2019-01-01", "end": "2022-01-01", "known_shocks": [["2020-01-01", "2021-01-01"]]}
    basis = portmort.mortality_basis(lives_of(extract, DATE), reference_tables={"all": table}, **settings)

    ends, hazard, died = extract["end_date"].fillna(pd.Timestamp(DATE)), 0, False
    for year in (2019, 2021):
        opens, closes = pd.Timestamp(year, 1, 1), pd.Timestamp(year + 1, 1, 1)
        hazard += 0.04 * (ends.clip(opens, closes) - extract["commencement_date"].clip(opens, closes)).dt.days / 365
        died |= (extract["status"] == "dead") & (ends.dt.year == year) & (ends > extract["commencement_date"])
    for weighting, w in (("lives", 1 + 0 * hazard), ("amounts", extract["amount"])):
        row, full = whole(basis.credibility, weighting), 1082.2 * hazard.sum() * (w**2 @ hazard) / (w @ hazard) ** 2
        found = row[["deaths", "ratio", "full_credibility_deaths"]].tolist()
        assert found == pytest.approx([died.sum(), w @ died / (w @ hazard), full], rel=5e-3)


def test_a_small_scheme_lies_between_its_prior_and_its_experience(basis):
    row = whole(basis.credibility)
    # Lives weigh the small pensions most, which the prior's gradient takes to be heavier than `prior_percentage`.
    assert 0.7 < row["weight"] < 0.95
    assert row["low"] < 113 < row["high"]
    assert 90 < whole(basis.credibility, "amounts")["percentage"] < 100 * row["ratio"]


def test_a_scheme_with_a_handful_of_deaths_gets_the_table_and_its_range(tables):
    lives = only_extract_as_lives(portmort.simulate(lives=40, **TRUTH))
    reserves = portmort.mortality_basis(lives, reference_tables=tables, revaluation_rate=0).valuations
    table, fitted = (
        row for _, row in reserves.query("projection == 'cohort' and group == 'all' and basis != 'model'").iterrows()
    )
    assert fitted["headline"]
    assert fitted[["reserve", "low", "high"]].tolist() == pytest.approx(
        table[["reserve", "low", "high"]].tolist(), rel=0.06
    )


def test_each_reserve_is_the_sum_of_its_members_values(basis, scheme):
    living = scheme.spells[scheme.spells["exit_date"] == DATE].rename(columns={"entry_date": "commencement_date"})
    living = living[["date_of_birth", "gender", "amount", "commencement_date"]]
    reserves = basis.valuations.query("group == 'all'").set_index(["basis", "projection"])
    for on in ("model", "table", "credibility"):
        valuation = portmort.value(living, basis, on=on)
        totals = valuation.members[["reserve", "period_reserve"]].sum().tolist()
        assert totals == pytest.approx(reserves["in_force_reserve"][on][["cohort", "period"]].tolist(), rel=3e-4)
        assert totals[0] > 1.05 * totals[1]
        row = reserves.loc[on, "cohort"]
        assert (
            (reserves["low"][on] < reserves["reserve"][on]) & (reserves["reserve"][on] < reserves["high"][on])
        ).all()
        assert valuation.high / valuation.low == pytest.approx(row["high"] / row["low"], rel=0.01)


@pytest.mark.parametrize("has_tables", [True, False])
def test_a_plain_annuity_sum_on_the_exported_basis_gives_the_headline(tables, has_tables):
    lives = only_extract_as_lives(portmort.simulate(lives=8000, **TRUTH | {"amount_ultimate": -0.66}))
    given = {"reference_tables": tables} if has_tables else {"improvement": 0.02}
    basis = portmort.mortality_basis(lives, discount_rate=0.02, **given)
    files, payments = basis_files(basis.rates, basis.table_rates), np.zeros(120)
    for gender, living in lives.spells[lives.spells["exit_date"] == DATE].groupby("gender"):
        q = pd.read_csv(io.BytesIO(files[f"basis_{'credibility_' * has_tables}{gender}.csv"]))
        ages, alive = decimal([DATE]) - decimal(living["date_of_birth"]), living["amount"].to_numpy()
        for month in range(12 * 70):
            age = np.floor(ages + (month + 0.5) / 12)
            survival = (1 - np.interp(age, q["age"], q["q"]) * np.where(age < 120, 0.98 ** (age - ages), 1)) ** (1 / 12)
            payments[month // 12] += alive @ (1 + survival) / 24
            alive = alive * survival
    row, years = basis.valuations.query("headline and group == 'all'").iloc[0], np.arange(120) + 0.5
    assert (row["projection"], row["improvement"]) == ("cohort", "2% a year")
    assert payments @ 1.02**-years == pytest.approx(row["in_force_reserve"], rel=0.003)
    assert np.average(years, weights=payments * 1.02**-years) == pytest.approx(row["duration"], rel=0.01)
    flows = basis.cash_flows
    assert flows["payments"] @ 1.02 ** (0.5 - flows["year"]) == pytest.approx(row["reserve"], rel=5e-4)


def test_a_table_with_a_base_year_takes_the_portfolios_improvement(tables):
    plain = {gender: {"file": each["file"], "base_year": 2005} for gender, each in tables.items()}
    shared, own = (
        parse_options(BasisSettings, each)
        for each in ({"reference_tables": plain, "improvement": 0.02}, {"reference_tables": tables})
    )
    assert (
        shared.reference_tables["M"].loaded.at(2023).q.tolist() == own.reference_tables["M"].loaded.at(2023).q.tolist()
    )


def test_a_small_schemes_model_is_kept_clear_of_a_shock():
    scenario = {"lives": 4000, "extract_dates": [DATE], "start": "2017-12-31", "delay": "none"}
    lives = only_extract_as_lives(portmort.simulate(shocks=[{"peak": "2019-04-08", "multiplier": 3.5}], **scenario))
    basis, absorbing = (portmort.mortality_basis(lives, **each) for each in ({}, {"basis_model": "amount"}))
    assert (basis.fit.model, "It is scaled to" in basis.finding) == ("amount", True)
    assert not [caution for caution in basis.cautions if "time spline" in caution]
    # The shock adds 2.5 × 14 √(2π) days' deaths to five and a half years', or 4%, give or take 1%.
    ratio = np.log1p(-absorbing.rates["q"]) / np.log1p(-basis.rates["q"])
    assert ratio.mean() == pytest.approx(1.044, abs=0.03)


def test_dependants_take_their_own_table(tmp_path):
    kinds = {"type": {"Member": {"share": 2}, "Spouse": {"effect": 0.7, "oldest": 0.7}}}
    (extract,) = portmort.simulate(
        lives=20_000, share_of_women=0, amount_ultimate=0, factors=kinds, **SHORT_DELAY
    ).extracts.values()
    tables = {
        "M": write_table(tmp_path / "members.csv"),
        "spouses": {"file": write_table(tmp_path / "spouses.csv", multiple=np.exp(0.7)), "where": {"type": "Spouse"}},
        "children": {"file": tmp_path / "members.csv", "where": {"type": "Child"}},
    }
    basis = portmort.mortality_basis(lives_of(extract, factors=["type"]), reference_tables=tables)
    rows = basis.credibility.query("weighting == 'lives'")
    assert rows["group"].tolist() == ["M", "spouses", "all"]
    assert ((rows["ratio"] - 1).abs() < 3 / np.sqrt(rows["deaths"])).all()
    assert basis.reserves["percentage_low"][0] < 100 < basis.reserves["percentage_high"][0]
    assert [each for each in basis.cautions if "No life takes the reference table 'children'" in each]


def test_no_basis_is_fitted_on_a_table_that_cannot_be_right(scheme, tmp_path):
    basis = portmort.mortality_basis(scheme, reference_tables={"all": write_table(tmp_path / "t.csv", multiple=0.05)})
    assert basis.credibility["percentage"].isna().all()
    assert "credibility" not in set(basis.valuations["basis"])
    assert [each for each in basis.cautions if "no basis is fitted" in each]


def test_two_way_cells_add_up_to_the_one_way_ones(basis):
    sums, keys = ["exposure", "actual", "expected", "variance"], ["against", "weighting"]
    one_way = basis.actual_expected.copy()
    is_age = one_way["dimension"] == "age"
    band = one_way["cell"][is_age].astype(int) // 5 * 5
    one_way.loc[is_age, "dimension"], one_way.loc[is_age, "cell"] = "age_band", band.map(lambda age: f"{age}-{age + 4}")
    pairs = basis.actual_expected_two_way.groupby(["dimension", "other_dimension"])
    assert len(pairs) == 7
    for dimensions, cells in pairs:
        for dimension, column in zip(dimensions, ("cell", "other_cell"), strict=True):
            expected = one_way[one_way["dimension"] == dimension].groupby([*keys, "cell"])[sums].sum()
            np.testing.assert_allclose(cells.groupby([*keys, column])[sums].sum(), expected, rtol=1e-9)


def test_concentration_agrees_with_the_largest_pensions(basis, scheme):
    pensions = scheme.spells["amount"][scheme.spells["exit_date"] == DATE]
    tenth = basis.concentration.set_index("top_share").loc[0.1]
    assert tenth["pension_share"] == pytest.approx(pensions.nlargest(round(len(pensions) / 10)).sum() / pensions.sum())


@pytest.mark.parametrize(
    ("deaths", "expected", "withholds"),
    [(0, 1.5, []), (3, 7, []), (0, 7.4, [False]), (10, 0.6, [False]), (2, 90, [True])],
)
def test_deaths_far_from_the_tables_are_marked_unless_chance_explains_them(deaths, expected, withholds):
    whole = pd.DataFrame([{"group": "all", "deaths": deaths, "expected": expected, "ratio": deaths / expected}])
    table, cautions = plausible_credibility(whole)
    assert [bool(caution.withholds) for caution in cautions] == withholds
    assert table["ratio"].isna().all() == any(withholds)
