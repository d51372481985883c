import numpy as np
import pytest

from portmort_pipeline.basis.settings import BasisSettings
from portmort_pipeline.errors import SettingsError
from portmort_pipeline.options import parse_options


def table(folder, choice):
    return parse_options(BasisSettings, {"reference_tables": {"M": choice}}, folder=folder).reference_table("M")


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
    ["Age;qx\n60;0,01\n61;0,02\n62;0,03\n63;1", "60,0.01\r\n61,0.02\r\n62,0.03", "\ufeffq,x\n.03,62\n.02,61\n.01,60"],
)
def test_forms_of_csv(tmp_path, text):
    (tmp_path / "t.csv").write_text(text, "utf-8")
    read = table(tmp_path, {"file": "t.csv", "age_offset": 0.5})
    assert read.q.tolist() == [0.01, 0.02, 0.03]
    assert np.diff(read.cumulative_hazard(np.array([61.5, 62.5]))) == pytest.approx(-np.log(0.98))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("age,q\n60,10.2\n61,11\n62,12", "per mille"),
        ("age,q\n60,.01\n62,.02\n63,.03", "none missing"),
        ("age,q\n60,.01\n60,.02\n61,.03\n62,.04", "more than once"),
        ("age,q\n60,1%\n61,2%\n62,3%", "not a number"),
        ("age,q\n60,0,01\n61,0,02\n62,0,03", "differ in length"),
        ("age,male,female\n60,.01,.01", "headed 'q'"),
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
