"""Open a file of any kind as a table of cells, knowing the line that each row came from."""

import gzip
import io
import zlib
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from portmort_pipeline.errors import ExtractError
from portmort_pipeline.extracts.decisions import Decisions
from portmort_pipeline.extracts.formats import limits
from portmort_pipeline.extracts.formats.cells import Cells
from portmort_pipeline.extracts.formats.text_files import text_cells
from portmort_pipeline.extracts.formats.workbooks import workbook_cells
from portmort_pipeline.extracts.layout import Layout

_CHUNK_BYTES = 1 << 24
_MOST_BYTES_HELD_UNCHECKED = 300_000_000


def read_cells(path: Path, layout: Layout, decisions: Decisions) -> Cells:
    """The kind of file is told by its content, whatever its name ends in."""
    try:
        limits.require_size(path.stat().st_size)
        content = path.read_bytes()
    except OSError as error:
        raise ExtractError(f"it cannot be opened ({error.strerror}). Check the path.") from None
    if content.startswith(b"\x1f\x8b"):
        decisions.tell("Compression", "gzip")
        content = _decompressed(content)
    if content.startswith(b"PAR1"):
        decisions.tell("Format", "Parquet")
        return _parquet_cells(content)
    if content.startswith(b"PK\x03\x04"):
        return workbook_cells(content, layout, decisions)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise ExtractError("it is an old .xls workbook, or one with a password. Save it as .xlsx with no password.")
    return text_cells(content, layout, decisions)


def frame_cells(frame: pd.DataFrame) -> Cells:
    mixed = {name: "str" for name in frame.columns if frame[name].dtype == object}
    return _typed_cells(pa.Table.from_pandas(frame.astype(mixed), preserve_index=False))


def _decompressed(content: bytes) -> bytes:
    """A large file is first only measured, so that one beyond the limits is never held."""
    size, lines = 0, 0
    chunks: list[bytes] = []
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(content)) as file:
            while chunk := file.read(_CHUNK_BYTES):
                size, lines = size + len(chunk), lines + chunk.count(b"\n")
                limits.require_size(size)
                if not (chunks[0] if chunks else chunk).startswith((b"PAR1", b"PK")):
                    limits.require_shape(lines, 1)
                    limits.require_cell(0 if b"\n" in chunk or b"\r" in chunk else len(chunk) // limits.MOST_COLUMNS)
                chunks += [chunk] if size <= _MOST_BYTES_HELD_UNCHECKED else []
        return b"".join(chunks) if size <= _MOST_BYTES_HELD_UNCHECKED else gzip.decompress(content)
    except (OSError, EOFError, zlib.error):
        raise ExtractError("the gzip file is damaged or cut short. Copy it again.") from None


def _parquet_cells(content: bytes) -> Cells:
    try:
        metadata = pq.read_metadata(pa.BufferReader(content))
        limits.require_shape(metadata.num_rows, metadata.num_columns)
        limits.require_size(sum(metadata.row_group(group).total_byte_size for group in range(metadata.num_row_groups)))
        return _typed_cells(pq.ParquetFile(pa.BufferReader(content)).read())
    except (pa.ArrowException, OSError):
        raise ExtractError("the Parquet file is damaged or cut short. Copy it again.") from None


def _typed_cells(table: pa.Table) -> Cells:
    return Cells([str(name) for name in table.column_names], table, np.arange(1, table.num_rows + 1))
