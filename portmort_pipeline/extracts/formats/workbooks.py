"""Read the sheets of a workbook into cells."""

import pickle
import subprocess
import sys
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from portmort_pipeline.errors import ExtractError, suggest
from portmort_pipeline.extracts.audit import Decisions
from portmort_pipeline.extracts.formats import workbook_process
from portmort_pipeline.extracts.formats.cells import Cells, parse_csv, require_shape
from portmort_pipeline.extracts.headers import LIKE_A_DATE, ROWS_SEARCHED, find_headers
from portmort_pipeline.extracts.layout import EXCEL_1900, EXCEL_1904, Layout

XLS = "xls"
DAMAGED = "it is not a whole xlsx workbook, or other workbook or zip file. Copy it again."
_DAMAGED_XLS = (
    "it is a workbook with a password, or an old .xls one that is damaged. Save it as .xlsx with no password."
)
_TOO_LARGE = (
    "it would take far more memory than a workbook of its size should. Look for a stray cell far from the table "
    "(Ctrl+End goes to the last), or long text that is repeated. Delete that, or copy the table to a new workbook."
)
_LEAST_KNOWN_HEADERS = 2


@dataclass(frozen=True)
class Workbook:
    sheets: dict[str, pa.Table] = field(repr=False)  # of text, from the first row. Dates are YYYY-MM-DD
    hidden: list[str]
    hidden_rows: int
    epoch: str

    @classmethod
    def read(cls, content: bytes, kind: str) -> "Workbook":
        command = [sys.executable, "-P", workbook_process.__file__, kind]
        done = subprocess.run(command, input=content, capture_output=True, check=False)
        if done.returncode == workbook_process.EXIT_DAMAGED:
            raise ExtractError(_DAMAGED_XLS if kind == XLS else DAMAGED)
        if done.returncode:
            raise ExtractError(_TOO_LARGE)
        sheets, is_from_1904, hidden_rows = pickle.loads(done.stdout)
        try:
            tables = {name: parse_csv(text, ",", width) if width else pa.table({}) for name, _, width, text in sheets}
        except pa.ArrowInvalid:  # a row of many megabytes
            raise ExtractError(_TOO_LARGE) from None
        hidden = [name for name, is_hidden, *_ in sheets if is_hidden]
        return cls(tables, hidden, hidden_rows, EXCEL_1904 if is_from_1904 else EXCEL_1900)

    def rows(self, sheet: str, count: int = ROWS_SEARCHED) -> list[list[str]]:
        columns = [column.to_pylist() for column in self.sheets[sheet][:count].columns]
        return [list(row) for row in zip(*columns, strict=True)]


def workbook_cells(content: bytes, kind: str, layout: Layout, decisions: Decisions) -> list[Cells]:
    """Return the sheets that the settings name, or else every visible one that looks like a list of records."""
    workbook = Workbook.read(content, kind)
    if not (names := list(workbook.sheets)):
        raise ExtractError("it has no sheet of cells. Ask for the extract again.")
    likely, dated = _likely_sheets(workbook, layout)
    chosen = list(dict.fromkeys(_named(each, names) for each in layout.sheets))
    if not (chosen := chosen or [name for name in likely if name not in workbook.hidden]):
        raise ExtractError(f"its records are in the hidden sheet '{likely[0]}'. Unhide that, or name it under 'sheet'.")

    decisions.settings["sheet"] = chosen if len(chosen) > 1 else chosen[0]
    if unread := [name for name in names if name not in chosen and name in (*likely, *dated)]:
        listed = ", ".join(name + " (hidden)" * (name in workbook.hidden) for name in unread)
        advice = "If they hold records, list them under 'sheet'."
        decisions.note("unread_sheets", "Sheets not read: {sheets}.", advice, sheets=listed)
    if count := workbook.hidden_rows:
        words = "The workbook has {rows:,} hidden row" + "s" * (count > 1) + "."
        advice = "Rows that are hidden or filtered out are read like any other: to leave them out, delete them."
        decisions.note("hidden_rows", words, advice, rows=count)
    sheets, year = [], 1904 if workbook.epoch == EXCEL_1904 else 1900
    for sheet in chosen:
        table = workbook.sheets[sheet]
        require_shape(table.num_rows, table.num_columns)
        if not table.num_rows:
            raise ExtractError(f"sheet '{sheet}' is empty. Ask for the extract again.")
        headers = find_headers(workbook.rows(sheet), layout)
        decisions.tell("Format", f"{kind}, sheet '{sheet}', counting days from {year}")
        decisions.tell("Headers", f"row {headers.first + 1}" + f" and {headers.last + 1}" * headers.has_two_rows)
        body, lines = table[headers.last + 1 :], np.arange(headers.last + 2, table.num_rows + 1)
        sheets.append(Cells(headers.names, body, lines, units=headers.units, serial_format=workbook.epoch, sheet=sheet))
    return sheets


def _named(sheet: int | str, names: list[str]) -> str:
    if isinstance(sheet, int) and sheet <= len(names):
        return names[sheet - 1]
    for name in names:
        if name.strip().casefold() == str(sheet).strip().casefold():
            return name
    raise ExtractError(f"the setting 'sheet' is '{sheet}', but there is none. {suggest(str(sheet), names)}")


def _likely_sheets(workbook: Workbook, layout: Layout) -> tuple[list[str], list[str]]:
    """Return those with known headers, a date among them; and those with rows of dates. A summary has neither."""
    heads = {name: rows for name in workbook.sheets if (rows := workbook.rows(name))}
    found = {name: find_headers(rows, layout) for name, rows in heads.items()}
    known = [name for name, headers in found.items() if headers.known >= _LEAST_KNOWN_HEADERS]
    likely = [name for name in known if found[name].has_dates] or known or list(heads) or list(workbook.sheets)[:1]
    dated = [name for name, rows in heads.items() if sum(any(map(LIKE_A_DATE.match, row)) for row in rows) > 2]
    return likely, dated
