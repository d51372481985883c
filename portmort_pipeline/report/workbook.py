"""results.xlsx: sheets for people, a list of the rest, and a sheet for each main table under its own name."""

import io
import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xlsxwriter

from portmort_pipeline.analysis.ranking import MARKED, WITHHELD
from portmort_pipeline.dates import Floats
from portmort_pipeline.findings import Figure
from portmort_pipeline.models.hazard_series import ALL_LIVES
from portmort_pipeline.models.terms.spec import HISTORY_SPLINE
from portmort_pipeline.report.answers import basis_and_reserve
from portmort_pipeline.report.blocks import ORANGE
from portmort_pipeline.report.key_figures import OF_PROFIT, HeadlineBasis, group_name, key_figures
from portmort_pipeline.report.results import Results, reasons
from portmort_pipeline.tables import INFO, TABLES

LINE_HEIGHT = 15
HEADING, TITLE = {"bold": True, "bottom": 1}, {"bold": True, "font_size": 14}
_SHORT_TABLE_ROWS = 30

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

# With the figures that each shows.
_SHEETS: dict[str, list[Figure]] = {
    **{name: [] for name in ("headline", "checks", "notes", "reconciliation", "rejects", "frequent_values")},
    "valuation_basis": [Figure.CREDIBILITY],
    **{name: [Figure.AE_BY_LIVES, *OF_PROFIT] for name in ("experience", "mortality_profit")},
    **{name: [Figure.AE_BY_LIVES] for name in ("drift", "drift_power")},
    "tracing_totals": [Figure.NOWCAST],
    "nowcast": [Figure.NOWCAST],
    "unreported": [Figure.NOWCAST, Figure.UNREPORTED_PENSION],
    "notifications": [Figure.NOWCAST],
    **{name: [Figure.EXCESS] for name in ("standing", "standing_year", "excess", "excess_peaks", "population")},
    "hazard": [Figure.HAZARD],
    "adjusted_hazard": [Figure.NOWCAST],
    **{
        name: [Figure.DELAY]
        for name in ("delay_summary", "reporting_delay", "backlogs", "group_delays", "backtest_summary", "backtest")
    },
    **{name: [Figure.MODELS] for name in ("models", "factor_search", "parameters", "residual_tests")},
    **{name: [Figure.IMPROVEMENTS] for name in ("time_level", "improvements")},
    **{name: [Figure.AE_BY_LIVES, Figure.AE_BY_AMOUNTS] for name in ("actual_expected", "actual_expected_two_way")},
    "basis": [Figure.BASIS],
    **{name: [Figure.RESERVE] for name in ("reserves", "mis_estimation")},
    "equivalent_reserve": [Figure.BASIS, Figure.RESERVE],
    **{name: [Figure.CREDIBILITY] for name in ("credibility", "table_rates", "survival")},
    **{name: [Figure.CREDIBILITY] for name in ("reserve_movement", "cash_flows")},
    "valuations": [Figure.CREDIBILITY, Figure.RESERVE],
    **{name: [] for name in ("concentration", "study", "reliability")},
}
_MOST_ROWS, _WIDEST_TEXT = 20_000, 110
_DAY_ZERO, _FIRST_DATE = np.datetime64("1899-12-30"), np.datetime64("1900-03-01")  # Excel has none earlier
_PERCENTAGES = re.compile(
    "share|ratio|rate|error$|bias|coverage|change|revealed|interval_score|against_(normal|worst)|fall|within|population|implied|survival|on_basis"
)
_TABLES_OF_SHARES: tuple[str, ...] = (
    "improvements",
    "actual_expected",
    "actual_expected_two_way",
    "reporting_delay",
    "standing",
)
_TABLES_OF_SHARES += ("standing_year", "experience", "population", "survival")
_SIX_PLACES = re.compile("hazard|^q$|p_value|estimate$|std_error")


