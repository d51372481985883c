"""`portmort value`, and the basis as files."""

import re
import shutil

import numpy as np
import openpyxl
import pandas as pd
import pytest

import portmort_pipeline as portmort
from tests.builders import command, frame, lives_of, result_table, write_table
from tests.homes import LATER

MEMBERS = """Policy No,DOB,Sex,Pension
=1+1,13/05/1950,Male,"£1,000.00"
B,21/11/1941,Female,2500
"""


@pytest.fixture(scope="module")
def basis(small_extract):
    lives = lives_of(
        small_extract.assign(region=np.where(small_extract["client_id"].str[-1] < "5", "N", "S")), factors=["region"]
    )
    model = {"factors": ["gender", "region"], "amount": True}
    return portmort.mortality_basis(lives, models={"mine": model}, basis_model="mine", discount_rate=0.03)


@pytest.fixture
def members(tmp_path):
    (path := tmp_path / "members.csv").write_text(MEMBERS, "utf-8")
    return path


def test_a_members_values_agree_with_the_models_own_hazard(basis):
    member = {"date_of_birth": "1950-03-20", "gender": "F", "region": "S", "amount": 8000}
    found = portmort.value(pd.DataFrame([member]), basis).members.iloc[0]
    times = np.arange(0, 120 - found["age"], 0.05) + 0.025
    life = {"gender": "F", "region": "S", "amount": 8000}
    hazards = np.exp([basis.fit.log_hazard(found["age"] + time, basis.reference_date, **life) for time in times])
    alive = np.exp(-0.05 * (np.cumsum(hazards) - hazards / 2))
    expected = [-np.expm1(-hazards[:20].mean()), 0.05 * alive.sum(), 0.05 * alive @ 1.03**-times]
    assert found[["q", "life_expectancy", "annuity_factor"]].tolist() == pytest.approx(expected, rel=2e-4)
    assert found["reserve"] == 8000 * found["annuity_factor"]


def test_the_extract_itself_is_valued_at_the_published_reserve(basis, small_extract):
    region = np.where(small_extract["client_id"].str[-1] < "5", "N", "S")
    valuation = portmort.value(small_extract.assign(region=region), basis)
    assert valuation.reserve == pytest.approx(basis.reserves["reserve"].iloc[-1], rel=2e-4)
    left_out = valuation.remarks.query("not valued").set_index("note")["rows"].to_dict()
    assert left_out == small_extract["status"].value_counts().drop("alive").to_dict()


def test_records_that_are_closed_at_the_extract_date_are_in_force(basis, small_extract):
    closed = small_extract.fillna({"end_date": pd.Timestamp("2020-12-31")}).replace({"status": {"alive": "ceased"}})
    assert portmort.value(closed, basis).reserve == portmort.value(small_extract, basis).reserve > 0


def test_whatever_is_missing_or_unknown_is_counted_and_named(basis):
    rows = """policy_id,date_of_birth,gender,amount,region
        sound,1950-01-01,M,100,N
        capitals,1950-01-01,M,100,n
        unknown,1950-01-01,M,100,Atlantis
        blank,1950-01-01,M,100,
        unborn,,M,200,N
        garbled,1950-13-45,M,300,N
        sexless,1950-01-01,,400,N
        unpaid,1950-01-01,M,,N
        young,1990-01-01,F,500,S
        sound,1950-01-01,M,100,N"""
    valuation = portmort.value(frame(rows), basis)
    assert valuation.remarks.set_index("note")[["rows", "pension"]].apply(tuple, axis=1).to_dict() == {
        "date_of_birth is not a possible date": (1, 300),
        "exact copy of an earlier row": (1, 100),
        "missing date_of_birth": (1, 200),
        "missing or unknown gender": (1, 400),
        "no amount": (1, 0),
        "region 'Atlantis' is unknown to the model, so valued as the baseline": (1, 100),
        "no region, so valued as the baseline": (1, 100),
        f"under {basis.rates.query('not extrapolated')['age'].min()}, where the model has no deaths": (1, 500),
    }
    members = valuation.members
    assert members["reserve"].notna().tolist() == [True] * 4 + [False] * 4 + [True, False]
    assert members["reserve"][:4].nunique() == 1
    assert members["note"].isna().tolist() == [True] * 2 + [False] * 8
    assert "Not valued: 1 row with pensions of 400 a year: missing or unknown gender." in valuation.cautions


def test_a_column_that_the_basis_depends_on_is_asked_for(basis):
    with pytest.raises(portmort.PortmortError, match="depends on amount"):
        portmort.value(pd.DataFrame({"date_of_birth": ["1950-01-01"], "gender": "M"}), basis)
    with pytest.raises(portmort.PortmortError, match="no column for date_of_birth"):
        portmort.value(pd.DataFrame({"age": [70], "gender": "M", "amount": 1}), basis)


