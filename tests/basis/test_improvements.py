"""Reference tables with a base year, improvements and groups of their own."""

import numpy as np
import pandas as pd
import pytest

import portmort_pipeline as portmort
from portmort_pipeline.basis.settings import BasisSettings
from portmort_pipeline.options import parse_options
from tests.builders import write_table


def value_at(age, table, year=2014, gender="M", **settings):
    member = pd.DataFrame({"date_of_birth": [f"{year - age}-01-01"], "gender": gender})
    return portmort.value(member, date=f"{year}-01-01", reference_tables={"all": table}, **settings).members.iloc[0]


@pytest.fixture
def table(tmp_path):
    return write_table(tmp_path / "table.csv")


def published(table, age):
    return pd.read_csv(table).set_index("age")["q"][age]


@pytest.mark.parametrize(("sex", "expectancy"), [("male", 21.6), ("female", 23.8)])
def test_rp_2014_with_mp_2014_gives_the_published_cohort_life_expectancies(real_data, sex, expectancy):
    files = {"file": real_data / f"tables/RP2014_{sex}.xml", "improvement": real_data / f"tables/MP2014_{sex}.xml"}
    member = value_at(65, files | {"table": "Healthy Annuitant", "base_year": 2014})
    assert (member["projection"], round(member["life_expectancy"], 1)) == ("cohort", expectancy)
    assert member["period_life_expectancy"] < expectancy - 1


@pytest.mark.parametrize(
    ("age", "annuity_due", "expectancy"),
    [(55, 18.23696, 26.57035), (65, 13.92116, 18.07373), (75, 9.33521, 10.78813), (85, 5.48615, 5.62130)],
)
def test_annuity_factors_on_s1pma_agree_with_pyliferisk(real_data, age, annuity_due, expectancy):
    # pyliferisk 1.12.0: table = Actuarial(nt=[16, *(1000 * q)], i=0.03), then aax(table, age) and ex(table, age).
    # Both are sums over whole years, which Woolhouse's formula makes continuous.
    younger, member = (value_at(each, real_data / "tables/S1PMA.xml", discount_rate=0.03) for each in (age - 1, age))
    hazard = -np.log((1 - younger["q"]) * (1 - member["q"])) / 2
    assert member["annuity_factor"] == pytest.approx(annuity_due - 0.5 - (hazard + np.log(1.03)) / 12, abs=0.001)
    assert member["life_expectancy"] == pytest.approx(expectancy - hazard / 12, abs=0.001)


@pytest.mark.parametrize("base_year", [2002.7, 2014, 2030])
def test_a_flat_rate_compounds_from_the_base_year_in_part_years_and_backwards(table, base_year):
    member = value_at(70, {"file": table, "base_year": base_year, "improvement": 0.015}, year=2020)
    assert member["q"] == pytest.approx(published(table, 70) * 0.985 ** (2020 - base_year), rel=1e-6)


SCALES = {
    "years across": "age,2011,2012\n69,0.01,0.02\n70,0.03,0.04\n",
    "a column of years": "Year;Age;Rate\n2011;69;0,01\n2012;69;0,02\n2011;70;0,03\n2012;70;0,04\n",
    "per cent": "Age,2011,2012\n69,1%,2%\n70,3%,4%\n",
}


@pytest.mark.parametrize("text", SCALES.values(), ids=SCALES)
@pytest.mark.parametrize(("age", "factor"), [(60, 0.99 * 0.98**3), (70, 0.97 * 0.96**3), (90, 0.97 * 0.96**3)])
def test_a_scales_last_year_and_nearest_age_carry_on(table, tmp_path, text, age, factor):
    (tmp_path / "scale.csv").write_text(text)
    member = value_at(age, {"file": table, "base_year": 2010, "improvement": tmp_path / "scale.csv"})
    assert member["q"] == pytest.approx(published(table, age) * factor, rel=1e-6)


def test_cohort_and_period_values_agree_with_a_plain_life_table(table, tmp_path):
    pd.DataFrame({"age": range(40, 121), "rate": np.linspace(0.03, 0, 81)}).to_csv(tmp_path / "scale.csv", index=False)
    member = value_at(65, {"file": table, "base_year": 2010, "improvement": tmp_path / "scale.csv"})
    ages, rates = np.arange(65, 120), np.linspace(0.03, 0, 81)[25:80]
    for column, years in (("life_expectancy", 4 + ages - 65), ("period_life_expectancy", 4)):
        q = published(table, ages).to_numpy() * (1 - rates) ** years
        assert member[column] == pytest.approx(np.cumprod(1 - q).sum() + 0.5 - q[0] / 12, abs=0.003)


@pytest.mark.parametrize(
    ("choice", "words"),
    [
        ({"improvement": 0.015}, "needs 'base_year'"),
        ({"base_year": 2010, "improvement": 1.5}, "so that 1.5% is 0.015"),
        ({"base_year": 2010, "improvement": "absent.csv"}, "no such file"),
        ({"base_year": 2010, "improvement": "table.csv"}, "headed 'age, rate'"),
        ({"base_year": 2010, "improvement": "percent.csv"}, "it has a rate of 1.5"),
        ({"base_year": 2010, "improvement": "gap.csv"}, "none missing"),
        ({"where": {"type": "Spouse"}}, "take no 'where'"),
    ],
)
def test_a_projection_that_cannot_be_right_is_refused(table, tmp_path, choice, words):
    (tmp_path / "percent.csv").write_text("age,rate\n60,1.5\n61,1.4\n")
    (tmp_path / "gap.csv").write_text("age,2011,2013\n60,0.01,0.01\n")
    with pytest.raises(portmort.PortmortError, match=words):
        parse_options(BasisSettings, {"reference_tables": {"M": {"file": table} | choice}}, folder=tmp_path)


def test_a_table_of_mortality_is_refused_as_a_scale(real_data, table):
    with pytest.raises(portmort.PortmortError, match="not rates of improvement"):
        value_at(65, {"file": table, "base_year": 2010, "improvement": real_data / "tables/S1PMA.xml"})


def test_the_most_specific_table_wins_whatever_the_order(tmp_path):
    wheres = {"all": {}, "F": {}, "ill": {"health": "ill"}, "widows": {"gender": "F", "type": ["Spouse", "Partner"]}}
    tables = {
        key: {"file": write_table(tmp_path / f"{key}.csv", multiple=number + 1), "where": where}
        for number, (key, where) in enumerate(wheres.items())
    }
    rows = [("M", "Spouse", "well"), ("F", "Member", "well"), ("F", "Member", "ILL"), ("F", "partner", "ill")]
    members = pd.DataFrame(rows, columns=["gender", "type", "health"]).assign(date_of_birth="1950-01-01")
    for ordered in (tables, dict(reversed(tables.items()))):
        hazards = -np.log1p(-portmort.value(members, date="2020-01-01", reference_tables=ordered).members["q"])
        assert (hazards / hazards[0]).tolist() == pytest.approx([1, 2, 3, 4])
