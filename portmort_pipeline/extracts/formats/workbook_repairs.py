"""Look inside a zipped workbook before it is loaded: for its size, and for errors that would be read as blanks."""

import io
import re
import struct
import zipfile

from portmort_pipeline.extracts.formats import limits

_FAR_CELL = re.compile(rb'c r="([A-Z]{2,3})\d+"[^>/]*>')
_ROW = re.compile(rb'row r="(\d+)"')
_BINARY_EXTENT = re.compile(rb"\x94\x01\x10(.{16})", re.DOTALL)  # first and last row, first and last column
_MAY_HOLD_ERRORS = re.compile(rb'<f[ >]|t="e"|type="error"')
_REPAIRS = (
    # xlsx: a formula that was never calculated
    (
        rb'<c ((?:(?! t=)[^>])*)(?: t="n")?>(?:<f[^>]*/>|<f[^>]*>[^<]*</f>)(?:<v ?/>|<v></v>)?</c>',
        rb'<c \1 t="e"><v>#VALUE!</v></c>',
    ),
    # xlsx: the newer errors, at which the reader gives up
    (rb"<v>#(?:SPILL|CALC|FIELD|BLOCKED|CONNECT|BUSY|UNKNOWN|PYTHON|ERROR)!</v>", rb"<v>#VALUE!</v>"),
    # ods: an error is stored as an empty string, and only its displayed text says otherwise
    (rb'office:string-value=""([^>]*value-type="error"[^>]*>\s*<text:p>([^<"]*))', rb'office:string-value="\2"\1'),
)


def checked_and_repaired(content: bytes) -> bytes:
    """Apply the limits before any sheet is held in memory, and make every error one that the reader reports."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        limits.require_size(sum(member.file_size for member in archive.infolist()))
        repaired = {}
        for name in [name for name in archive.namelist() if _examine(archive, name)]:
            text = original = archive.read(name)
            for pattern, replacement in _REPAIRS:
                text = re.sub(pattern, replacement, text)
            if text != original:
                repaired[name] = text
        if not repaired:
            return content
        with zipfile.ZipFile(copy := io.BytesIO(), "w") as whole:
            for name in dict.fromkeys(archive.namelist()):
                whole.writestr(name, repaired.get(name) or archive.read(name))
        return copy.getvalue()


def _examine(archive: zipfile.ZipFile, name: str) -> bool:
    """Refuse a sheet beyond the limits, and say whether it may hold errors."""
    rows, columns, may_hold_errors = 0, 1, False
    if re.fullmatch(r"xl/worksheets/sheet\d+\.bin", name):
        with archive.open(name) as file:
            if extent := _BINARY_EXTENT.search(file.read(256)):
                _, rows, _, columns = struct.unpack("<4i", extent[1])
    with archive.open(name) as file:  # which also proves the stated size
        while chunk := file.read(1 << 24):
            rows = max([rows, *map(int, _ROW.findall(chunk[-100_000:]))])
            columns = max([columns, *map(_column_number, set(_FAR_CELL.findall(chunk)))])
            may_hold_errors = may_hold_errors or bool(_MAY_HOLD_ERRORS.search(chunk))
    limits.require_shape(rows, columns)
    return may_hold_errors and name.endswith(".xml")


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(reversed(letters)))
