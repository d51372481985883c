"""Turn a workbook's sheets into CSV. This runs as a process of its own, and imports nothing of portmort's.

A few kilobytes of workbook can ask for gigabytes, as every cell out to the last is allocated and each use of a string
is a copy. The reader aborts when it cannot have them, and would take the whole run with it.
"""

import csv
import io
import os
import pickle
import re
import sys
import threading
import time
import zipfile
from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta
from datetime import time as time_of_day
from typing import Any

import psutil
from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook, CellError, SheetTypeEnum, SheetVisibleEnum

EXIT_DAMAGED, EXIT_TOO_LARGE = 10, 11
# An ordinary xlsx takes about 20 times its size, and one that compresses well takes more.
_BYTES_ALLOWED, _BYTES_FOR_EACH_BYTE = 1_100_000_000, 100
_COPIES_OF_THE_XML = 3  # that unzipping and repairing it make, too quickly for the watch on memory
_COPIES_OF_THE_TEXT = 6  # that portmort holds while it reads a sheet

# The reader takes these for blanks, which would make the dead alive.
_UNSEEN_ERRORS = (
    # xlsx: a formula that was never calculated
    (
        b"<f",
        rb'<c ((?:(?! t=)[^>])*)(?: t="n")?>(?:<f[^>]*/>|<f[^>]*>[^<]*</f>)(?:<v ?/>|<v></v>)?</c>',
        rb'<c \1 t="e"><v>#VALUE!</v></c>',
    ),
    # ods: an error is stored as an empty string, and only its displayed text says otherwise
    (
        b'type="error"',
        rb'office:string-value=""([^>]*value-type="error"[^>]*>\s*<text:p>([^<"]*))',
        rb'office:string-value="\2"\1',
    ),
)
# The reader reports neither of the next two. The group's first byte is odd for 1904.
_EPOCH_MARKS = {
    "xlsx": rb"date1904=.(?:tru)?([1e])",
    "xlsb": rb"(?s)\x99\x01.(.)",  # BrtWbProp, whose first flag it is
    "ods": rb"null-date [^>]*=.(1)904",
    "xls": rb"\x22\x00\x02\x00([\x00\x01])\x00",  # the DATEMODE record
}
_HIDDEN_ROW_MARKS = {
    "xlsx": rb"row [^>]*hidden=.(?:1|true)",
    # BrtRowHdr, with fDyZero
    "xlsb": rb"(?s)\x00\x19..[\x00-\x0f]\x00..\x00\x00..[\x00-\x03][\x10-\x1f\x30-\x3f\x50-\x5f\x70-\x7f].\x01\x00{3}",
    "ods": rb"table-row [^>]*visibility=.(?:collapse|filter)",
    "xls": rb"(?s)\x08\x02\x10\x00.{12}[\x20-\x3f\x60-\x7f\xa0-\xbf\xe0-\xff]",  # the ROW record, with fDyZero
}
_ZIPPED_SHEET = r"xl/worksheets/[^/]+\.(xml|bin)|content\.xml"
MAIN_FILES = {"xlsx": "xl/workbook.xml", "xlsb": "xl/workbook.bin", "ods": "content.xml"}  # inside each zipped kind


def _stop_at(most_bytes: int) -> None:
    process = psutil.Process()
    while process.memory_info().rss < most_bytes:
        time.sleep(0.005)
    os._exit(EXIT_TOO_LARGE)


def _examined(content: bytes, kind: str, most_bytes: int) -> tuple[bytes, bool, int]:
    """Return the workbook with its unseen errors made plain, whether it counts from 1904, and its hidden rows."""
    if kind not in MAIN_FILES:
        return content, _is_from_1904(content, kind), len(re.findall(_HIDDEN_ROW_MARKS[kind], content))
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(member.file_size for member in archive.infolist()) > most_bytes / _COPIES_OF_THE_XML:
            raise MemoryError
        hidden_rows, repaired = 0, dict[str, bytes]()
        for name in [name for name in archive.namelist() if re.fullmatch(_ZIPPED_SHEET, name)]:
            text = original = archive.read(name)
            hidden_rows += len(re.findall(_HIDDEN_ROW_MARKS[kind], text))
            for sign, pattern, replacement in _UNSEEN_ERRORS:
                text = re.sub(pattern, replacement, text) if sign in text and name.endswith(".xml") else text
            repaired |= {name: text} if text != original else {}
        is_from_1904 = _is_from_1904(archive.read(MAIN_FILES[kind]), kind)
    return _with_files(content, repaired) if repaired else content, is_from_1904, hidden_rows


