"""The words to show beside a figure that is marked or withheld, from the table `reliability`."""

from collections.abc import Iterable, Sequence
from typing import Any

import pandas as pd

from portmort_pipeline.analysis.ranking import MARKED, WITHHELD
from portmort_pipeline.checks.catalogue import CHECKS
from portmort_pipeline.findings import Figure


def reasons(table: pd.DataFrame, figures: Iterable[Figure], status: str = MARKED) -> list[str]:
    return [row["reason"] for row in _rows(table, figures, status)]


def for_trustees(table: pd.DataFrame, figures: Sequence[Figure]) -> list[str]:
    """Return why a figure is withheld, and then the marks on those that are not."""
    shown = [figure for figure in figures if not reasons(table, [figure], WITHHELD)]
    rows = (*_rows(table, figures, WITHHELD), *_rows(table, shown, MARKED))
    return list(dict.fromkeys(row["for_trustees"] for row in rows))


def brief_mark(table: pd.DataFrame, figures: Iterable[Figure]) -> str:
    """Return the mark for a page that has the whole warnings near by: the names of checks, and other findings."""
    rows = _rows(table, figures, MARKED)
    names = ", ".join(dict.fromkeys(row["source"] for row in rows if row["source"] in CHECKS)).replace("_", " ")
    others = [row["finding"] for row in rows if row["source"] not in CHECKS]
    words = " ".join([*others, *([f"See the warnings on {names}."] if names else [])])
    return f"Caution: {words}" if words else ""


def _rows(table: pd.DataFrame, figures: Iterable[Figure], status: str) -> list[dict[str, Any]]:
    """Return the first row with each reason. A run asks hundreds of times, and pandas is slow on so small a table."""
    wanted, first = {*figures}, dict[str, dict[str, Any]]()
    for cells in table.to_numpy().tolist():
        if (row := dict(zip(table.columns.to_list(), cells, strict=True)))["figure"] in wanted and row[
            "status"
        ] == status:
            first.setdefault(row["reason"], row)
    return list(first.values())
