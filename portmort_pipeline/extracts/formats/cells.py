"""A file's table, before any meaning is given to its cells."""

import re
from dataclasses import dataclass, field

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from portmort_pipeline.dates import Ints
from portmort_pipeline.extracts.formats.limits import LONGEST_CELL, require_cell

# How databases and spreadsheets write "nothing". In a name or an id these are text like any other.
NO_VALUE = ("na", "n/a", "#n/a", "null", "none", "nan", "nat", "-", "--", ".", "\\n")
_PADDING = " \t\n\r\x0b\x0c\u00a0\u2007\u202f\u200b\ufeff\u3000"


@dataclass(frozen=True)
class Cells:
    headers: list[str]
    table: pa.Table = field(repr=False)
    lines: Ints
    ragged: dict[int, list[str]] = field(default_factory=dict, repr=False)  # line: fields that do not fit the header
    serial_format: str | None = None  # how a workbook counts its days


def as_text(cells: pa.ChunkedArray) -> pd.Series:
    """Trimmed text, with blanks as null."""
    if pa.types.is_timestamp(cells.type):
        cells = pc.local_timestamp(cells).cast(pa.date32(), safe=False)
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
    text = pc.utf8_trim(cells, _PADDING)
    if (pc.max(pc.binary_length(text)).as_py() or 0) > LONGEST_CELL:
        require_cell(pc.max(pc.utf8_length(text)).as_py())
    if pc.any(pc.ends_with(text, '"')).as_py():  # ="00123" is how an export keeps Excel from dropping zeros
        text = pc.utf8_trim(pc.replace_substring_regex(text, r'^=?"([^"]*)"$', r"\1"), _PADDING)
    return pd.Series(pc.if_else(pc.equal(text, ""), None, text), dtype="str")


def shape_of(value: str) -> str:
    """An example that shows the form of a value and not the value: 14/03/1950 is 99/99/9999."""
    return re.sub(r"\d", "9", re.sub(r"[^\W\d]", "x", value[:30]))
