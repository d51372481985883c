"""Read an extract into records with portmort's own column names, types and codes."""

from dataclasses import dataclass, field
from datetime import date, timedelta
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from portmort_pipeline.cautions import RECENT, Caution, Figure
from portmort_pipeline.dates import as_date, day_number
from portmort_pipeline.errors import ExtractError
from portmort_pipeline.extracts.columns.date_meanings import OLDEST_POSSIBLE_AGE
from portmort_pipeline.extracts.columns.names import PLACEHOLDER
from portmort_pipeline.extracts.columns.other_rows import is_summary, other_rows
from portmort_pipeline.extracts.columns.records import typed_records
from portmort_pipeline.extracts.decisions import Decisions
from portmort_pipeline.extracts.formats.cells import Cells, as_text
from portmort_pipeline.extracts.formats.file_names import date_in_name
from portmort_pipeline.extracts.formats.files import frame_cells, read_cells
from portmort_pipeline.extracts.headers import locate_columns
from portmort_pipeline.extracts.layout import IDS, KNOWN_COLUMNS, Layout
from portmort_pipeline.extracts.reconciliation import EMPTY_ROWS, OTHER_ROWS
from portmort_pipeline.options import parse_options

RAGGED = "more or fewer fields than the header"
_ESSENTIAL = ("commencement_date", "end_date", "status", "date_of_death")


@dataclass(frozen=True)
class Extract:
    """The records of one file. `problem` says why a record could not be read, and `row` is its line."""

    records: pd.DataFrame = field(repr=False)
    extract_date: date
    factors: tuple[str, ...]
    passed_over: dict[str, int]  # the rows that are no records, by kind
    notes: tuple[str, ...] = ()
    decisions: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False)


def read_extract(
    source: str | Path | pd.DataFrame, *, extract_date: date | str | None = None, **settings: Any
) -> Extract:
    """Read a CSV, text, xlsx or Parquet file, or a data frame, with one row for each policy.

    The extract date is `extract_date`, else the date in the file's name, else the day after the last death.
    The other keywords are the settings for reading, such as `columns`, `statuses`, `date_format` and `factors`.
    Nothing is dropped here: `validate` does that.
    """
    layout = parse_options(Layout, {name: value for name, value in settings.items() if value is not None})
    given = None if extract_date is None else as_date(extract_date)
    return read_with_layout(source if isinstance(source, pd.DataFrame) else Path(source), layout, given)


def read_with_layout(
    source: Path | pd.DataFrame, layout: Layout, extract_date: date | None, decisions: Decisions | None = None
) -> Extract:
    """`decisions` is filled as the reading goes, and so shows how far it got if the file is refused."""
    decisions = decisions or Decisions()
    if isinstance(source, Path):
        extract_date = extract_date or date_in_name(source)
    try:
        cells = read_cells(source, layout, decisions) if isinstance(source, Path) else frame_cells(source)
        return _interpret(cells, layout, extract_date, decisions)
    except ExtractError as error:
        raise ExtractError(f"{source.name if isinstance(source, Path) else 'The data frame'}: {error}") from None