def workbook(results: Results) -> bytes:
    book = xlsxwriter.Workbook(content := io.BytesIO(), {"in_memory": True})
    write_answers(book, results)
    write_basis(book, results)
    write_pivot_data(book, results)
    about = book.add_worksheet("About")
    about.write_string(0, 0, f"{results.key.portfolio}, extract of {results.extract_date}", book.add_format(TITLE))
    currency = f" Money is in {results.money.currency}." if results.money.currency else ""
    about.write_string(1, 0, f"Hazards are yearly rates. Columns named low and high are 95% intervals.{currency}")
    about.write_row(3, 0, ["Sheet", "What it holds", "Cautions"], book.add_format(HEADING))
    for place, width in enumerate((26, 105, 60)):
        about.set_column(place, place, width)
    for line, (name, description, cautions) in enumerate(write_table_sheets(book, results), start=4):
        about.write_url(line, 0, f"internal:{name}!A1", string=name)
        about.write_string(line, 1, description)
        about.write_string(line, 2, " ".join(cautions))
    book.close()
    return content.getvalue()


def cautions_on(results: Results, figures: Sequence[Figure]) -> list[str]:
    return [each for status in (WITHHELD, MARKED) for each in reasons(results["reliability"], figures, status)]


def mark_sheet(sheet: Any, rows: int, found: list[str]) -> None:
    """Give the sheet its cautions in a note and not in cells, which programs would read as data.

    It stays open beneath a short table.
    """
    if not found:
        return
    sheet.set_tab_color(ORANGE)
    text = "\n".join(["Treat with care.", *found])
    height = LINE_HEIGHT * 4 // 3 * (2 + sum(1 + len(reason) // 100 for reason in found))
    place = {"start_row": rows + 2 if rows <= _SHORT_TABLE_ROWS else 1, "start_col": 0, "width": 720, "height": height}
    sheet.write_comment(0, 0, text, place | {"visible": rows <= _SHORT_TABLE_ROWS, "author": "portmort"})


def write_column(sheet: Any, place: int, cells: Sequence[str | float | bool | None], style: Any) -> None:
    """Write the cells under the column's heading. Text is never taken for a formula, and Excel has no NaN."""
    for row, cell in enumerate(cells, start=1):
        if isinstance(cell, str):
            sheet.write_string(row, place, cell, style)
        elif isinstance(cell, bool):
            sheet.write_boolean(row, place, cell, style)
        elif cell is not None and math.isfinite(cell):
            sheet.write_number(row, place, cell, style)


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
                each
                for each in (figure.period, figure.note, "Treat with care: see the answers below" * figure.marked)
                if each
            ]:
                sheet.write_string(line, 4, ". ".join(remarks) + ".", book.add_format({"indent": 1}))
        line += 2
    for place, row in enumerate(results["headline"].to_dict("records"), start=line):
        properties = _PROSE | {"top": 4} | ({} if row["level"] == INFO else _WARNED)
        sheet.write_string(place, 0, row["question"], book.add_format(properties | {"bold": True}))
        _write_prose(sheet, place, (1, 4), row["answer"], book.add_format(properties))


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
    """Write one block from the first cell, so that Insert > PivotTable takes it whole."""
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
        properties = HEADING | _PROSE | {"align": "right" if name in sums else "left"}
        sheet.write_string(0, place, words, book.add_format(properties))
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


def write_table_sheets(book: xlsxwriter.Workbook, results: Results) -> list[tuple[str, str, list[str]]]:
    """Write the tables, and return each sheet's name, what it holds, and its cautions."""
    contents = []
    for name in [name for name in _SHEETS if len(results[name])]:
        table, selection = _selected(results, name)
        if table.empty:
            continue
        mark_sheet(_write_sheet(book, name, table), len(table), found := cautions_on(results, _SHEETS[name]))
        contents.append((name, f"{TABLES[name].description}. {selection}".strip(), found))
    return contents


