"""Open a file of any kind as a table of cells, knowing the line that each row came from."""

import gzip
import io
import re
import zipfile
import zlib
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from portmort_pipeline.errors import ExtractError, about
from portmort_pipeline.extracts.audit import Decisions
from portmort_pipeline.extracts.formats.cells import (
    MOST_COLUMNS,
    Cells,
    arrow_reader,
    require_cell,
    require_shape,
    require_size,
)
from portmort_pipeline.extracts.formats.text_files import text_cells, text_rows
from portmort_pipeline.extracts.formats.workbook_process import MAIN_FILES
from portmort_pipeline.extracts.formats.workbooks import DAMAGED, XLS, Workbook, workbook_cells
from portmort_pipeline.extracts.layout import Layout

_ZIP = b"PK\x03\x04"
_CLUTTER = re.compile(r"(^|/)(__MACOSX/|\.|~\$|thumbs\.db$|desktop\.ini$)", re.IGNORECASE)
_MOST_FILES_IN_A_ZIP = 3  # the living, the dead and the leavers
_MOST_ROWS_OF_RATES = 100_000  # every age in each of several centuries
_CHUNK_BYTES = 1 << 24
_MOST_BYTES_HELD_UNCHECKED = 300_000_000


def read_cells(path: Path, layout: Layout, decisions: Decisions) -> list[Cells]:
    """Return a table for each sheet, or each file of a zip.

    The kind of file is told by its content, and not by its name.
    """
    try:
        require_size(path.stat().st_size)
        content = path.read_bytes()
    except PermissionError:
        raise ExtractError("it cannot be opened. Close it in any other program, or check its permissions.") from None
    except OSError as error:
        raise ExtractError(f"it cannot be opened ({error.strerror}). Check the path.") from None
    if content.startswith(b"\x1f\x8b"):
        decisions.tell("Compression", "gzip")
        content = _decompressed(content)
    if not content.startswith(_ZIP) or _workbook_kind(content):
        return [replace(cells, file=path.name) for cells in _cells(content, layout, decisions)]
    files, tables = _unzipped(content), []
    decisions.tell("Compression", f"zip, holding {', '.join(files)}")
    for name, inside in files.items():
        with about(f"in '{name}', "):
            tables += [replace(cells, file=name) for cells in _cells(inside, layout, decisions)]
    return tables


def read_rows(content: bytes, merit: Callable[[list[list[str]]], int]) -> dict[str, list[list[str]]]:
    """Return the rows of a small file that is not of records, by visible sheet. `merit` decides a text's delimiter."""
    if not (kind := _workbook_kind(content)):
        return {"": max(text_rows(content), key=merit, default=[])}
    workbook = Workbook.read(content, kind)
    return {name: workbook.rows(name, _MOST_ROWS_OF_RATES) for name in workbook.sheets if name not in workbook.hidden}


def _cells(content: bytes, layout: Layout, decisions: Decisions) -> list[Cells]:
    if content.startswith(b"PAR1"):
        decisions.tell("Format", "Parquet")
        return [_parquet_cells(content)]
    if kind := _workbook_kind(content):
        return workbook_cells(content, kind, layout, decisions)
    return [text_cells(content, layout, decisions)]


def _workbook_kind(content: bytes) -> str | None:
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        return XLS
    if not content.startswith(_ZIP):
        return None
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            require_size(sum(member.file_size for member in archive.infolist()))
            return next((kind for kind, inside in MAIN_FILES.items() if inside in archive.namelist()), None)
    except (zipfile.BadZipFile, NotImplementedError):
        raise ExtractError(DAMAGED) from None


def _unzipped(content: bytes) -> dict[str, bytes]:
    """Return the files in a zip, but for those that an operating system adds."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = [each for each in archive.infolist() if not each.is_dir() and not _CLUTTER.search(each.filename)]
        if not 0 < len(members) <= _MOST_FILES_IN_A_ZIP or "[Content_Types].xml" in archive.namelist():
            raise ExtractError(f"it is a zip of {len(members):,} files. Unzip it, and give only the extract.")
        try:
            return {member.filename: archive.read(member) for member in members}
        except RuntimeError:  # also for a method of compression that Python lacks
            raise ExtractError("the zip file has a password, or is packed in an unusual way. Unzip it.") from None
        except (zipfile.BadZipFile, zlib.error, OSError, EOFError):
            raise ExtractError(DAMAGED) from None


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
                require_size(size)
                if not (chunks[0] if chunks else chunk).startswith((b"PAR1", b"PK")):
                    require_shape(lines, 1)
                    require_cell(0 if b"\n" in chunk or b"\r" in chunk else len(chunk) // MOST_COLUMNS)
                chunks += [chunk] if size <= _MOST_BYTES_HELD_UNCHECKED else []
        return b"".join(chunks) if size <= _MOST_BYTES_HELD_UNCHECKED else gzip.decompress(content)
    except (OSError, EOFError, zlib.error):
        raise ExtractError("the gzip file is damaged or cut short. Copy it again.") from None


def _parquet_cells(content: bytes) -> Cells:
    try:
        # Spark's timestamps are in UTC, and its 9999-12-31 would overflow in nanoseconds.
        file = pq.ParquetFile(arrow_reader(content), coerce_int96_timestamp_unit="ms")
        metadata = file.metadata
        require_shape(metadata.num_rows, metadata.num_columns)
        require_size(sum(metadata.row_group(group).total_byte_size for group in range(metadata.num_row_groups)))
        table = file.read()
        from_spark = {column.path for column in metadata.schema if column.physical_type == "INT96"}
        for place, own in enumerate(table.schema):
            if own.name in from_spark and pa.types.is_timestamp(own.type) and own.type.tz is None:
                table = table.set_column(place, own.name, table.column(place).cast(pa.timestamp("ms", "UTC")))
        return _typed_cells(table)
    except (pa.ArrowException, OSError):
        raise ExtractError("the Parquet file is damaged or cut short. Copy it again.") from None


def _typed_cells(table: pa.Table) -> Cells:
    return Cells([str(name) for name in table.column_names], table, np.arange(1, table.num_rows + 1))
