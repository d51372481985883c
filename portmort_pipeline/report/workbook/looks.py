"""What the sheets share: their headings, and the mark on one whose figures have a caution."""

import math
from collections.abc import Sequence
from typing import Any

from portmort_pipeline.analysis.ranking import MARKED, WITHHELD
from portmort_pipeline.findings import (
    Figure,
)
from portmort_pipeline.report.reliability import reasons
from portmort_pipeline.report.results import Results
from portmort_pipeline.report.styles import ORANGE

LINE_HEIGHT = 15
HEADING, TITLE = {"bold": True, "bottom": 1}, {"bold": True, "font_size": 14}
_SHORT_TABLE_ROWS = 30


def cautions_on(results: Results, figures: Sequence[Figure]) -> list[str]:
    return [each for status in (WITHHELD, MARKED) for each in reasons(results["reliability"], figures, status)]


def mark_sheet(sheet: Any, rows: int, found: list[str]) -> None:
    """In a note and not in cells, which programs would read as data. It stays open beneath a short table."""
    if not found:
        return
    sheet.set_tab_color(ORANGE)
    text = "\n".join(["Treat with care.", *found])
    height = LINE_HEIGHT * 4 // 3 * (2 + sum(1 + len(reason) // 100 for reason in found))
    place = {"start_row": rows + 2 if rows <= _SHORT_TABLE_ROWS else 1, "start_col": 0, "width": 720, "height": height}
    sheet.write_comment(0, 0, text, place | {"visible": rows <= _SHORT_TABLE_ROWS, "author": "portmort"})


def write_column(sheet: Any, place: int, cells: Sequence[str | float | bool | None], style: Any) -> None:
    """Write the cells under the column's heading. Text is never taken for a formula, and Excel has no NaN."""
    for row, cell in enumerate(cells, start=1):
        if isinstance(cell, str):
            sheet.write_string(row, place, cell, style)
        elif isinstance(cell, bool):
            sheet.write_boolean(row, place, cell, style)
        elif cell is not None and math.isfinite(cell):
            sheet.write_number(row, place, cell, style)
