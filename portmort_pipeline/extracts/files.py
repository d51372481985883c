"""Open a CSV, gzipped CSV or Parquet file as a table of cells, knowing the line that each row came from."""

import codecs
import csv
import gzip
import io
import zlib
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from portmort_pipeline.dates import Ints
from portmort_pipeline.errors import ExtractError

_DELIMITERS = ",;\t|"


@dataclass(frozen=True)
class Cells:
    headers: list[str]
    table: pa.Table = field(repr=False)
    lines: Ints
    ragged_lines: list[int] = field(default_factory=list)  # more or fewer fields than the header


def connect() -> duckdb.DuckDBPyConnection:
    """An in-memory DuckDB that downloads nothing and spills no personal data to disk."""
    connection = duckdb.connect(config={"autoinstall_known_extensions": False, "temp_directory": ""})
    connection.execute("SET enable_progress_bar = false")
    return connection


def read_cells(path: Path) -> Cells:
    try:
        content = path.read_bytes()
    except OSError as error:
        raise ExtractError(f"it cannot be opened ({error.strerror}). Check the path.") from None
    if content.startswith(b"\x1f\x8b"):
        try:
            content = gzip.decompress(content)
        except (OSError, EOFError, zlib.error):
            raise ExtractError("the gzip file is damaged or cut short. Copy it again.") from None
    if content.startswith(b"PAR1"):
        try:
            return _typed_cells(pq.read_table(pa.BufferReader(content)))
        except (pa.ArrowException, OSError):
            raise ExtractError("the Parquet file is damaged or cut short. Copy it again.") from None
    return _text_cells(_decode(content))


def frame_cells(frame: pd.DataFrame) -> Cells:
    mixed = {name: "str" for name in frame.columns if frame[name].dtype == object}
    return _typed_cells(pa.Table.from_pandas(frame.astype(mixed), preserve_index=False))


def _typed_cells(table: pa.Table) -> Cells:
    return Cells([str(name) for name in table.column_names], table, np.arange(1, table.num_rows + 1))


def _decode(content: bytes) -> str:
    marked = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    text: str | None
    try:
        text = content.decode("utf-16" if marked else "utf-8-sig")
    except UnicodeDecodeError as error:
        text = None if marked or b"\0" in content else _decode_windows(content, error.start)
    if text is None or "\0" in text:
        raise ExtractError("it is not CSV, gzipped CSV or Parquet. Save it as 'CSV UTF-8'.")
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\n\x1a") + "\n"


def _decode_windows(content: bytes, first_bad_byte: int) -> str:
    """A file that is partly UTF-8 is refused: as Windows-1252 its accents would be garbled without a sign."""
    with suppress(UnicodeDecodeError):
        if content.decode("utf-8", errors="ignore").isascii():
            return content.decode("cp1252")
    line = content.count(b"\n", 0, first_bad_byte) + 1
    raise ExtractError(f"line {line} is not in the text encoding of the rest. Save the file as 'CSV UTF-8'.")


def _text_cells(text: str) -> Cells:
    if text.isspace():
        raise ExtractError("the file is empty. Ask for the extract again.")
    first_line = text[: text.index("\n")]
    delimiter = max(_DELIMITERS, key=first_line.count)
    try:
        headers = next(csv.reader([first_line], delimiter=delimiter))
    except csv.Error:
        headers = []
    if len(headers) < 2:
        raise ExtractError("line 1 is not a row of column headers. Remove anything above the headers.")

    line_count = text.count("\n")
    try:
        table = _parse(text, delimiter, len(headers))
        if table.num_rows == line_count - 1:
            return Cells(headers, table, np.arange(2, line_count + 1))
    except duckdb.Error:
        pass  # its message quotes the row, which may be personal; _tidy finds the line instead
    tidy_text, lines, ragged_lines = _tidy(text, delimiter, len(headers))
    try:
        table = _parse(tidy_text, delimiter, len(headers))
    except duckdb.Error:
        table = None
    if table is None or table.num_rows != len(lines):
        raise ExtractError("its rows cannot be told apart. Open it in a spreadsheet and save it as 'CSV UTF-8'.")
    return Cells(headers, table, np.array(lines, dtype=np.int64), ragged_lines)


def _parse(text: str, delimiter: str, width: int) -> pa.Table:
    with connect() as connection:
        return connection.read_csv(
            io.BytesIO(text.encode()),
            auto_detect=False,
            header=True,
            delimiter=delimiter,
            quotechar='"',
            escapechar='"',
            columns={f"c{position}": "VARCHAR" for position in range(width)},
        ).to_arrow_table()


def _tidy(text: str, delimiter: str, width: int) -> tuple[str, list[int], list[int]]:
    """Rewrite without ragged rows, noting each row's line: DuckDB cannot say which lines it skipped."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, strict=True)
    tidy = io.StringIO()
    writer = csv.writer(tidy, delimiter=delimiter, lineterminator="\n")
    lines: list[int] = []
    ragged_lines: list[int] = []
    line = 1
    try:
        for fields in reader:
            if any("\n" in cell and cell.count(delimiter) >= width - 1 for cell in fields):
                raise csv.Error  # a stray quotation mark has swallowed whole rows
            if not "".join(fields).strip():
                fields = [""] * width
            if len(fields) < width or "".join(fields[width:]).strip():
                ragged_lines.append(line)
            else:
                writer.writerow(fields[:width])
                lines.append(line)
            line = reader.line_num + 1
    except csv.Error:
        raise ExtractError(f"a quotation mark on line {line} is not closed properly. Correct that line.") from None
    return tidy.getvalue(), lines[1:], ragged_lines
