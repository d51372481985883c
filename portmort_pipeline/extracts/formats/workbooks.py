"""Read one sheet of an xlsx workbook into cells."""

import io
import re
import zipfile
import zlib

import fastexcel
import numpy as np
import pyarrow as pa

from portmort_pipeline.errors import ExtractError, suggest
from portmort_pipeline.extracts.decisions import Decisions
from portmort_pipeline.extracts.formats import limits
from portmort_pipeline.extracts.formats.cells import Cells
from portmort_pipeline.extracts.headers import ROWS_SEARCHED, find_header_row
from portmort_pipeline.extracts.layout import EXCEL_1900, EXCEL_1904, Layout

_DAMAGED = "it is not a whole xlsx workbook. If it is a zip file, unzip it; otherwise copy it again."
_FAR_CELL = re.compile(rb'c r="([A-Z]{2,3})\d+"[^>/]*>')
_ROW = re.compile(rb'row r="(\d+)"')
_LEAST_KNOWN_HEADERS = 2


def workbook_cells(content: bytes, layout: Layout, decisions: Decisions) -> Cells:
    try:
        counts_from_1904 = _examine(content)
        workbook = fastexcel.read_excel(content)
        sheet = _chosen_sheet(workbook, layout)
        table = _load(workbook, sheet, None)
    except (zipfile.BadZipFile, zlib.error, KeyError, EOFError, RuntimeError, fastexcel.FastExcelError):
        raise ExtractError(_DAMAGED) from None
    limits.require_shape(table.num_rows, table.num_columns)
    if not table.num_rows:
        raise ExtractError(f"sheet '{sheet}' is empty. Ask for the extract again.")
    rows = _rows(table)
    row, _ = find_header_row(rows, layout)
    decisions.tell("Format", f"xlsx, sheet '{sheet}', counting days from {1904 if counts_from_1904 else 1900}")
    decisions.tell("Headers", f"row {row + 1}")
    decisions.settings["sheet"] = sheet
    lines = np.arange(row + 2, table.num_rows + 1)
    return Cells(rows[row], table[row + 1 :], lines, serial_format=EXCEL_1904 if counts_from_1904 else EXCEL_1900)


def _examine(content: bytes) -> bool:
    """Apply the limits before any sheet is held in memory, and say whether days count from 1904."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        limits.require_size(sum(member.file_size for member in archive.infolist()))
        counts_from_1904 = bool(re.search(rb"date1904=.(1|true)", archive.read("xl/workbook.xml")))
        for member in archive.infolist():
            rows, columns = 0, 1
            with archive.open(member) as file:  # which also proves the stated size
                while chunk := file.read(1 << 24):
                    rows = max([rows, *map(int, _ROW.findall(chunk[-100_000:]))])
                    columns = max([columns, *map(_column_number, set(_FAR_CELL.findall(chunk)))])
            limits.require_shape(rows, columns)
    return counts_from_1904


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(reversed(letters)))


def _chosen_sheet(workbook: fastexcel.ExcelReader, layout: Layout) -> str:
    names = workbook.sheet_names
    if isinstance(layout.sheet, int) and layout.sheet <= len(names):
        return names[layout.sheet - 1]
    if layout.sheet is not None:
        for name in names:
            if name.strip().casefold() == str(layout.sheet).strip().casefold():
                return name
        raise ExtractError(
            f"the setting 'sheet' is '{layout.sheet}', but there is none. {suggest(str(layout.sheet), names)}"
        )
    if len(names) == 1:
        return names[0]
    heads = {name: rows for name in names if (rows := _rows(_load(workbook, name, ROWS_SEARCHED)))}
    likely = [name for name, rows in heads.items() if find_header_row(rows, layout)[1] >= _LEAST_KNOWN_HEADERS]
    if len(choices := likely or list(heads) or names[:1]) > 1:
        raise ExtractError(
            f"more than one sheet could hold the extract: {', '.join(choices)}. If the records are spread over them, "
            f'put them on one. Otherwise choose in the settings: sheet = "{choices[0]}"'
        )
    return choices[0]


def _load(workbook: fastexcel.ExcelReader, sheet: str, rows: int | None) -> pa.Table:
    """Read every cell as text. Date cells come as YYYY-MM-DD."""
    loaded = workbook.load_sheet(sheet, header_row=None, skip_rows=0, n_rows=rows, dtypes="string")
    return pa.Table.from_batches([loaded.to_arrow()])


def _rows(table: pa.Table) -> list[list[str]]:
    columns = [column.to_pylist() for column in table[:ROWS_SEARCHED].columns]
    return [[cell or "" for cell in row] for row in zip(*columns, strict=True)]
