import numpy as np
import pytest

from portmort_pipeline.basis.settings import BasisSettings
from portmort_pipeline.errors import SettingsError
from portmort_pipeline.options import parse_options
from tests.builders import man_of_65, write_table
from tests.writers import write_workbook


def table(folder, choice):
    return parse_options(BasisSettings, {"reference_tables": {"M": choice}}, folder=folder).reference_tables["M"].loaded


def test_the_hazard_gives_back_every_q_and_the_age_basis_is_labelled(real_data):
    read = table(real_data / "tables", "S1PMA.xml")
    assert (read.ages[0], read.ages[-1]) == (16, 119)
    assert 1 - np.exp(-np.diff(read.cumulative_hazard(np.arange(16, 121)))) == pytest.approx(read.q)
    assert read.q[70 - 16] == 0.01973
    assert "exact age" in read.age_basis
    assert "age last birthday" in read.age_basis


def test_a_file_of_several_tables_needs_a_choice(real_data):
    with pytest.raises(SettingsError, match=r"3 table.*2: .*Healthy Annuitant.*Choose one with 'table'"):
        table(real_data / "tables", "RP2014_male.xml")
    by_words, by_number = (
        table(real_data / "tables", {"file": "RP2014_male.xml", "table": choice}) for choice in ("healthy", 2)
    )
    assert by_words.ages[0] == 50
    assert by_words.q.tolist() == by_number.q.tolist()


def test_two_axes_need_a_year_and_survivors_become_q(real_data):
    with pytest.raises(SettingsError, match=r"two axes.*from 1900 to 2005 with 'year'"):
        table(real_data / "tables", "TGH05.xml")
    read = table(real_data / "tables", {"file": "TGH05.xml", "year": 1950})
    q = dict(zip(read.ages, read.q, strict=True))
    assert 0.003 < q[65] < 0.01
    assert 0.05 < q[90] < 0.15


@pytest.mark.parametrize(
    "text",
    [
        "Age;qx\n90;0,01\n91;0,02\n92;0,03\n93;1",
        "90,0.01\r\n91,0.02\r\n92,0.03",
        "\ufeffq,x\n.03,92\n.02,91\n.01,90",
        "age,q\n90,1%\n91,2%\n92+,3%",
        "sep=;\nA table, of 2016\n\n;Age x;;lx;qx;\n;;;;a year;\n;90;;100;1E-2;\n;91;;99;0.02;\n;92;;97;0.03;\nNote 1",
        "Age\tAny name\n90\t0.01\n91\t0.02\n92\t0.03",
    ],
)
def test_forms_of_csv(tmp_path, text):
    (tmp_path / "t.csv").write_text(text, "utf-8")
    read = table(tmp_path, {"file": "t.csv", "age_offset": 0.5})
    assert read.q[read.ages < read.continued_from].tolist() == [0.01, 0.02, 0.03]
    assert np.diff(read.cumulative_hazard(np.array([91.5, 92.5]))) == pytest.approx(-np.log(0.98))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("age,q\n60,10.2\n61,11\n62,12", "per mille"),
        ("age,q\n60,.01\n62,.02\n63,.03", "none missing"),
        ("age,q\n60,.01\n60,.02\n61,.03\n62,.04", "more than once"),
        ("age,q\n60,.01\n61,low\n62,.03", "not a number"),
        ("age,q\n60,.01\n61,.02\n62,.03\nsixty-three,.04", "not a whole age"),
        ("age,q\n78,.01\n79,.02\n80,.03\n81,1", "stop at age 80"),
        ("age,mx\n90,.01\n91,.02\n92,.03", "headed 'q'"),
        ("age,q\n60,0,01\n61,0,02\n62,0,03", "differ in length"),
        ("age,male,female\n60,.01,.01", "1: male; 2: female.*Choose one"),
        ("", "headed 'age'"),
        ("<XTbML><Table>", "not sound XML"),
        ('<!DOCTYPE x [<!ENTITY a "b">]><XTbML>&a;</XTbML>', "not sound XML"),
        (None, "no such file"),
    ],
)
def test_a_bad_table_is_refused_with_its_name_and_the_cause(tmp_path, text, message):
    if text is not None:
        (tmp_path / "t.csv").write_text(text)
    with pytest.raises(SettingsError, match=rf"reference_tables.M.*t\.csv.*{message}"):
        table(tmp_path, "t.csv")


@pytest.mark.parametrize("choice", ["IML92.xml", {"file": "IML92.xml", "table": 2}])
def test_a_select_and_ultimate_file_gives_its_ultimate_rates(real_data, choice):
    read = table(real_data / "tables", choice)
    assert (read.ages[0], read.q[0], read.q[2]) == (18, 0.000582, 0.000573)
    with pytest.raises(SettingsError, match="Age and Duration"):
        table(real_data / "tables", {"file": "IML92.xml", "table": 1})


@pytest.mark.parametrize(
    "choice",
    [
        {"file": "not_mortality_lapse.xml", "table": 4},
        {"file": "not_mortality_remarriage.xml", "table": 2},
        {"file": "MP2014_male.xml", "year": 2015},
    ],
)
def test_other_published_rates_are_refused(real_data, choice):
    with pytest.raises(SettingsError, match="not rates of mortality"):
        table(real_data / "tables", choice)


