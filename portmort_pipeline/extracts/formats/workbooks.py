"""Read the sheets of a workbook into cells."""

import io
import re
import zipfile
import zlib
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager

import fastexcel
import numpy as np
import pyarrow as pa

from portmort_pipeline.errors import ExtractError, suggest
from portmort_pipeline.extracts.decisions import Decisions
from portmort_pipeline.extracts.formats import limits
from portmort_pipeline.extracts.formats.cells import NOT_AVAILABLE, Cells
from portmort_pipeline.extracts.formats.workbook_repairs import checked_and_repaired
from portmort_pipeline.extracts.header_rows import LIKE_A_DATE, ROWS_SEARCHED, find_headers
from portmort_pipeline.extracts.layout import EXCEL_1900, EXCEL_1904, Layout

XLS = "xls"
ZIPPED_KINDS = {"xlsx": "xl/workbook.xml", "xlsb": "xl/workbook.bin", "ods": "content.xml"}  # with a file inside
DAMAGED = "it is not a whole xlsx workbook, or other workbook or zip file. Copy it again."
_DAMAGED_XLS = (
    "it is a workbook with a password, or an old .xls one that is damaged. Save it as .xlsx with no password."
)
_LEAST_KNOWN_HEADERS = 2
# Where each kind says how it counts days. The group's first byte is odd for 1904.
_EPOCH_MARKS = {
    "xlsx": rb"date1904=.(?:tru)?([1e])",
    "xlsb": rb"(?s)\x99\x01.(.)",  # BrtWbProp, whose first flag it is
    "ods": rb"null-date [^>]*=.(1)904",
    XLS: rb"\x22\x00\x02\x00([\x00\x01])\x00",  # the DATEMODE record
}


def workbook_cells(content: bytes, kind: str, layout: Layout, decisions: Decisions) -> list[Cells]:
    """The sheets that the settings name, or else every one that looks like a list of records."""
    with _if_damaged(_DAMAGED_XLS if kind == XLS else DAMAGED):
        workbook = fastexcel.read_excel(content if kind == XLS else checked_and_repaired(content))
        epoch = _epoch(content, kind)
        names = workbook.sheet_names
        likely, dated = (names, names) if len(names) == 1 else _likely_sheets(workbook, layout)
        chosen = list(dict.fromkeys(_named(each, names) for each in layout.sheets)) or likely
        tables = {sheet: _load(workbook, sheet, None) for sheet in chosen}

    decisions.settings["sheet"] = chosen if len(chosen) > 1 else chosen[0]
    if unread := [name for name in names if name not in chosen and name in (*likely, *dated)]:
        decisions.warn(f"Sheets not read: {', '.join(unread)}. If they hold records, list them under 'sheet'.")
    sheets = []
    for sheet, table in tables.items():
        limits.require_shape(table.num_rows, table.num_columns)
        if not table.num_rows:
            raise ExtractError(f"sheet '{sheet}' is empty. Ask for the extract again.")
        headers = find_headers(_rows(table), layout)
        decisions.tell("Format", f"{kind}, sheet '{sheet}', counting days from {1904 if epoch == EXCEL_1904 else 1900}")
        decisions.tell("Headers", f"row {headers.first + 1}" + f" and {headers.last + 1}" * headers.has_two_rows)
        lines = np.arange(headers.last + 2, table.num_rows + 1)
        sheets.append(Cells(headers.names, table[headers.last + 1 :], lines, serial_format=epoch, sheet=sheet))
    return sheets


@contextmanager
def _if_damaged(message: str) -> Iterator[None]:
    try:
        yield
    except (zipfile.BadZipFile, zlib.error, KeyError, EOFError, RuntimeError, fastexcel.FastExcelError):
        raise ExtractError(message) from None
    except BaseException as error:
        if type(error).__name__ != "PanicException":  # the reader's own crash, whose class cannot be imported
            raise
        raise ExtractError(message) from None


def _epoch(content: bytes, kind: str) -> str:
    if kind != XLS:
        with zipfile.ZipFile(io.BytesIO(content)) as archive, archive.open(ZIPPED_KINDS[kind]) as file:
            content = file.read(1 << 24)
    mark = re.search(_EPOCH_MARKS[kind], content)
    return EXCEL_1904 if mark and mark[1][0] % 2 else EXCEL_1900


def _named(sheet: int | str, names: list[str]) -> str:
    if isinstance(sheet, int) and sheet <= len(names):
        return names[sheet - 1]
    for name in names:
        if name.strip().casefold() == str(sheet).strip().casefold():
            return name
    raise ExtractError(f"the setting 'sheet' is '{sheet}', but there is none. {suggest(str(sheet), names)}")


def _likely_sheets(workbook: fastexcel.ExcelReader, layout: Layout) -> tuple[list[str], list[str]]:
    """Those with known headers, a date among them; and those with rows of dates. A summary has neither."""
    heads = {name: rows for name in workbook.sheet_names if (rows := _rows(_load(workbook, name, ROWS_SEARCHED)))}
    found = {name: find_headers(rows, layout) for name, rows in heads.items()}
    known = [name for name, headers in found.items() if headers.known >= _LEAST_KNOWN_HEADERS]
    likely = [name for name in known if found[name].has_dates] or known or list(heads) or workbook.sheet_names[:1]
    dated = [name for name, rows in heads.items() if sum(any(map(LIKE_A_DATE.match, row)) for row in rows) > 2]
    return likely, dated


def _load(workbook: fastexcel.ExcelReader, sheet: str, rows: int | None) -> pa.Table:
    """Read every cell as text. Date cells come as YYYY-MM-DD, and errors as they would in a CSV."""
    loaded = workbook.load_sheet(sheet, header_row=None, skip_rows=0, n_rows=rows, dtypes="string")
    batch, failed = loaded.to_arrow_with_errors()
    table, errors = pa.Table.from_batches([batch]), defaultdict[int, dict[int, str]](dict)
    for error in failed.errors if failed else ():
        row, place = error.offset_position
        errors[place][row] = NOT_AVAILABLE if "Error(NA)" in error.detail else "#VALUE!"
    for place, by_row in errors.items():
        cells = table.column(place).to_numpy()
        cells[list(by_row)] = list(by_row.values())
        table = table.set_column(place, table.column_names[place], pa.array(cells, pa.string()))
    return table


def _rows(table: pa.Table) -> list[list[str]]:
    columns = [column.to_pylist() for column in table[:ROWS_SEARCHED].columns]
    return [[cell or "" for cell in row] for row in zip(*columns, strict=True)]