def test_a_table_needs_no_extract_and_text_stays_text(tmp_path, members):
    write_table(tmp_path / "table.csv")
    (tmp_path / "portmort.toml").write_text(
        '[portfolios.new]\nreference_tables = { all = "table.csv" }\ncolumns = { amount = "Annuity", status = "St" }\n'
        'date_format = "%Y%m%d"'
    )
    flags = ["value", members, "--portfolio", "new", "--date", "2025-05-13", "--out"]
    run = command(tmp_path, *flags, tmp_path / "out.csv", "--on", "table")
    assert "2 of 2 rows are valued, with pensions of 3,500 a year" in run.output
    assert "as published, with no improvement" in run.output
    written = pd.read_csv(tmp_path / "out.csv")
    assert list(written)[:6] == ["policy_id", "age", "q", "life_expectancy", "annuity_factor", "reserve"]
    assert written["policy_id"].tolist() == ["'=1+1", "B"]
    assert written["q"][0] == pytest.approx(pd.read_csv(tmp_path / "table.csv").set_index("age")["q"][75])

    assert command(tmp_path, *flags, tmp_path / "out.xlsx").exit_code == 0
    cells = openpyxl.load_workbook(tmp_path / "out.xlsx")["values"][2]
    assert (cells[0].value, cells[0].data_type, cells[5].value) == ("=1+1", "s", pytest.approx(written["reserve"][0]))
    for further, words in [
        ([tmp_path / "out.csv", "--on", "model"], "has no results"),
        ([tmp_path / "out.csv", "--on", "tabel"], "Did you mean 'table'"),
        ([tmp_path / "out.txt"], "must end in .csv or .xlsx"),
        ([members], "the members' own file"),
    ]:
        run = command(tmp_path, *flags, *further)
        assert (run.exit_code, words in run.output) == (2, True), run.output


@pytest.mark.parametrize("on", ["model", "table", "credibility"])
def test_the_command_gives_the_pipelines_reserve(finished, tmp_path, on):
    home, out = finished[0], tmp_path / "out.csv"
    extract = home / "inbox/scheme/export 2021-01-01.csv"
    assert command(home, "value", extract, "--on", on, "--out", out).exit_code == 0
    reserve = (
        result_table(home, LATER, "valuations").query("group == 'all' and basis == @on")["in_force_reserve"].item()
    )
    assert pd.read_csv(out)["reserve"].sum() == pytest.approx(reserve, rel=2e-4)


def test_what_ifs_need_no_rerun_and_agree_with_a_plain_sum(tmp_path, members):
    write_table(tmp_path / "table.csv", lambda age: 0.05 + 0 * age)
    (tmp_path / "portmort.toml").write_text(
        '[defaults]\nreference_tables = { all = "table.csv" }\nprior_percentage = 90'
    )
    flags = ["--discount-rate", "0.02", "--percentage", "80", "--cash-flows", tmp_path / "flows.csv"]
    run = command(tmp_path, "value", members, "--date", "2025-05-13", "--out", tmp_path / "out.csv", *flags)
    values, flows, hazard = pd.read_csv(tmp_path / "out.csv"), pd.read_csv(tmp_path / "flows.csv"), 0.05 * 0.9 * 0.8

    def total(hazard):
        return values["amount"] @ -np.expm1(-(force := hazard + np.log(1.02)) * (120 - values["age"])) / force

    assert values["reserve"].sum() == pytest.approx(total(hazard), rel=1e-6)
    shown = re.search(r"Reserve: ([\d,]+) \(([\d,]+) to ([\d,]+)\)", run.output).groups()
    expected = [total(hazard * np.exp(1.96 * 0.15 * side)) for side in (0, 1, -1)]
    assert [float(each.replace(",", "")) for each in shown] == pytest.approx(expected, rel=1e-3)
    assert flows["payments"][:30].tolist() == pytest.approx(3500 * -np.diff(np.exp(-hazard * np.arange(31))) / hazard)
    assert ((flows["low"] < flows["payments"]) & (flows["payments"] < flows["high"]))[:30].all()
    assert "discounted at 2.00% a year, with no future improvement" in " ".join(run.output.split())
    assert command(tmp_path, "value", members, "--percentage", "0.8").exit_code == 2


def test_a_what_if_improvement_replaces_only_the_future(tmp_path):
    table = {"file": write_table(tmp_path / "table.csv"), "base_year": 2000, "improvement": 0.02}
    member = pd.DataFrame({"date_of_birth": ["1955-01-01"]})
    usual, same, none = (
        portmort.value(member, date="2025-01-01", reference_tables={"all": table}, **each).members.iloc[0]
        for each in ({}, {"improvement": "2%"}, {"improvement": 0})
    )
    assert same["reserve"] == pytest.approx(usual["reserve"], rel=1e-4)
    assert none["reserve"] == pytest.approx(usual["period_reserve"], rel=1e-6)
    assert usual["reserve"] > 1.05 * none["reserve"]


def test_percentages_of_another_table_are_refused(home, members):
    write_table(home / "table.csv", multiple=2)
    run = command(home, "value", members, "--portfolio", "scheme", "--on", "credibility", "--out", home / "out.csv")
    assert (run.exit_code, "found for other reference_tables" in run.output) == (2, True)


@pytest.mark.parametrize("suffix", ["csv", "xml"])
def test_our_own_reader_loads_the_basis_back(finished, tmp_path, suffix):
    home, ages = finished[0], np.array([60, 75, 100])
    members = pd.DataFrame({"date_of_birth": [f"{2021 - age}-01-01" for age in ages]})
    published = {
        "basis_F": result_table(home, LATER, "basis").query("gender == 'F' and weighting == 'amounts'"),
        "basis_credibility_F": result_table(home, LATER, "table_rates").query(
            "basis == 'credibility' and group == 'F'"
        ),
    }
    for name, rates in published.items():
        file = shutil.copy(home / "results" / LATER / f"{name}.{suffix}", tmp_path)
        values = portmort.value(members, date="2021-01-01", reference_tables={"all": file}).members
        for column, tolerance in (("q", 1e-6), ("life_expectancy", 2e-4)):
            assert values[column].tolist() == pytest.approx(
                rates.set_index("age")[column][ages].tolist(), rel=tolerance
            )