def _selected(results: Results, name: str) -> tuple[pd.DataFrame, str]:
    """Return the rows to write, and what to say if they are not all of the table."""
    table = results[name]
    if name in ("hazard", "adjusted_hazard"):
        method = results.rows("nowcast", headline=True)["method"].max()
        table = results.rows(name, group=ALL_LIVES) if name == "hazard" else results.rows(name, method=method)
        return table.tail(3653), f"{'All lives' if name == 'hazard' else 'The headline method'}, for up to ten years."
    if name == "time_level":
        main = table[table["model"].isin([results.basis_model, "spline_auto", HISTORY_SPLINE])]
        return main.tail(_MOST_ROWS), "The main models only."
    if name == "rejects":  # a policy id is often a national id
        table = table.drop(columns="policy_id")
    if name == "reporting_delay":
        return table.head(730), "The first two years."
    return table.head(_MOST_ROWS), f"The first {_MOST_ROWS:,} of {len(table):,} rows." * (len(table) > _MOST_ROWS)


def _write_sheet(book: xlsxwriter.Workbook, name: str, table: pd.DataFrame) -> Any:
    sheet = book.add_worksheet(name)
    sheet.freeze_panes(1, 0)
    kinds = {column: kind for column, kind in TABLES[name].columns.items() if column in table}
    sheet.autofilter(0, 0, len(table), len(kinds) - 1)
    for place, (column, kind) in enumerate(kinds.items()):
        cells = _cells(table[column], kind)
        width, properties = _column_format(name, column, kind, cells)
        sheet.set_column(place, place, width, style := book.add_format(properties))
        sheet.write_string(0, place, column, book.add_format(properties | HEADING))
        for row, text in enumerate(cells, start=1) if properties.get("text_wrap") else ():
            if text:  # not every program fits rows to their text
                sheet.set_row(row, LINE_HEIGHT * (1 + len(text) // _WIDEST_TEXT))
        write_column(sheet, place, cells, style)
    return sheet


def _cells(column: pd.Series, kind: str) -> list[Any]:
    if kind != "date":
        values = column.to_numpy(object, copy=True)
        values[pd.isna(values)] = None
        return values.tolist()
    dates = column.to_numpy("datetime64[D]")
    cells = ((dates - _DAY_ZERO) / np.timedelta64(1, "D")).tolist()
    for row in np.flatnonzero(dates < _FIRST_DATE):
        cells[row] = str(dates[row])
    return cells


def _column_format(table: str, column: str, kind: str, cells: list[Any]) -> tuple[int, dict[str, object]]:
    """Return the width and the format. Numbers are indented, so that a filter's button does not hide their heading."""
    if kind == "text":
        width = min(max([len(column) + 5, *map(len, filter(None, cells))]) + 2, _WIDEST_TEXT)
        return width, {"num_format": "@", "valign": "top", "text_wrap": width == _WIDEST_TEXT}
    sizes = np.abs(np.array(cells if kind == "float" else [], dtype=float))
    sizes = sizes[np.isfinite(sizes)]
    properties = {
        "num_format": _number_format(table, column, kind, sizes),
        "valign": "top",
        "align": "right",
        "indent": 2,
    }
    return max(len(column) + 6, 21 if (sizes > 1e6).any() else 14), properties


def _number_format(table: str, column: str, kind: str, sizes: Floats) -> str:
    if kind != "float":
        return {"date": "yyyy-mm-dd", "int": "#,##0", "bool": '"TRUE";;"FALSE"'}[kind]
    of_a_share = column in ("low", "high", "std_error", "seasonal") and table in _TABLES_OF_SHARES
    if of_a_share or (_PERCENTAGES.search(column) and column != "std_error" and table != "reserve_movement"):
        return "0.00%"
    if _SIX_PLACES.search(column):
        return "0.000000"
    typical = np.median(sizes) if len(sizes) else 0
    return "#,##0" if typical > 1e5 else "#,##0.0" if typical > 30 else "#,##0.000"
