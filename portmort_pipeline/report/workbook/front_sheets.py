"""The sheets that the workbook opens on, with headings for people."""

from typing import Any

import pandas as pd
import xlsxwriter

from portmort_pipeline.findings import (
    Figure,
)
from portmort_pipeline.report.answers.basis import basis_and_reserve
from portmort_pipeline.report.headline_basis import HeadlineBasis, group_name
from portmort_pipeline.report.key_figures import key_figures
from portmort_pipeline.report.results import Results
from portmort_pipeline.report.workbook.looks import HEADING, LINE_HEIGHT, TITLE, cautions_on, mark_sheet, write_column
from portmort_pipeline.tables import INFO

_FORMATS = {"count": "#,##0", "money": "#,##0", "share": "0.0%", "years": "0.0"}
_PROSE = {"text_wrap": True, "valign": "top"}
_WARNED = {"bg_color": "#fff4e0"}
_LETTERS_A_LINE = 100  # of the cells that prose is merged across
_RATES = {
    "q": ("Chance of dying within a year (q)", "0.00000"),
    "life_expectancy": ("Life expectancy", "0.00"),
    "annuity_factor": ("Annuity factor", "0.00"),
}
_DIMENSIONS = {"age_band": "Age", "year": "Year", "gender": "Gender", "amount_band": "Size of pension"}
_BY_LIVES = {
    "exposure": "Exposure in years",
    "deaths": "Deaths",
    "expected_on_table": "Expected deaths on the table",
    "expected_on_model": "Expected deaths on the model",
}
_BY_AMOUNTS = {
    "pension_exposure": "Exposure by pension",
    "pension_of_deaths": "Deaths by pension",
    "pension_expected_on_table": "Expected by pension on the table",
    "pension_expected_on_model": "Expected by pension on the model",
}


def write_answers(book: xlsxwriter.Workbook, results: Results) -> None:
    sheet, line = _page(book, "Answers"), 2
    sheet.set_column(0, 0, 44)
    sheet.set_column(1, 3, 17)
    sheet.set_column(4, 4, 50)
    sheet.write_string(0, 0, f"{results.key.portfolio}, extract of {results.extract_date}", book.add_format(TITLE))
    if figures := key_figures(results):
        sheet.write_string(line, 0, "Figure", book.add_format(HEADING))
        sheet.write_row(line, 1, ["Value", "95% from", "95% to"], book.add_format(HEADING | {"align": "right"}))
        for line, figure in enumerate(figures.values(), start=3):
            sheet.write_string(line, 0, results.money.heading(figure.label) if figure.unit == "money" else figure.label)
            style = book.add_format({"num_format": _FORMATS[figure.unit]} | (_WARNED if figure.marked else {}))
            sheet.write_row(line, 1, [figure.value, figure.low, figure.high], style)
            if remarks := [
                each for each in (figure.note, "Treat with care: see the answers below" * figure.marked) if each
            ]:
                sheet.write_string(line, 4, ". ".join(remarks) + ".", book.add_format({"indent": 1}))
        line += 2
    for place, row in enumerate(results["headline"].to_dict("records"), start=line):
        look = _PROSE | {"top": 4} | ({} if row["level"] == INFO else _WARNED)
        sheet.write_string(place, 0, row["question"], book.add_format(look | {"bold": True}))
        _write_prose(sheet, place, (1, 4), row["answer"], book.add_format(look))


def write_basis(book: xlsxwriter.Workbook, results: Results) -> None:
    if (basis := HeadlineBasis.of(results)) is None:
        return
    sheet, cautions = _page(book, "Basis by age"), cautions_on(results, basis.figures)
    groups = list(basis.rates.groupby("group", sort=False))
    sheet.set_column(0, 0, 8)
    sheet.set_column(1, max(len(_RATES) * len(groups), 6), 16)
    sheet.write_string(
        0, 0, "The basis, by exact age" + ", weighted by pension" * basis.in_money, book.add_format(TITLE)
    )
    _write_prose(sheet, 1, (0, 6), basis_and_reserve(results).words, book.add_format(_PROSE))
    if cautions:
        _write_prose(sheet, 2, (0, 6), " ".join(["Treat with care.", *cautions]), book.add_format(_PROSE | _WARNED))

    heading, ages = book.add_format(HEADING | {"text_wrap": True, "align": "right"}), sorted(set(basis.rates["age"]))
    sheet.set_row(4, 3 * LINE_HEIGHT)
    sheet.write_string(4, 0, "Age", heading)
    sheet.write_column(5, 0, ages)
    sheet.freeze_panes(5, 1)
    columns = [(str(group), rows.set_index("age").reindex(ages), name) for group, rows in groups for name in _RATES]
    for place, (group, rows, name) in enumerate(columns, start=1):
        title, number_format = _RATES[name]
        sheet.write_string(4, place, f"{title}, {group_name(group)}", heading)
        sheet.write_column(5, place, _numbers(rows[name]), book.add_format({"num_format": number_format}))


def write_pivot_data(book: xlsxwriter.Workbook, results: Results) -> None:
    """One block from the first cell, so that Insert > PivotTable takes it whole."""
    if (cells := results["experience_cells"].dropna(axis=1, how="all")).empty:
        return
    money = results.money
    labels = _DIMENSIONS | {"amount_band": money.heading(_DIMENSIONS["amount_band"])}
    labels |= {name: f"Factor: {name.removeprefix('factor:')}" for name in cells.filter(regex="^factor:").columns}
    if cells["has_table"].nunique() > 1:
        cells, labels["has_table"] = (
            cells.assign(has_table=cells["has_table"].map({True: "yes", False: "no"})),
            "Has a table",
        )
    sums = _BY_LIVES | {name: money.heading(words) for name, words in _BY_AMOUNTS.items()}
    headings = {name: words for name, words in (labels | sums).items() if name in cells}

    sheet = book.add_worksheet("Pivot data")
    sheet.set_row(0, 3 * LINE_HEIGHT)
    sheet.freeze_panes(1, 0)
    sheet.autofilter(0, 0, len(cells), len(headings) - 1)
    for place, (name, words) in enumerate(headings.items()):
        look = HEADING | _PROSE | {"align": "right" if name in sums else "left"}
        sheet.write_string(0, place, words, book.add_format(look))
        whole = name == "deaths" or name in _BY_AMOUNTS
        style = book.add_format({"num_format": "@" if name not in sums else "#,##0" if whole else "#,##0.00"})
        sheet.set_column(place, place, 16 if name in sums else 18, style)
        write_column(sheet, place, cells[name].tolist(), style)
    mark_sheet(sheet, len(cells), cautions_on(results, [Figure.AE_BY_LIVES, Figure.AE_BY_AMOUNTS]))


def _page(book: xlsxwriter.Workbook, name: str) -> Any:
    sheet = book.add_worksheet(name)
    sheet.hide_gridlines(2)
    sheet.fit_to_pages(1, 0)
    return sheet


def _write_prose(sheet: Any, line: int, columns: tuple[int, int], text: str, style: Any) -> None:
    """Excel does not fit a merged row to its text."""
    sheet.merge_range(line, columns[0], line, columns[1], "", style)
    sheet.write_string(line, columns[0], text, style)
    sheet.set_row(line, LINE_HEIGHT * (1.3 + len(text) // _LETTERS_A_LINE))


def _numbers(column: pd.Series) -> list[float | None]:
    return [None if pd.isna(each) else each for each in column.tolist()]
