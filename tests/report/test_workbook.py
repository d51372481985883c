"""results.xlsx, and the cells that it gives for a pivot table."""

import io
from datetime import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlsxwriter

import portmort_pipeline as portmort
from portmort_pipeline.basis.actual_expected import POOLED, Cube, experience_cells
from portmort_pipeline.report.workbook import workbook, write_column
from tests.builders import answer_to, lives_of, result_table
from tests.homes import LATER
from tests.pages import only_row, results_with


@pytest.fixture(scope="module")
def book(finished):
    return openpyxl.load_workbook(finished[0] / "results" / LATER / "results.xlsx")


def test_it_has_real_dates_and_numbers_and_no_formula(finished, book):
    assert [row[0].value for row in book["About"].iter_rows(min_row=5)] == book.sheetnames[4:]
    last_week, stored = list(book["excess"].values)[-1], result_table(finished[0], LATER, "excess").iloc[-1]
    assert last_week[2:5] == (datetime(2020, 12, 31), stored["reported"], pytest.approx(stored["estimated"]))
    cells = [cell for sheet in book for row in sheet for cell in row]
    assert {cell.data_type for cell in cells if cell.value == "=south"} == {"s"}
    assert not [cell for cell in cells if cell.data_type == "f"]


def test_it_opens_on_the_answers_and_the_basis(finished, book):
    assert (book.active.title, book.sheetnames[:4]) == ("Answers", ["Answers", "Basis by age", "Pivot data", "About"])
    answers = {row[0]: row[1:4] for row in book["Answers"].values}
    valuation = only_row(finished[0], LATER, "valuations", "headline and group == 'all'")
    assert answers["Reserve"] == pytest.approx([valuation[name] for name in ("reserve", "low", "high")])
    assert answers["Where does mortality stand?"][0] == answer_to(finished[0], LATER, "mortality stand")
    headings, *rows = list(book["Basis by age"].values)[4:]
    rate = only_row(finished[0], LATER, "table_rates", "age == 80 and group == 'F' and basis == 'credibility'")
    by_age = pd.DataFrame(rows, columns=headings).set_index("Age")
    assert by_age.loc[80, "Chance of dying within a year (q), women"] == pytest.approx(rate["q"])


@pytest.mark.parametrize(
    ("weighting", "columns"),
    [
        ("lives", ["Exposure in years", "Deaths", "Expected deaths on the table"]),
        ("amounts", ["Exposure by pension", "Deaths by pension", "Expected by pension on the table"]),
    ],
)
def test_a_pivot_gives_the_published_totals(finished, book, weighting, columns):
    headings, *rows = book["Pivot data"].values
    cells = pd.DataFrame(rows, columns=headings)
    assert headings[:5] == ("Age", "Year", "Gender", "Size of pension", "Factor: region")
    published = result_table(finished[0], LATER, "actual_expected")
    published = published.query("against == 'reference' and weighting == @weighting").set_index(["dimension", "cell"])
    sums = published[["exposure", "actual", "expected"]]
    assert cells[columns].sum().tolist() == pytest.approx(sums.loc["all"].iloc[0].tolist(), rel=1e-6)
    by_year = cells.groupby("Year")[columns[0]].sum().drop(POOLED, errors="ignore")
    assert by_year.tolist() == pytest.approx(sums.loc["year", "exposure"].tolist(), rel=0.01)


def test_a_cells_exposure_is_that_of_a_plain_count_of_days(small_extract):
    lives = lives_of(small_extract.drop(columns="amount"))
    cells, spells = portmort.mortality_basis(lives).experience_cells, lives.spells.query("gender == 'F'")
    days = pd.date_range("2018-01-01", "2018-12-31").to_numpy()[:, None]
    born, entered, left = (spells[name] for name in ("date_of_birth", "entry_date", "exit_date"))
    at_80, at_85 = ((born + pd.DateOffset(years=age)).to_numpy() for age in (80, 85))
    counted = (days >= np.maximum(entered.to_numpy(), at_80)) & (days < np.minimum(left.to_numpy(), at_85))
    (exposure,) = cells.query("age_band == '80-84' and year == '2018' and gender == 'F'")["exposure"]
    assert exposure == pytest.approx(counted.sum() / 365, rel=2e-3)


@pytest.mark.parametrize("seed", range(20))
def test_no_row_describes_fewer_than_five_lives(seed):
    """Each life is in one cell for one year, so a row's exposure counts its lives."""
    random = np.random.default_rng(seed)
    lives = np.r_[6, random.integers(1, 8, 11)]
    codes = dict(zip(["age_band", "year", "gender"], np.unravel_index(np.arange(12), (3, 2, 2)), strict=True))
    sums = {("model", "lives"): {"exposure": lives * 1.0, "actual": np.ones(12), "expected": lives / 10}}
    visits = np.repeat(np.arange(12), lives), np.arange(lives.sum())
    cells = experience_cells(Cube(dict.fromkeys(codes, "abc"), codes, np.zeros(12, bool), sums, visits))
    assert (cells["exposure"].min() >= 5, cells["exposure"].sum(), cells["deaths"].sum()) == (True, lives.sum(), 12)
    assert (cells["year"] != POOLED).sum() >= (lives >= 5).sum() - 1


def test_every_kind_of_cell_reads_back_as_it_was_given():
    texts = ["=1+1", " <a> & 'b' ", "two\nlines", "{=A1}", "https://example.com", "", None]
    numbers = [0.25, -1e-300, 2**40, 0, float("nan"), float("inf"), None]
    with xlsxwriter.Workbook(content := io.BytesIO(), {"in_memory": True}) as book:
        sheet = book.add_worksheet()
        for place, cells in enumerate([texts, numbers, [True, False]]):
            write_column(sheet, place, cells, None)
    read = list(openpyxl.load_workbook(content).active.iter_cols(min_row=2, max_row=8))
    assert [[cell.value for cell in cells] for cells in read] == [
        texts,
        [*numbers[:4], None, None, None],
        [True, False, *[None] * 5],
    ]
    assert {cell.data_type for cell in read[0][:5]} == {"s"}


def test_a_table_with_no_rows_to_show_has_no_sheet(finished):
    levels = result_table(finished[0], LATER, "time_level").query("model == 'spline_penalised'")
    sheets = openpyxl.load_workbook(io.BytesIO(workbook(results_with(finished[0], time_level=levels)))).sheetnames
    assert (len(levels) > 0, "time_level" in sheets, "cash_flows" in sheets) == (True, False, True)
