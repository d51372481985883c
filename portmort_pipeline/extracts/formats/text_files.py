"""Split delimited text into cells."""

import csv
import io
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import islice

import chardet
import numpy as np
import pyarrow as pa

from portmort_pipeline.errors import ExtractError
from portmort_pipeline.extracts.audit import Decisions
from portmort_pipeline.extracts.formats.cells import (
    LONGEST_CELL,
    Cells,
    no_rows,
    parse_csv,
    require_cell,
    require_shape,
)
from portmort_pipeline.extracts.headers import ROWS_SEARCHED, Headers, find_headers
from portmort_pipeline.extracts.layout import Layout

_DELIMITERS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "pipes"}
_HEAD_BYTES = 1 << 20
_ENCODINGS = ("ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252")
_NOT_A_TABLE = "it is not a table in CSV, text, a workbook or Parquet. Save it as 'CSV UTF-8'."


def text_rows(content: bytes) -> list[list[list[str]]]:
    """Return every row of a small file, under each delimiter that it may have."""
    text = _as_utf8(content)[0].decode()
    return [rows for _, rows, _ in _splittings(text, None)]


def text_cells(content: bytes, layout: Layout, decisions: Decisions) -> Cells:
    content, encoding = _as_utf8(content)
    head = content[:_HEAD_BYTES].decode(errors="ignore")
    delimiter, found, first_line, last_line = _header(head, layout)
    decisions.tell("Format", f"text in {encoding}, separated by {_DELIMITERS[delimiter]}")
    decisions.tell("Headers", f"line {first_line}" + f" to {last_line}" * (last_line > first_line))

    headers = found.names
    start = 0
    for _ in range(last_line):
        start = content.index(b"\n", start) + 1
    line_count = content.count(b"\n", start)
    require_shape(line_count, len(headers))
    body = memoryview(content)[start:]
    with suppress(pa.ArrowInvalid):  # its message quotes the row, which may be personal; _row_by_row finds the line
        table = parse_csv(body, delimiter, len(headers))
        if table.num_rows == line_count and content.count(b'"', start) % 2 == 0:
            return Cells(headers, table, last_line + 1 + np.arange(line_count), units=found.units)
    cells = _row_by_row(io.TextIOWrapper(pa.BufferReader(body), "utf-8"), delimiter, headers, last_line)
    return replace(cells, units=found.units)


def _as_utf8(content: bytes) -> tuple[bytes, str]:
    """Return the text with plain line ends and one at its end, and the name of the encoding that it was in."""
    encoding = chardet.detect(content, max_bytes=len(content) + 1, include_encodings=_ENCODINGS, compat_names=False)[
        "encoding"
    ]
    if encoding is None or content.startswith(b"%PDF"):
        raise ExtractError(_NOT_A_TABLE)
    content = content.decode(encoding, errors="replace").encode()
    if b"\r" in content:
        content = content.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if not content or content.isspace():
        raise ExtractError("the file is empty. Ask for it again.")
    if content[:_HEAD_BYTES].lstrip().startswith((b"<", b"{", b"[{")):
        raise ExtractError(_NOT_A_TABLE)
    return content.rstrip(b"\n\x1a") + b"\n", encoding.upper()


def _splittings(text: str, most_rows: int | None) -> Iterator[tuple[str, list[list[str]], list[int]]]:
    """Yield each possible delimiter, the rows that it gives, and the number of lines before each and after the last."""
    for delimiter in [each for each in _DELIMITERS if each in text] or [","]:
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        rows, ends = [], [0]
        with suppress(csv.Error):
            for fields in islice(reader, most_rows):
                rows.append(fields)
                ends.append(reader.line_num)
        if rows:
            yield delimiter, rows, ends


def _header(head: str, layout: Layout) -> tuple[str, Headers, int, int]:
    """Return the delimiter under which the most headers are known, the headers, and their first and last lines."""
    found = []
    for delimiter, rows, ends in _splittings(head, ROWS_SEARCHED):
        headers = find_headers(rows, layout)
        lines = ends[headers.first] + 1, ends[headers.last + 1]
        found.append(((headers.known, len(headers.names)), (delimiter, headers, *lines)))
    require_cell(0 if found else len(head))
    (_, width), header = max(found, key=lambda each: each[0])
    if width < 2:
        raise ExtractError(
            f"no line of it has columns separated by commas, semicolons, tabs or pipes, so {_NOT_A_TABLE}"
        )
    require_shape(0, width)
    return header


def _row_by_row(text: io.TextIOWrapper, delimiter: str, headers: list[str], lines_above: int) -> Cells:
    """Read ragged rows and cells of several lines, slowly, recording each row's line number."""
    width = len(headers)
    named = max(place for place, header in enumerate(headers, start=1) if header.strip() or place == 1)
    reader = csv.reader(text, delimiter=delimiter, skipinitialspace=True)
    tidy = io.StringIO()
    writer = csv.writer(tidy, delimiter=delimiter, lineterminator="\n")
    lines, ragged, line = [], {}, lines_above + 1
    try:
        for fields in reader:
            if any("\n" in cell and cell.count(delimiter) >= named - 1 for cell in fields):
                raise csv.Error  # a stray quotation mark has swallowed whole rows
            if (len(fields) < named and "".join(fields).strip()) or "".join(fields[width:]).strip():
                require_cell(max(map(len, fields)))
                ragged[line] = fields
            else:
                writer.writerow(fields[:width] + [""] * (width - len(fields)))
                lines.append(line)
            line = lines_above + reader.line_num + 1
    except csv.Error:
        raise ExtractError(
            f"a quotation mark on line {line} is not closed properly, or a cell there is longer than the limit of "
            f"{LONGEST_CELL:,} characters. Correct that line."
        ) from None
    if not lines:
        raise no_rows(bool(ragged))
    table = parse_csv(tidy.getvalue().encode(), delimiter, width)
    return Cells(headers, table, np.array(lines, dtype=np.int64), ragged)