@pytest.mark.parametrize("values", [np.linspace(0.02, 0.001, 50), np.linspace(0.8, 0.99, 50)])
def test_rates_without_the_shape_of_mortality_are_refused_whatever_they_are_called(tmp_path, values):
    (tmp_path / "t.csv").write_text("age,q\n" + "".join(f"{age},{q}\n" for age, q in enumerate(values, start=50)))
    with pytest.raises(SettingsError, match="of mortality"):
        table(tmp_path, "t.csv")


@pytest.mark.parametrize("name", ["S1PMA.xml", "S1PFA.xml", "Pri2012_retiree_male.xml", "ALT2005_male.xml"])
def test_a_table_cut_at_85_is_continued_close_to_its_own_rates(real_data, tmp_path, name):
    """A flat tail would add about 5% to the annuity."""
    whole = table(real_data / "tables", name).rates()
    whole.query("age < 85")[["age", "q"]].to_csv(tmp_path / "cut.csv", index=False)
    cut, full = (man_of_65(each) for each in (tmp_path / "cut.csv", real_data / "tables" / name))
    assert cut.reserve == pytest.approx(full.reserve, rel=0.01)
    assert "continued along its curve from age 85" in cut.finding


def test_calendar_years_are_not_taken_for_years_of_birth(real_data):
    file = real_data / "tables/SSA_by_calendar_year_male.xml"
    with pytest.raises(SettingsError, match="Choose a calendar year from 1900 to 2007"):
        man_of_65(file)
    assert "not of those born in it" in " ".join(man_of_65({"file": file, "year": 1950}).cautions)
    period, projected = (
        table(file.parent, {"file": file, "year": 2007} | each) for each in ({}, {"improvement": 0.01})
    )
    assert projected.at(2017).q[65] == pytest.approx(period.q[65] * 0.99**10)


def test_a_table_or_scale_of_the_other_gender_is_remarked_on(real_data):
    def remarks(name, **more):
        return [each for each in man_of_65({"file": real_data / "tables" / name} | more).cautions if "women" in each]

    assert (len(remarks("S1PFA.xml")), remarks("S1PMA.xml")) == (1, [])
    assert "MP-2014" in remarks("S1PMA.xml", base_year=2014, improvement=real_data / "tables/MP2014_female.xml")[0]


@pytest.mark.parametrize("name", ["not_mortality_lapse.xml", "not_mortality_remarriage.xml"])
def test_other_published_rates_are_no_scale(real_data, name):
    with pytest.raises(SettingsError, match="not rates of improvement"):
        man_of_65(real_data / "tables/S1PMA.xml", improvement={"file": real_data / "tables" / name, "table": 2})


@pytest.mark.parametrize("kind", ["xlsx", "xls"])
def test_tables_and_scales_come_from_workbooks(tmp_path, kind):
    q = {age: 0.00001 * 1.1**age for age in range(50, 110)}
    sheets = {
        "Notes": [["Issue", 2], ["All rights reserved"]],
        "Rates": [["Pensioners"], [], ["", "Age x", "Male", "Female"], *(["", x, q[x], q[x] / 2] for x in q)],
    }
    file = write_workbook(tmp_path / f"tables.{kind}", sheets)
    rows = [["Scale"], ["", 2025, "2026 and later"], ["≤ 60", 0.01, 0.02], [61, 0.01, 0.02], ["62+", 0.01, 0.03]]
    scale = write_workbook(tmp_path / f"scale.{kind}", {"Sheet": rows})
    read = table(tmp_path, {"file": file, "table": "male", "base_year": 2024, "improvement": scale})
    assert (read.gender, read.q[:60].tolist()) == ("M", pytest.approx(list(q.values()), rel=1e-12))
    assert read.at(2028).q[20] == pytest.approx(q[70] * 0.99 * 0.97**3)


def test_a_csv_of_survivors_becomes_q(tmp_path):
    (tmp_path / "t.csv").write_text("Age,lx\n90,1\n91,0.99\n92,0.9702\n93,0.941094")
    assert table(tmp_path, "t.csv").q[:3].tolist() == pytest.approx([0.01, 0.02, 0.03], rel=1e-12)


def test_tables_side_by_side_are_chosen_by_the_row_above(tmp_path):
    (tmp_path / "t.csv").write_text("Males,,Females,\nAge,qx,Age,qx\n90,.2,90,.1\n91,.3,91,.2\n92,.4,92,.3")
    assert table(tmp_path, {"file": "t.csv", "table": "females"}).q[:3].tolist() == [0.1, 0.2, 0.3]


@pytest.mark.parametrize(("given", "multiple"), [({}, 0.98**10), ({"worsening": True}, 1.02**10)])
def test_a_scale_that_is_negative_throughout_improves_unless_it_is_meant_to_worsen(tmp_path, given, multiple):
    (tmp_path / "scale.csv").write_text("age,rate\n60,-2%\n61,-2%\n")
    choice = {"file": write_table(tmp_path / "t.csv"), "base_year": 2010}
    read = table(tmp_path, choice | {"improvement": {"file": "scale.csv"} | given})
    assert read.at(2020).q[30] == pytest.approx(read.q[30] * multiple)