def _interpret(cells: Cells, layout: Layout, extract_date: date | None, decisions: Decisions) -> Extract:
    positions = locate_columns(cells.headers, layout, decisions)
    everything = pd.DataFrame({index: as_text(column) for index, column in enumerate(cells.table.columns)})
    filled = everything.notna().any(axis=1).to_numpy()
    kept = filled.copy()
    if filled.any():
        kept[filled] = ~other_rows(everything if filled.all() else everything[filled], positions, cells.headers)
    if not kept.any():
        raise ExtractError("it has headers but no rows that match them. Ask for the extract again.")
    everything = everything if kept.all() else everything[kept].reset_index(drop=True)
    ragged = [
        line
        for line, fields in cells.ragged.items()
        if not is_summary(fields) or len(fields) > len(cells.headers) / 2 + 1
    ]
    passed_over = {
        EMPTY_ROWS: int((~filled).sum()),
        OTHER_ROWS: int((filled & ~kept).sum()) + len(cells.ragged) - len(ragged),
    }

    text = {name: everything[position] for name, position in positions.items()}
    blank = [name for name in text if name not in _ESSENTIAL and text[name].isna().all()]
    text = {name: column for name, column in text.items() if name not in blank}
    notes = _notes(cells.headers, positions, blank, layout)
    if "amount" in text and not _is_text(cells.table.column(positions["amount"]).type):
        layout = layout.model_copy(update={"decimal_mark": "."})
    headers = {name: cells.headers[position].strip() for name, position in positions.items()}
    records = typed_records(
        text, headers, layout, cells.serial_format, day_number(extract_date or date.today()), decisions
    )
    records.insert(0, "row", cells.lines[kept])
    records["is_copy"] = _copies(everything, text)
    if ragged:
        unfit = pd.DataFrame({"row": ragged, "problem": RAGGED, "is_copy": False})
        records = pd.concat([records, unfit]).sort_values("row", ignore_index=True)

    if extract_date is None:
        extract_date = _day_after_last_death(records)
        notes.append(inferred_date_warning(extract_date))
    notes += _oddities(records, extract_date)
    factors = tuple(name for name in text if name not in KNOWN_COLUMNS)
    return Extract(records, extract_date, factors, passed_over, tuple(notes), decisions.table())


def _is_text(kind: pa.DataType) -> bool:
    return not (pa.types.is_floating(kind) or pa.types.is_decimal(kind))


def _notes(headers: list[str], positions: dict[str, int], blank: list[str], layout: Layout) -> list[str]:
    notes = [f"Blank in every row, so not used: {', '.join(blank)}."] if blank else []
    if unused := [
        header.strip() for place, header in enumerate(headers) if place not in positions.values() and header.strip()
    ]:
        notes.append(f"Columns not used: {', '.join(unused)}. To use one, name it under 'columns' or 'factors'.")
    if absent := [name for name in layout.factors if name not in positions]:
        notes.append(f"The file has no column for these factors: {', '.join(absent)}.")
    return notes


def _oddities(records: pd.DataFrame, extract_date: date) -> list[str]:
    notes = []
    for name in records.filter(["policy_id", "client_id"]):
        if mangled := int(records[name].str.contains(r"\d[eE]\+\d\d$", na=False).sum()):
            notes.append(f"{mangled:,} values of {name} were turned into numbers like 4e+05. Export ids as text.")
    end = records["end_date"][records["status"] != "dead"]
    if far := int((end.dt.year > extract_date.year + OLDEST_POSSIBLE_AGE).sum()):
        notes.append(f"End dates centuries ahead are taken as still in force: {far:,}, up to {end.max().year}.")
    return notes


def inferred_date_warning(extract_date: date) -> str:
    return Caution(
        f"No extract date was given, so it is taken as {extract_date}, the day after the last death.",
        RECENT | {Figure.DELAY},
        advice="If the extract was taken later, reporting delay is understated: put the date in the file's name, or "
        "give it.",
    )


def _copies(everything: pd.DataFrame, text: dict[str, pd.Series]) -> pd.Series:
    """Rows that repeat an earlier one. With nothing to identify them, equal rows are different people."""
    copies = pd.Series(False, index=everything.index)
    naming = [text[name] for name in (*IDS, "surname") if name in text]
    if naming:
        suspects = everything[naming[0].duplicated(keep=False)]  # far quicker than comparing every row whole
        repeated = suspects.index[suspects.duplicated()]
        for column in naming:
            copies[repeated] |= ~column[repeated].str.fullmatch(PLACEHOLDER, na=True)
    return copies


def _day_after_last_death(records: pd.DataFrame) -> date:
    deaths = records["end_date"][(records["status"] == "dead") & (records["end_date"] <= pd.Timestamp.today())]
    if deaths.empty:
        raise ExtractError("it has no date in its name and no deaths to take one from. Give the extract date.")
    return deaths.max().date() + timedelta(days=1)
