"""Limits far above any real extract, so that a wrong or hostile file is refused before it fills the memory."""

from portmort_pipeline.errors import ExtractError

MOST_BYTES = 2_000_000_000  # after decompression
MOST_ROWS = 20_000_000
MOST_COLUMNS = 1_000
MOST_CELLS = 400_000_000
LONGEST_CELL = 10_000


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
