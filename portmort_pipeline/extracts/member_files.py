"""Read a file of members to value. Unlike an extract, it needs no dates of commencement and no statuses."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from portmort_pipeline.errors import ExtractError, about
from portmort_pipeline.extracts.columns.identities import numbered
from portmort_pipeline.extracts.decisions import Decisions
from portmort_pipeline.extracts.formats.files import frame_cells, read_cells
from portmort_pipeline.extracts.headers import has_header
from portmort_pipeline.extracts.layout import Layout
from portmort_pipeline.extracts.parts.belonging import require_parts
from portmort_pipeline.extracts.parts.joining import join


@dataclass(frozen=True)
class MemberFile:
    records: pd.DataFrame = field(repr=False)
    notes: Sequence[str]


def read_members(source: Path | pd.DataFrame, layout: Layout, latest_day: int) -> MemberFile:
    """The portfolio's settings are for its extracts, and this file may come from elsewhere. They are tried first."""
    with about("The data frame: " if isinstance(source, pd.DataFrame) else f"{source.name}: "):
        try:
            return _read(source, layout, latest_day)
        except ExtractError:
            if layout.sheet is None and layout.date_format is None:
                raise
            return _read(source, layout.model_copy(update={"sheet": None, "date_format": None}), latest_day)


def _read(source: Path | pd.DataFrame, layout: Layout, latest_day: int) -> MemberFile:
    decisions = Decisions()
    tables = [frame_cells(source)] if isinstance(source, pd.DataFrame) else read_cells(source, layout, decisions)
    present = {
        ours: tuple(theirs)
        for ours, theirs in layout.named_columns.items()
        if not theirs or any(has_header(cells.headers, header) for cells in tables for header in theirs)
    }
    joined = join(tables, layout.model_copy(update={"columns": present}), latest_day, decisions, to_value=True)
    require_parts(joined.records, tables, bool(layout.sheets), decisions)
    passed_over = [f"{count:,} rows are passed over: {kind}." for kind, count in joined.passed_over.items() if count]
    return MemberFile(numbered(joined.records)[0], [*decisions.warnings, *passed_over])
