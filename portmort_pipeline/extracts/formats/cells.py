"""A file's table, before any meaning is given to its cells, and the limits on its size."""

import re
from dataclasses import dataclass, field

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv as arrow_csv

from portmort_pipeline.dates import Ints
from portmort_pipeline.errors import ExtractError

MOST_BYTES = 2_000_000_000  # after decompression
MOST_ROWS = 20_000_000
MOST_COLUMNS = 1_000
MOST_CELLS = 400_000_000
LONGEST_CELL = 10_000

# How databases and spreadsheets write "nothing". In a name or an id these are text like any other.
NO_VALUE = ("na", "n/a", "null", "none", "nan", "nat", "-", "--", ".", "\\n")
NOT_AVAILABLE = "#N/A"
# A spreadsheet's errors in any language, and a cell that was too narrow to show its value.
_ERROR = r"(?i)#(?:N/[ABD]|NV|[^\s\d#]{2,12}0?[!?]|#{2,})|Err:\d{3}"
_ROW_BYTES = 1 << 24  # the most that one row can hold within the limits
PADDING = " \t\n\r\x0b\x0c\u00a0\u2007\u202f\u200b\ufeff\u3000"


def require_size(size: int) -> None:
    _require(size, MOST_BYTES, "bytes after decompression", "Leave out unused columns, or split the portfolio.")


def require_shape(rows: int, columns: int) -> None:
    _require(rows, MOST_ROWS, "rows", "Split the portfolio.")
    _require(columns, MOST_COLUMNS, "columns", "Leave out unused columns.")
    _require(rows * columns, MOST_CELLS, "cells", "Leave out unused columns, and any stray cell far from the table.")


def require_cell(length: int) -> None:
    _require(length, LONGEST_CELL, "characters in one cell", "Check that it is an extract, and that its quotes close.")


def _require(found: int, limit: int, what: str, remedy: str) -> None:
    if found > limit:
        raise ExtractError(f"it has more than the limit of {limit:,} {what}. {remedy}")


class NoRecords(ExtractError):
    """A file has headers and nothing else."""


def arrow_reader(content: bytes | memoryview) -> pa.BufferReader:
    """Return a reader of a copy.

    Arrow's threads free their input late, and freeing Python's aborts an exiting process.
    """
    copy = pa.allocate_buffer(len(content))
    memoryview(copy).cast("B")[:] = content
    return pa.BufferReader(copy)


def parse_csv(body: bytes | memoryview, delimiter: str, width: int) -> pa.Table:
    names = [str(position) for position in range(width)]
    return arrow_csv.read_csv(
        arrow_reader(body),
        arrow_csv.ReadOptions(column_names=names, block_size=_ROW_BYTES),
        arrow_csv.ParseOptions(delimiter=delimiter, newlines_in_values=True, ignore_empty_lines=False),
        arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.large_string())),
    )


def no_rows(ragged: bool) -> ExtractError:
    cause = "it has headers but no rows that match them. Ask for the extract again."
    return ExtractError(cause) if ragged else NoRecords(cause)


@dataclass(frozen=True)
class Cells:
    headers: list[str]
    table: pa.Table = field(repr=False)
    lines: Ints
    ragged: dict[int, list[str]] = field(default_factory=dict, repr=False)  # line: fields that do not fit the header
    units: dict[int, str] = field(default_factory=dict)  # what is written above a column's header, such as "monthly"
    serial_format: str | None = None  # how a workbook counts its days
    file: str = ""
    sheet: str | None = None


def as_text(cells: pa.ChunkedArray) -> pd.Series:
    """Return trimmed text, with blanks as null."""
    if pa.types.is_timestamp(cells.type):
        cells = _dates_or_times(cells)
    elif pa.types.is_floating(cells.type):
        # Whole numbers held as floats are ids or codes: 123, not 123.0.
        cells = cells.cast(pa.float64())
        whole = pc.and_(pc.equal(cells, pc.floor(cells)), pc.less(pc.abs(cells), 2.0**62))
        digits = pc.if_else(whole, cells, 0).cast(pa.int64(), safe=False).cast(pa.string())
        cells = pc.if_else(pc.is_nan(cells), None, pc.if_else(whole, digits, cells.cast(pa.string())))
    try:
        cells = cells.cast(pa.large_string())
    except pa.ArrowException:  # lists, or bytes that are not text: only whether they are equal can matter
        cells = pa.array([cell and repr(cell)[:LONGEST_CELL] for cell in cells.to_pylist()], pa.large_string())
    text = pc.utf8_trim(cells, PADDING)
    if (pc.max(pc.binary_length(text)).as_py() or 0) > LONGEST_CELL:
        require_cell(pc.max(pc.utf8_length(text)).as_py())
    if pc.any(pc.ends_with(text, '"')).as_py():  # ="00123" is how an export keeps Excel from dropping zeros
        text = pc.utf8_trim(pc.replace_substring_regex(text, r'^=?"([^"]*)"$', r"\1"), PADDING)
    return pd.Series(pc.if_else(pc.equal(text, ""), None, text), dtype="str")


def _dates_or_times(cells: pa.ChunkedArray) -> pa.ChunkedArray:
    """A time of day is kept, as it may show that the date has slipped. One in UTC is written with a Z."""
    in_utc = cells.type.tz in ("UTC", "Etc/UTC", "GMT", "+00:00")
    times = (cells.cast(pa.timestamp(cells.type.unit)) if in_utc else pc.local_timestamp(cells)).cast(
        pa.timestamp("s"), safe=False
    )
    dates = times.cast(pa.date32(), safe=False)
    if pc.all(pc.equal(dates.cast(times.type), times)).as_py() is not False:
        return dates
    return pc.binary_join_element_wise(times.cast(pa.string()), "Z" * in_utc, "")


def is_error(text: pd.Series) -> pd.Series:
    suspects = text.str.startswith(("#", "Err:"), na=False)  # far quicker than the pattern
    return text.str.fullmatch(_ERROR, na=False) if suspects.any() else suspects


def shape_of(value: str) -> str:
    """Return an example that shows the form of a value and not the value: 14/03/1950 is 99/99/9999."""
    return re.sub(r"\d", "9", re.sub(r"[^\W\d]", "x", value[:30]))