def _with_files(content: bytes, replacements: dict[str, bytes]) -> bytes:
    """Return the zip with these files replaced. An empty one is left out."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive, zipfile.ZipFile(copy := io.BytesIO(), "w") as whole:
        for name in dict.fromkeys(archive.namelist()):
            if replacements.get(name) != b"":
                whole.writestr(name, replacements.get(name) or archive.read(name))
    return copy.getvalue()


def _is_from_1904(content: bytes, kind: str) -> bool:
    mark = re.search(_EPOCH_MARKS[kind], content)
    return bool(mark and mark[1][0] % 2)


def _as_text(cell: Any) -> str:
    if isinstance(cell, float):
        return f"{cell:.0f}" if cell.is_integer() else f"{cell:.15g}"
    if isinstance(cell, CellError):
        return "#N/A" if cell.value == "#N/A" else "#VALUE!"
    return f"1899-12-31 {cell}" if isinstance(cell, time_of_day) else str(cell)  # a zero, formatted as a date


def _rows(sheet: CalamineSheet, content: bytes, epoch: datetime) -> Iterator[Sequence[Any]]:
    """The reader gives a date before the epoch as a time of day. With no styles, it gives the number of days."""
    rows: Any = sheet.iter_rows(preserve_errors=True)
    if not content.startswith(b"PK") or not any(time_of_day in map(type, row) for row in sheet.iter_rows()):
        yield from rows
        return
    unstyled = _open(_with_files(content, {"xl/styles.xml": b"", "xl/styles.bin": b""}))
    for row, numbers in zip(rows, _sheet(unstyled, sheet.name).iter_rows(), strict=True):
        yield [
            epoch + timedelta(number) if isinstance(cell, time_of_day) and isinstance(number, float) else cell
            for cell, number in zip(row, numbers, strict=True)
        ]


def _open(content: bytes) -> CalamineWorkbook:
    return CalamineWorkbook.from_filelike(io.BytesIO(content))


def _sheet(workbook: CalamineWorkbook, name: str) -> CalamineSheet:
    return workbook.get_sheet_by_name(name, load_merged_cells=False)


def _sheets(content: bytes, epoch: datetime, most_bytes: int) -> list[tuple[str, bool, int, bytes]]:
    """Return each sheet's name, whether it is hidden, its width, and its cells as CSV."""
    workbook, sheets = _open(content), list[tuple[str, bool, int, bytes]]()
    for about in workbook.sheets_metadata:
        if about.typ != SheetTypeEnum.WorkSheet:  # a chart has no cells, but counts in the setting `sheet`
            sheets.append((about.name, False, 0, b""))
            continue
        sheet, text = _sheet(workbook, about.name), io.BytesIO()
        writer = csv.writer(stream := io.TextIOWrapper(text, "utf-8", newline=""))
        for row in _rows(sheet, content, epoch) if sheet.width else ():
            writer.writerow([cell if type(cell) is str else _as_text(cell) for cell in row])
        stream.flush()
        if (most_bytes := most_bytes - text.tell()) < 0:
            raise MemoryError
        sheets.append((about.name, about.visible != SheetVisibleEnum.Visible, sheet.width, text.getvalue()))
    return sheets


def main(kind: str) -> int:
    content = sys.stdin.buffer.read()
    most_bytes = _BYTES_ALLOWED + _BYTES_FOR_EACH_BYTE * len(content)
    threading.Thread(target=_stop_at, args=[most_bytes], daemon=True).start()
    try:
        content, is_from_1904, hidden_rows = _examined(content, kind, most_bytes)
        epoch = datetime(1904, 1, 1) if is_from_1904 else datetime(1899, 12, 30)
        sheets = _sheets(content, epoch, most_bytes // _COPIES_OF_THE_TEXT)
        pickle.dump((sheets, is_from_1904, hidden_rows), sys.stdout.buffer)
    except BaseException as error:  # the reader's own crashes are not Exceptions
        is_too_large = isinstance(error, MemoryError) or (isinstance(error, CalamineError) and "limit" in str(error))
        return EXIT_TOO_LARGE if is_too_large else EXIT_DAMAGED
    return 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1]))
