"""A sheet for each main table, under its own name and with its own columns, for programs as well as people."""

import re
from typing import Any

import numpy as np
import pandas as pd
import xlsxwriter

from portmort_pipeline.dates import Floats
from portmort_pipeline.findings import (
    Figure,
)
from portmort_pipeline.models.terms.spec import HISTORY_SPLINE
from portmort_pipeline.monitoring.hazard_series import ALL_LIVES
from portmort_pipeline.report.results import Results
from portmort_pipeline.report.workbook.looks import HEADING, LINE_HEIGHT, cautions_on, mark_sheet, write_column
from portmort_pipeline.tables import TABLES

# With the figures that each shows.
_SHEETS: dict[str, list[Figure]] = {
    **{name: [] for name in ("headline", "checks", "notes", "reconciliation", "rejects", "frequent_values")},
    "nowcast": [Figure.NOWCAST],
    "unreported": [Figure.NOWCAST, Figure.UNREPORTED_PENSION],
    "notifications": [Figure.NOWCAST],
    **{name: [Figure.EXCESS] for name in ("standing", "excess", "excess_peaks")},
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
    **{name: [Figure.CREDIBILITY] for name in ("credibility", "table_rates")},
    **{name: [Figure.CREDIBILITY] for name in ("reserve_movement", "cash_flows")},
    "valuations": [Figure.CREDIBILITY, Figure.RESERVE],
    **{name: [] for name in ("concentration", "study", "reliability")},
}
_MOST_ROWS, _WIDEST_TEXT = 20_000, 110
_DAY_ZERO, _FIRST_DATE = np.datetime64("1899-12-30"), np.datetime64("1900-03-01")  # Excel has none earlier
_PERCENTAGES = re.compile("share|ratio|rate|error$|bias|coverage|change|revealed|interval_score|against_(normal|worst)")
_TABLES_OF_SHARES = ("improvements", "actual_expected", "actual_expected_two_way", "reporting_delay", "standing")
_SIX_PLACES = re.compile("hazard|^q$|p_value|estimate$|std_error")


def write_table_sheets(book: xlsxwriter.Workbook, results: Results) -> list[tuple[str, str, list[str]]]:
    """Gives each sheet's name, what it holds, and its cautions."""
    contents = []
    for name in [name for name in _SHEETS if len(results[name])]:
        table, selection = _selected(results, name)
        if table.empty:
            continue
        mark_sheet(_write_sheet(book, name, table), len(table), found := cautions_on(results, _SHEETS[name]))
        contents.append((name, f"{TABLES[name].description}. {selection}".strip(), found))
    return contents


def _selected(results: Results, name: str) -> tuple[pd.DataFrame, str]:
    """The rows to write, and what to say if they are not all of the table."""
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
        width, look = _column_look(name, column, kind, cells)
        sheet.set_column(place, place, width, style := book.add_format(look))
        sheet.write_string(0, place, column, book.add_format(look | HEADING))
        for row, text in enumerate(cells, start=1) if look.get("text_wrap") else ():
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


def _column_look(table: str, column: str, kind: str, cells: list[Any]) -> tuple[int, dict[str, object]]:
    """The width and the format. Numbers are indented, so that a filter's button does not hide their heading."""
    if kind == "text":
        width = min(max([len(column) + 5, *map(len, filter(None, cells))]) + 2, _WIDEST_TEXT)
        return width, {"num_format": "@", "valign": "top", "text_wrap": width == _WIDEST_TEXT}
    sizes = np.abs(np.array(cells if kind == "float" else [], dtype=float))
    sizes = sizes[np.isfinite(sizes)]
    look = {"num_format": _number_format(table, column, kind, sizes), "valign": "top", "align": "right", "indent": 2}
    return max(len(column) + 6, 21 if (sizes > 1e6).any() else 14), look


def _number_format(table: str, column: str, kind: str, sizes: Floats) -> str:
    if kind != "float":
        return {"date": "yyyy-mm-dd", "int": "#,##0", "bool": '"TRUE";;"FALSE"'}[kind]
    of_a_share = column in ("low", "high", "std_error") and table in _TABLES_OF_SHARES
    if of_a_share or (_PERCENTAGES.search(column) and column != "std_error" and table != "reserve_movement"):
        return "0.00%"
    if _SIX_PLACES.search(column):
        return "0.000000"
    typical = np.median(sizes) if len(sizes) else 0
    return "#,##0" if typical > 1e5 else "#,##0.0" if typical > 30 else "#,##0.000"
