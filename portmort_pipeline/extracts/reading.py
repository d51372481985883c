"""Read an extract into records with portmort's own column names, types and codes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pandas as pd

from portmort_pipeline.dates import as_date
from portmort_pipeline.errors import ExtractError
from portmort_pipeline.extracts import values
from portmort_pipeline.extracts.files import Cells, frame_cells, read_cells
from portmort_pipeline.extracts.headers import locate_columns
from portmort_pipeline.extracts.layout import DATES, IDS, KNOWN_COLUMNS, Layout
from portmort_pipeline.extracts.naming import date_in_name
from portmort_pipeline.options import parse_options

BLANK_LEVEL = "(blank)"
MOST_LEVELS = 100
_ESSENTIAL = ("commencement_date", "end_date", "status", "date_of_death")


@dataclass(frozen=True)
class Extract:
    """The records of one file. `problem` says why a record could not be read, and `row` is its line."""

    records: pd.DataFrame = field(repr=False)
    extract_date: date
    factors: tuple[str, ...]
    empty_rows: int
    notes: tuple[str, ...]


def read_extract(
    source: str | Path | pd.DataFrame,
    *,
    extract_date: date | str | None = None,
    columns: Mapping[str, str] | None = None,
    statuses: Mapping[str, str] | None = None,
    genders: Mapping[str, str] | None = None,
    date_format: str | None = None,
    factors: Sequence[str] = (),
) -> Extract:
    """Read a CSV, gzipped CSV or Parquet file, or a data frame, with one row for each policy.

    The extract date is `extract_date`, else the date in the file's name, else the day after the last death.
    The other arguments are the settings of the same names. Nothing is dropped here: `validate` does that.
    """
    options = {"columns": columns or {}, "statuses": statuses or {}, "genders": genders or {}}
    layout = parse_options(Layout, {**options, "date_format": date_format, "factors": factors})
    given = None if extract_date is None else as_date(extract_date)
    return read_with_layout(source if isinstance(source, pd.DataFrame) else Path(source), layout, given)


def read_with_layout(source: Path | pd.DataFrame, layout: Layout, extract_date: date | None) -> Extract:
    if isinstance(source, Path):
        extract_date = extract_date or date_in_name(source)
    try:
        return _interpret(read_cells(source) if isinstance(source, Path) else frame_cells(source), layout, extract_date)
    except ExtractError as error:
        raise ExtractError(f"{source.name if isinstance(source, Path) else 'The data frame'}: {error}") from None


def _interpret(cells: Cells, layout: Layout, extract_date: date | None) -> Extract:
    positions = locate_columns(cells.headers, layout)
    everything = pd.DataFrame({index: values.as_text(column) for index, column in enumerate(cells.table.columns)})
    filled = everything.notna().any(axis=1).to_numpy()
    everything = everything[filled].reset_index(drop=True)
    if everything.empty:
        raise ExtractError("it has headers but no rows that match them. Ask for the extract again.")

    notes = []
    text = {name: everything[position] for name, position in positions.items()}
    if blank := [name for name in text if name not in _ESSENTIAL and text[name].isna().all()]:
        notes.append(f"Blank in every row, so not used: {', '.join(blank)}.")
        text = {name: column for name, column in text.items() if name not in blank}
    if unused := [header for index, header in enumerate(cells.headers) if index not in positions.values() and header]:
        notes.append(f"Columns not used: {', '.join(unused)}. To use one, name it under 'columns' or 'factors'.")
    if absent := [name for name in layout.factors if name not in positions]:
        notes.append(f"The file has no column for these factors: {', '.join(absent)}.")

    records = _typed(text, {name: cells.headers[position] for name, position in positions.items()}, layout)
    records.insert(0, "row", cells.lines[filled])
    records["is_copy"] = _copies(everything, text)
    if cells.ragged_lines:
        ragged = {"row": cells.ragged_lines, "problem": "more or fewer fields than the header", "is_copy": False}
        records = pd.concat([records, pd.DataFrame(ragged)]).sort_values("row", ignore_index=True)

    if extract_date is None:
        extract_date = _day_after_last_death(records)
        notes.append(inferred_date_warning(extract_date))
    factors = tuple(name for name in text if name not in KNOWN_COLUMNS)
    return Extract(records, extract_date, factors, int((~filled).sum()), tuple(notes))


def inferred_date_warning(extract_date: date) -> str:
    return (
        f"No extract date was given, so it is taken as {extract_date}, the day after the last death. If the extract "
        "was taken later, reporting delay is understated: put the date in the file's name, or give it."
    )


def _typed(text: dict[str, pd.Series], headers: dict[str, str], layout: Layout) -> pd.DataFrame:
    records = pd.DataFrame({name: text[name] for name in IDS if name in text}, index=text["commencement_date"].index)
    if "national_id" in records:
        records["national_id_code"] = values.as_anonymous_codes(records.pop("national_id"))
    for name in DATES:
        if name in text:
            records[name] = values.as_dates(text[name], layout.date_format)
    if "amount" in text:
        if values.dots_may_mark_thousands(text["amount"]):
            raise ExtractError(
                f"in column '{headers['amount']}' an amount such as 1.234 could mean 1234. "
                "Write amounts with two decimals or none, and no thousands separator."
            )
        records["amount"] = values.as_amounts(text["amount"])

    problem = pd.Series(None, index=records.index, dtype="str")
    for name in [name for name in (*DATES, "amount") if name in text]:
        unreadable = text[name].notna() & records[name].isna()
        if unreadable.sum() > max(2, text[name].count() / 2) or (unreadable.any() and records[name].isna().all()):
            raise _unreadable_column(name, headers[name], text[name][unreadable])
        problem[unreadable & problem.isna()] = f"{name} is not a {'number' if name == 'amount' else 'possible date'}"
    records["problem"] = problem

    if "gender" in text:
        records["gender"] = values.as_codes(text["gender"], values.GENDERS, layout.genders)
        known = records["gender"].count()
        if text["gender"].count() - known > (max(2, known / 3) if known else 0):
            raise values.unknown_codes_error(headers["gender"], text["gender"], records["gender"], "genders", "M, F")
    if "status" in text:
        records["status"] = _statuses(text["status"], headers["status"], layout)
    if "date_of_death" in text:
        records = _apply_date_of_death(records, text["date_of_death"].notna())

    for name in [name for name in text if name not in KNOWN_COLUMNS]:
        records[name] = text[name].fillna(BLANK_LEVEL)
        if (levels := records[name].nunique()) > MOST_LEVELS:
            raise ExtractError(f"factor '{name}' has {levels:,} levels. Group them into at most {MOST_LEVELS}.")
    return records


def _unreadable_column(name: str, header: str, unreadable: pd.Series) -> ExtractError:
    remedy = (
        "Write amounts as plain numbers, such as 1234.50."
        if name == "amount"
        else 'Write dates as YYYY-MM-DD, or give their form in the settings: date_format = "%d/%m/%Y"'
    )
    shape = values.shape_of(unreadable.iloc[0])
    return ExtractError(f"{len(unreadable):,} values in column '{header}' cannot be read (form: {shape}). {remedy}")


def _statuses(text: pd.Series, header: str, layout: Layout) -> pd.Series:
    statuses = values.as_codes(text, values.STATUSES, layout.statuses)
    unknown, deaths = (text.notna() & statuses.isna()).sum(), (statuses == "dead").sum()
    # An unknown code may mean dead, so only a few slips beside the known deaths can go to the rejects.
    if unknown > (max(2, deaths / 100) if deaths else 0):
        raise values.unknown_codes_error(header, text, statuses, "statuses", "dead, ceased, alive")
    return statuses


def _apply_date_of_death(records: pd.DataFrame, has_death: pd.Series) -> pd.DataFrame:
    death = records["date_of_death"]
    end = records.get("end_date", pd.Series(pd.NaT, index=records.index, dtype=death.dtype))
    stated = records.get("status", pd.Series(np.where(end.isna(), "alive", "ceased"), dtype="str"))
    died = has_death & ((stated == "dead") | ~(end < death))  # a death after the policy ceased was not observed
    problem = records["problem"]
    if "status" in records:
        contradiction = died & (stated == "alive") & problem.isna()
        problem = problem.mask(contradiction, "alive, but with a date_of_death")
    return records.drop(columns="date_of_death").assign(
        end_date=end.mask(died, death), status=stated.mask(died, "dead"), problem=problem
    )


def _copies(everything: pd.DataFrame, text: dict[str, pd.Series]) -> pd.Series:
    """Rows that repeat an earlier one. With nothing to identify them, equal rows are different people."""
    identified = pd.Series(False, index=everything.index)
    for name in (*IDS, "surname"):
        if name in text:
            identified |= text[name].notna()
    return identified & everything.duplicated() if identified.any() else identified


def _day_after_last_death(records: pd.DataFrame) -> date:
    deaths = records["end_date"][(records["status"] == "dead") & (records["end_date"] <= pd.Timestamp.today())]
    if deaths.empty:
        raise ExtractError("it has no date in its name and no deaths to take one from. Give the extract date.")
    return deaths.max().date() + timedelta(days=1)
