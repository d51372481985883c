"""What the sheets share: their headings, and the mark on one whose figures have a caution."""

from collections.abc import Sequence
from typing import Any

from portmort_pipeline.cautions import Figure
from portmort_pipeline.report.reliability import MARKED, WITHHELD, reasons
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
