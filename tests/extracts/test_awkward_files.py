"""Each small file of a kind that is easily misread gives its right result. Those of dates are in test_misreads."""

import pytest

import portmort_pipeline as portmort
from portmort_pipeline.errors import ExtractError, SettingsError
from tests.builders import man_of_65

# A table leaves the hazard within each year open. Constant and linear forms give annuities 0.1% to 0.2% apart.
WITHIN_YEARS_OF_AGE = 5e-4


def read(real_data, name):
    (path,) = real_data.glob(f"awkward/{name}*")
    return portmort.read_extract(path, extract_date="2025-01-01")


def value(real_data, name, **settings):
    (path,) = real_data.glob(f"awkward/members_{name}.*")
    tables = {"all": real_data / "tables/Pri2012_retiree_male.xml"}
    return portmort.value(path, on="table", date="2025-01-01", discount_rate=0.03, reference_tables=tables, **settings)


def test_a_1904_workbook_of_excel_2013(real_data):
    first = read(real_data, "epoch_1904").records.iloc[0]
    assert [str(first[name].date()) for name in ("date_of_birth", "end_date")] == ["1940-02-03", "2020-03-14"]


@pytest.mark.parametrize(
    ("name", "reject"),
    [
        ("formula_error", ["A1", "date_of_death is a spreadsheet's error"]),
        ("deceased_flag_no_date", ["K2", "dead or ceased, with no end_date"]),
    ],
)
def test_a_death_with_no_date_is_rejected_as_a_death(real_data, name, reject):
    result = portmort.validate(read(real_data, name))
    assert result.rejects[["policy_id", "reason"]].to_numpy().tolist() == [reject]
    assert result.reconciliation["deaths"].tolist() == [2, 1, 1]


def test_a_hidden_sheet_is_named_and_not_read(real_data):
    extract = read(real_data, "hidden_sheet")
    assert extract.records["policy_id"].tolist() == [f"A{number}" for number in range(6)]
    assert extract.records.query("status == 'dead'")["policy_id"].tolist() == ["A0", "A3"]
    assert "Scratch (hidden)" in extract.notes[0]


def test_an_accounting_zero(real_data):
    policies = portmort.validate(read(real_data, "accounting_zero")).policies
    assert policies[["amount", "status"]].to_numpy().tolist() == [[1250, "alive"], [0, "dead"], [950, "alive"]]


@pytest.mark.parametrize(("name", "reserve"), [("frequency", 29_269), ("ended_but_alive", 9_589)])
def test_reserves(real_data, name, reserve):
    assert value(real_data, name).reserve == pytest.approx(reserve, rel=WITHIN_YEARS_OF_AGE)


def test_a_row_of_units_and_hidden_rows(real_data):
    monthly, filtered = (value(real_data, name) for name in ("units_row_monthly", "filtered_rows"))
    assert monthly.reserve == pytest.approx(12 * filtered.members["reserve"].sum())
    assert filtered.members["reserve"].notna().tolist() == [True] * 4
    assert "has 2 hidden rows" in " ".join(filtered.cautions)


def test_centenarians_are_not_infants(real_data):
    with pytest.raises(ExtractError, match="earliest_birth_year = 1923"):
        value(real_data, "two_digit_births")
    assert value(real_data, "two_digit_births", earliest_birth_year=1923).members["age"].round().tolist() == [
        102,
        75,
        100,
    ]


def test_tables_that_stop_early(real_data):
    assert man_of_65(real_data / "awkward/table_closed_at_85.csv").reserve == pytest.approx(
        13.871, rel=WITHIN_YEARS_OF_AGE
    )
    with pytest.raises(SettingsError, match="stop at age 80"):
        man_of_65(real_data / "tables/Pri2012_employee_male.xml")


def test_australias_negative_factors_are_improvements(real_data):
    table, scale = (real_data / f"tables/{name}_male.xml" for name in ("ALT2005", "ALT_improvement"))
    valuation = man_of_65({"file": table, "base_year": 2006, "improvement": scale})
    assert valuation.reserve == pytest.approx(16.403, rel=WITHIN_YEARS_OF_AGE)
    assert "is taken to improve it" in " ".join(valuation.cautions)
