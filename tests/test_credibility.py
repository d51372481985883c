"""The scaled table of a small scheme, and A/E in two dimensions."""

import numpy as np
import pandas as pd
import pytest

import portmort_pipeline as portmort
from portmort_pipeline.basis.plausibility import plausible_credibility
from portmort_pipeline.basis.tables.writing import as_csv
from portmort_pipeline.simulation.scenario import Scenario
from portmort_pipeline.simulation.tables import simulated_table
from tests.builders import SHORT_DELAY, lives_of, only_extract_as_lives, write_table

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
    assert (row["weight"], row["projection"]) == (1, "projected from 2005 by 2% a year")
    compared = basis.actual_expected.query("against == 'reference' and dimension == 'all'")
    assert compared["ratio"].min() > 1.17
    assert set(compared["projection"]) == {row["projection"]}
    assert basis.recommendation.startswith("Rely on the portfolio's own model")
    assert set(basis.valuations["basis"][basis.valuations["recommended"]]) == {"model"}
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
        weight, ratio = np.sqrt(died.sum() / full), w @ died / (w @ hazard)
        found = row[["deaths", "ratio", "full_credibility_deaths", "weight", "percentage"]].tolist()
        assert found == pytest.approx([died.sum(), ratio, full, weight, 100 * (weight * ratio + 1 - weight)], rel=5e-3)


def test_a_small_scheme_is_told_to_rely_on_the_scaled_table(basis, scheme):
    assert basis.recommendation.startswith("Rely on the scaled table")
    assert f"{basis.fit.deaths} deaths are fewer than the 1,082" in basis.recommendation
    rows = basis.credibility
    assert rows["percentage"].tolist() == pytest.approx(
        100 * rows["weight"] * rows["ratio"] + 90 * (1 - rows["weight"])
    )
    groups = rows.query("group != 'all' and weighting == 'amounts'")
    assert np.average(groups["applied"], weights=groups["expected"]) == pytest.approx(
        whole(rows, "amounts")["percentage"]
    )
    assert "needs reference_tables" in portmort.mortality_basis(scheme).recommendation


def test_each_reserve_is_the_sum_of_its_members_values(basis, scheme):
    living = scheme.spells[scheme.spells["exit_date"] == DATE][["date_of_birth", "gender", "amount"]]
    reserves = basis.valuations.query("group == 'all'").set_index(["basis", "projection"])
    for on in ("model", "table", "credibility"):
        members = portmort.value(living, basis, on=on).members
        other = "cohort" if on == "model" else "period"
        for projection, column in ((members["projection"][0], "reserve"), (other, f"{other}_reserve")):
            assert members[column].sum() == pytest.approx(reserves["reserve"][on, projection], rel=3e-4)
        assert reserves["reserve"][on, "cohort"] > 1.05 * reserves["reserve"][on, "period"]
    scaled = reserves.loc["credibility"]
    assert ((scaled["low"] < scaled["reserve"]) & (scaled["reserve"] < scaled["high"])).all()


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


def test_a_table_that_cannot_be_right_is_not_scaled(scheme, tmp_path):
    basis = portmort.mortality_basis(scheme, reference_tables={"all": write_table(tmp_path / "t.csv", multiple=0.05)})
    assert basis.credibility["percentage"].isna().all()
    assert "credibility" not in set(basis.valuations["basis"])
    assert [each for each in basis.cautions if "is not scaled" in each]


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
    assert [caution.withholds for caution in cautions] == withholds
    assert table["ratio"].isna().all() == any(withholds)
