"""Read an extract, or a file of members to value, into records with portmort's own columns, types and codes."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from pathlib import Path
from typing import Annotated, Any

import pandas as pd

from portmort_pipeline.dates import as_date, day_number
from portmort_pipeline.errors import ExtractError, about
from portmort_pipeline.extracts.audit import Decisions
from portmort_pipeline.extracts.columns.amounts import CURRENCY, usual_sign
from portmort_pipeline.extracts.columns.codes import with_children_by_age
from portmort_pipeline.extracts.columns.date_meanings import OLDEST_POSSIBLE_AGE
from portmort_pipeline.extracts.columns.identities import digest_table, numbered
from portmort_pipeline.extracts.formats.cells import Cells
from portmort_pipeline.extracts.formats.file_names import date_in_name
from portmort_pipeline.extracts.formats.files import frame_cells, read_cells
from portmort_pipeline.extracts.headers import without_absent_columns
from portmort_pipeline.extracts.layout import Layout
from portmort_pipeline.extracts.parts.joining import Joined, choose_sheets, join, require_parts
from portmort_pipeline.findings import BY_AMOUNT, RECENT, Figure, Finding, Owner, Result, doubt_on
from portmort_pipeline.options import parse_options

_AMBIGUOUS_SIGNS = ("$", "KR", "KR.", "¥")  # each stands for several currencies, so a setting may be more exact


def currency_of(decisions: pd.DataFrame) -> str:
    """Return the currency, from the table `reading`. Blank if it is not known."""
    return str(next(iter(decisions["decision"][decisions["topic"] == CURRENCY]), ""))


def with_currency(decisions: pd.DataFrame, wanted: str | None) -> tuple[pd.DataFrame, list[Finding]]:
    """Record the currency of the settings. The setting overrules the file, but not in silence."""
    if wanted is None:
        return decisions, []
    found, findings = currency_of(decisions), []
    if found not in ("", usual_sign(wanted), *_AMBIGUOUS_SIGNS):
        finding = Finding(
            "other_currency",
            "The file's amounts are in {found}, and are shown as {wanted} without being converted.",
            "The file's amounts are in {found}, and are shown here as {wanted}.",
            facts={"found": found, "wanted": wanted},
            advice="Correct the setting 'currency'.",
            owner=Owner.ACTUARY,
            doubt=doubt_on(BY_AMOUNT),
        )
        findings.append(finding)
    decided = pd.DataFrame([(CURRENCY, wanted, False)], columns=["topic", "decision", "renamed"])
    return pd.concat([decisions[decisions["topic"] != CURRENCY], decided], ignore_index=True), findings


@dataclass(frozen=True)
class Extract(Result):
    """The records of one extract. `problem` says why a record could not be read, and `row` is its line."""

    records: pd.DataFrame = field(repr=False)
    extract_date: date
    factors: tuple[str, ...]
    passed_over: dict[str, int]  # the rows that are no records, by kind
    decisions: Annotated[pd.DataFrame, "reading"] = field(default_factory=Decisions().table, repr=False)
    digests: pd.DataFrame = field(default_factory=digest_table, repr=False)

    @classmethod
    def with_no_records(cls, extract_date: date) -> "Extract":
        kinds = {"row": "int64", "status": "str", "problem": "str", "is_copy": "bool"}
        kinds |= dict.fromkeys(("commencement_date", "end_date"), "datetime64[s]")
        records = pd.DataFrame(columns=list(kinds)).astype(kinds)
        finding = Finding("no_records", "The file has no records, so nothing has moved.")
        return cls(records, extract_date, (), {}, findings=(finding,))


def read_extract(
    source: str | Path | pd.DataFrame | Sequence[str | Path], *, extract_date: date | str | None = None, **settings: Any
) -> Extract:
    """Read a CSV or text file, a workbook, a Parquet file or a data frame, with one row for each policy.

    A list of files is one extract, with the living in one and the dead in another.
    The extract date is `extract_date`, else the date in the file's name, else the day after the last death.
    The other keywords are the settings for reading, such as `columns`, `statuses`, `date_format` and `factors`.
    Nothing is dropped here: `validate` does that.
    """
    layout = parse_options(Layout, {name: value for name, value in settings.items() if value is not None})
    given = None if extract_date is None else as_date(extract_date)
    if isinstance(source, pd.DataFrame):
        return read_with_layout(source, layout, given)
    return read_with_layout([*map(Path, source if isinstance(source, list | tuple) else [source])], layout, given)


def read_with_layout(
    source: Sequence[Path] | pd.DataFrame,
    layout: Layout,
    extract_date: date | None,
    decisions: Decisions | None = None,
    to_value: bool = False,
) -> Extract:
    """`decisions` is filled as the reading goes, and so shows how far it got if the file is refused.

    Members that are only `to_value` need no dates but of birth, nor every column that the settings name.
    """
    decisions = decisions or Decisions()
    if isinstance(source, pd.DataFrame):
        with about("The data frame: "):
            return _interpret([frame_cells(source)], layout, extract_date, decisions, to_value)

    paths, tables = sorted(source, key=lambda path: path.name), list[Cells]()
    named = (
        {date_in_name(path, layout.date_in_names) for path in paths} - {None}
        if extract_date is None
        else {extract_date}
    )
    for path in paths:
        with about(f"{path.name}: "):
            own = read_cells(path, layout, decisions)
        repeats = any(cells.file == other.file for cells in own for other in tables)  # from two folders or zips
        tables += [replace(cells, file=cells.file + f" ({len(tables) + 1})" * repeats) for cells in own]
    if len({cells.file for cells in tables}) > 1:
        decisions.settings.pop("sheet", None)  # one file's sheet would be looked for in the others
    with about(f"{' and '.join(path.name for path in paths) or 'The list of files'}: "):
        if len(named) > 1 or not paths:
            raise ExtractError("the files of one extract must have one date. Give each extract by itself.")
        return _interpret(tables, layout, named.pop() if named else None, decisions, to_value)


def _interpret(
    tables: list[Cells], layout: Layout, extract_date: date | None, decisions: Decisions, to_value: bool
) -> Extract:
    if to_value:
        layout = without_absent_columns([cells.headers for cells in tables], layout)
    latest = max(extract_date or date.today(), date.today() if to_value else date.min)  # a valuation may be of the past
    joined = _joined(tables, layout, day_number(latest), decisions, to_value)
    records, digests = numbered(joined.records)
    if extract_date is None:
        extract_date = _day_after_last_death(records)
        decisions.add(inferred_date(extract_date))
    records = with_children_by_age(records, extract_date, layout.children_under)
    end = records["end_date"][records["status"] != "dead"]
    if far := int((end.dt.year > extract_date.year + OLDEST_POSSIBLE_AGE).sum()):
        words = "End dates centuries ahead are taken as still in force: {records:,}, up to {year}."
        decisions.note("distant_end_dates", words, records=far, year=end.max().year)
    findings = tuple(decisions.findings)
    return Extract(
        records, extract_date, joined.factors, joined.passed_over, decisions.table(), digests, findings=findings
    )


def _joined(tables: list[Cells], layout: Layout, latest_day: int, decisions: Decisions, to_value: bool) -> Joined:
    try:
        joined = join(tables, layout, latest_day, decisions, to_value)
    except ExtractError as error:
        if layout.sheets or len(tables) == 1 or len({cells.file for cells in tables}) > 1:
            raise
        choice = choose_sheets([str(cells.sheet) for cells in tables], decisions)
        raise ExtractError(f"{error}\nBesides, {choice}") from None
    require_parts(joined.records, tables, bool(layout.sheets), decisions)
    return joined


def inferred_date(extract_date: date) -> Finding:
    return Finding(
        "inferred_extract_date",
        "No extract date was given, so it is taken as {day:date}, the day after the last death.",
        "The file has no date, so it is taken as {day:date}, the day after the last death.",
        facts={"day": extract_date},
        advice="If the extract was taken later, reporting delay is understated: put the date in the file's name, or "
        "give it.",
        owner=Owner.ACTUARY,
        doubt=doubt_on(RECENT | {Figure.DELAY}),
    )


def _day_after_last_death(records: pd.DataFrame) -> date:
    deaths = records["end_date"][(records["status"] == "dead") & (records["end_date"] <= pd.Timestamp.today())]
    if deaths.empty:
        raise ExtractError("it has no date in its name and no deaths to take one from. Give the extract date.")
    return deaths.max().date() + timedelta(days=1)


def read_members(source: Path | pd.DataFrame, layout: Layout, valuation_date: date) -> Extract:
    """The portfolio's settings are for its extracts, and this file may come from elsewhere. They are tried first."""
    files = source if isinstance(source, pd.DataFrame) else [source]
    try:
        extract = read_with_layout(files, layout, valuation_date, to_value=True)
    except ExtractError:
        if layout.sheet is None and layout.date_format is None:
            raise
        layout = layout.model_copy(update={"sheet": None, "date_format": None})
        extract = read_with_layout(files, layout, valuation_date, to_value=True)

    return _on_its_date(extract)


def _on_its_date(extract: Extract) -> Extract:
    """Return the records as they stood then, with the commencements that validation needs."""
    records, day, findings = extract.records, pd.Timestamp(extract.extract_date), extract.findings
    starts, is_dead = records["commencement_date"], records["status"] == "dead"
    # Among pensions in payment, one that has yet to start is a deferred member's, as it is in an extract.
    is_quotation = starts.between(day, day + pd.DateOffset(years=1))
    if is_quotation.any() and is_quotation.sum() >= starts.count() / 2:
        starts = starts.mask(is_quotation, day - pd.Timedelta(days=1))
        words = "{pensions:,} pensions that have yet to start are valued as new on {day:date}."
        findings += (Finding("quotation", words, facts={"pensions": is_quotation.sum(), "day": day}),)
    # A record of experience needs them. A list of the living does not, and its lives then have no selection.
    if starts.isna().all() or records["end_date"].isna().all():
        starts = starts.fillna(records.get("date_of_birth", starts)).fillna(pd.Timestamp(date.min))
    status = records["status"].mask(is_dead & (records["end_date"] > day), "ceased")
    records = records.assign(commencement_date=starts.dt.as_unit("s"), status=status)
    return replace(extract, records=records, findings=findings)
