"""A sheet for each main table, under its own name and with its own columns, for programs as well as people."""

import re
from typing import Any

import pandas as pd
import xlsxwriter

from portmort_pipeline.cautions import Figure
from portmort_pipeline.models.terms.spec import HISTORY_SPLINE
from portmort_pipeline.monitoring.hazard_series import ALL_LIVES
from portmort_pipeline.report.results import Results
from portmort_pipeline.report.workbook.looks import HEADING, LINE_HEIGHT, cautions_on, mark_sheet
from portmort_pipeline.store.tables import TABLES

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
    **{name: [Figure.CREDIBILITY, Figure.RESERVE] for name in ("valuations", "reserve_movement")},
    **{name: [] for name in ("concentration", "study", "reliability")},
}
_MOST_ROWS, _WIDEST_TEXT = 20_000, 110
_PERCENTAGES = re.compile("share|ratio|rate|error$|bias|coverage|change|revealed|interval_score|against_(normal|worst)")
_TABLES_OF_SHARES = ("improvements", "actual_expected", "actual_expected_two_way", "reporting_delay", "standing")
_SIX_PLACES = re.compile("hazard|^q$|p_value|estimate$|std_error")


def write_table_sheets(book: xlsxwriter.Workbook, results: Results) -> list[tuple[str, str, list[str]]]:
    """Gives each sheet's name, what it holds, and its cautions."""
    contents = []
    for name in [name for name in _SHEETS if len(results[name])]:
        table, selection = _selected(results, name)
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
    if name == "reporting_delay":
        return table.head(730), "The first two years."
    return table.head(_MOST_ROWS), f"The first {_MOST_ROWS:,} of {len(table):,} rows." * (len(table) > _MOST_ROWS)


def _write_sheet(book: xlsxwriter.Workbook, name: str, table: pd.DataFrame) -> Any:
    sheet = book.add_worksheet(name)
    sheet.freeze_panes(1, 0)
    kinds = {column: kind for column, kind in TABLES[name].columns.items() if column in table}
    sheet.autofilter(0, 0, len(table), len(kinds) - 1)
    for place, (column, kind) in enumerate(kinds.items()):
        values: pd.Series[Any] = (
            table[column].reset_index(drop=True).replace([float("inf"), float("-inf")], None).dropna()
        )
        width, look = _column_look(name, column, kind, values)
        style = book.add_format(look)
        sheet.set_column(place, place, width, style)
        sheet.write_string(0, place, column, book.add_format(look | HEADING))
        if look.get("text_wrap"):  # not every program fits rows to their text
            for row, length in zip(values.index, values.str.len(), strict=True):
                sheet.set_row(row + 1, LINE_HEIGHT * (1 + length // _WIDEST_TEXT))
        write = {"text": sheet.write_string, "bool": sheet.write_boolean}.get(kind, sheet.write_number)
        if kind == "date" and len(values):
            early = values < pd.Timestamp("1900-03-01")  # Excel has no such dates
            for row, value in zip(values.index[early], values[early], strict=True):
                sheet.write_string(row + 1, place, f"{value:%Y-%m-%d}", style)
            values = (values[~early] - pd.Timestamp("1899-12-30")).dt.days
        for row, value in zip(values.index.tolist(), values.tolist(), strict=True):
            write(row + 1, place, value, style)
    return sheet


def _column_look(table: str, column: str, kind: str, values: pd.Series) -> tuple[int, dict[str, object]]:
    """The width and the format. Numbers are indented, so that a filter's button does not hide their heading."""
    if kind == "text":
        width = min(max([len(column) + 5, *values.map(len)]) + 2, _WIDEST_TEXT)
        return width, {"num_format": "@", "valign": "top", "text_wrap": width == _WIDEST_TEXT}
    width = max(len(column) + 6, 21 if kind == "float" and (values.abs() > 1e6).any() else 14)
    return width, {
        "num_format": _number_format(table, column, kind, values),
        "valign": "top",
        "align": "right",
        "indent": 2,
    }


def _number_format(table: str, column: str, kind: str, values: pd.Series) -> str:
    if kind != "float":
        return {"date": "yyyy-mm-dd", "int": "#,##0", "bool": '"TRUE";;"FALSE"'}[kind]
    of_a_share = column in ("low", "high", "std_error") and table in _TABLES_OF_SHARES
    if of_a_share or (_PERCENTAGES.search(column) and column != "std_error" and table != "reserve_movement"):
        return "0.00%"
    if _SIX_PLACES.search(column):
        return "0.000000"
    typical = values.abs().median()
    return "#,##0" if typical > 1e5 else "#,##0.0" if typical > 30 else "#,##0.000"
