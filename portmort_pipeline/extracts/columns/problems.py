"""Cells that cannot be read, a spreadsheet's errors, and rows that are no policy."""

import re
from collections.abc import Mapping
from itertools import product

import numpy as np
import pandas as pd

from portmort_pipeline.dates import Flags
from portmort_pipeline.errors import ExtractError
from portmort_pipeline.extracts.audit import Decisions
from portmort_pipeline.extracts.columns.date_forms import format_reading, without_time
from portmort_pipeline.extracts.formats.cells import NOT_AVAILABLE, is_error, shape_of
from portmort_pipeline.extracts.layout import DATES, ENDS, OPTIONAL_DATES, SAS, column_of
from portmort_pipeline.extracts.vocabulary import STATUSES, compact, is_unit
from portmort_pipeline.findings import BY_AMOUNT, Doubt, Finding, Owner, doubt_on

_FORMATS_OFFERED = ("%d/%m/%Y", "%m/%d/%Y", "%d%m%y", "%m%d%y", "%y%m%d", "%m/%y", "%b %y", "%Y.%m", "%m%Y", SAS)

_NEEDED = ("date_of_birth", "commencement_date", "status", "gender")

_LABEL = re.compile(
    r"\W*((grand|sub|sous)\W?)?(totals?|totaux|sum|somme|count|end of|fin d|page \d|records?|rows?|number of|"
    r"generated|printed|exported|source|note|\d[\d,. ]* (rows?|records?|lignes?|polic))",
    re.IGNORECASE,
)
_MOST_EXAMINED = 5000  # more undated rows than this are faults in the data


def problems(
    unreadable: Mapping[str, pd.Series],
    text: Mapping[str, pd.Series],
    headers: Mapping[str, str],
    latest_day: int,
    decisions: Decisions,
) -> pd.Series:
    problem = pd.Series(None, index=text["commencement_date"].index, dtype="str")
    unread = {key: text[key][rows] for key, rows in unreadable.items() if rows.any()}
    lost = {
        key: cells
        for key, cells in unread.items()
        if len(cells) > max(2, text[key].count() / 2) or len(cells) == text[key].count()
    }
    if lost:
        key, cells = next(iter(lost.items()))
        if (errors := is_error(cells)).mean() > 0.5:
            cause = f"are errors such as {cells[errors].iloc[0]}. Mend the formulae, and leave no value as a blank."
        else:
            cause = f"cannot be read (form: {shape_of(cells.iloc[0])}). {_remedy(key, lost, latest_day, decisions)}"
        raise ExtractError(f"{len(cells):,} values in column '{headers[key]}' {cause}")
    for key, cells in unread.items():
        if (name := column_of(key)) not in OPTIONAL_DATES:
            kind = "a number" if name == "amount" else "a possible date"
            reasons = np.where(is_error(cells), f"{name} is a spreadsheet's error", f"{name} is not {kind}")
            problem = problem.fillna(pd.Series(reasons, cells.index, dtype="str"))
    return problem


def _remedy(key: str, lost: Mapping[str, pd.Series], latest_day: int, decisions: Decisions) -> str:
    """A setting is offered for all the columns of dates that are `lost`, or the next of them would be refused."""
    if column_of(key) == "amount":
        return 'Write amounts as plain numbers, or leave them out in the settings: columns = { amount = "" }'
    suitable = {
        name: _formats_that_read(name, cells, latest_day) for name, cells in lost.items() if column_of(name) != "amount"
    }
    shared = [each for each in suitable[key] if all(each in own for own in suitable.values())]
    offers = [
        ", ".join(f'{name} = "{each}"' for name, each in zip(suitable, formats, strict=True))
        for formats in [[each] * len(suitable) for each in shared] or product(*suitable.values())
    ]
    if not offers:
        return "Write dates as YYYY-MM-DD."
    decisions.questions.append(choices := " or ".join(f"date_format = {{ {offer} }}" for offer in offers))
    return f"Write dates as YYYY-MM-DD, or give their form in the settings: {choices}"


def _formats_that_read(name: str, cells: pd.Series, latest_day: int) -> list[str]:
    if cells.str.fullmatch(r"(?:1[89]|20)\d\d").mean() > 0.9:  # years, which are days only by chance
        return ["%Y"] if name == "date_of_birth" else []
    sample = without_time(cells.head(1000))
    readings = {date_format: format_reading(sample, date_format) for date_format in _FORMATS_OFFERED}
    return [
        date_format
        for date_format, reading in readings.items()
        if (reading.valid & ((reading.days <= latest_day) | reading.no_century)).mean() > 0.9
    ]


def without_harmless_errors(
    text: Mapping[str, pd.Series], statuses: pd.Series, headers: Mapping[str, str], decisions: Decisions
) -> dict[str, pd.Series]:
    """Blank the errors that cannot hide a death. The rest cannot be read, and so go to the rejects."""
    kept = dict(text)
    for name, column in text.items():
        if name in _NEEDED or not (errors := is_error(column)).any():
            continue
        not_found, doubt = column.str.upper() == NOT_AVAILABLE, Doubt()
        if name in ENDS:
            harmless = errors & (_settled_without(name, text, statuses) | (not_found & _is_a_lookup(column, not_found)))
        elif column_of(name) == "amount":
            harmless = not_found  # as when the dead are looked up in the payroll
            doubt = doubt_on(BY_AMOUNT, (harmless & (statuses != "dead")).sum() / max((statuses != "dead").sum(), 1))
        else:
            harmless = errors
        if harmless.any():
            kept[name] = column.mask(harmless)
            finding = Finding(
                "error_cells",
                "{cells:,} errors such as {example} in '{header}' are read as blank.",
                "{cells:,} cells of the file hold a spreadsheet's error in place of a value.",
                facts={"cells": harmless.sum(), "example": column[harmless].iloc[0], "header": headers[name]},
                advice="If they hide values, mend them.",
                owner=Owner.ADMINISTRATOR,
                doubt=doubt,
            )
            decisions.add(finding)
    return kept


def _settled_without(name: str, text: Mapping[str, pd.Series], statuses: pd.Series) -> pd.Series:
    """Return whether the record's other columns say how and when it ended."""
    (other,) = set(ENDS) - {name}
    dated = text[other].str.contains(r"\d\d", na=False) & ~is_error(text[other]) if other in text else False
    return (statuses == "alive") | (statuses.notna() & dated)


def _is_a_lookup(column: pd.Series, not_found: pd.Series) -> bool:
    """Looking each member up in a list of deaths leaves #N/A for all the living, and no blanks."""
    return bool(not_found.sum() > max(2, len(column) / 2) and column.notna().all())


def is_summary(fields: list[str]) -> bool:
    return any(_LABEL.match(field) for field in [field for field in fields if field.strip()][:1])


def other_rows(everything: pd.DataFrame, positions: Mapping[str, int], headers: list[str]) -> Flags:
    """A row with a date or a status is always taken for a policy, so that no death can pass for a total."""
    if not (dates := [name for name in ("commencement_date", *DATES) if name in positions]):
        return np.zeros(len(everything), dtype=bool)
    always_dated = positions[dates[0]]
    start = everything[always_dated]
    repeated = (start == headers[always_dated].strip()).to_numpy(bool)
    undated = np.flatnonzero(~start.str.contains(r"\d", na=False).to_numpy(bool) & ~repeated)
    found, last = repeated.copy(), len(start) - 1
    described = [positions[name] for name in (*DATES, "gender", "surname") if name in positions]
    for row in np.union1d(undated[-_MOST_EXAMINED:], [last]).astype(int):
        cells = everything.iloc[row].dropna()
        dated = cells[cells.index.isin([positions.get(name) for name in DATES])]
        if compact(cells.get(positions.get("status"), "")) in STATUSES or any(
            re.search(r"\d", cell) and not _LABEL.match(cell) for cell in dated
        ):
            continue
        unlabelled_sum = row == last and positions.get("amount") in cells.index and len(cells) <= 2
        units = row == 0 and all(is_unit(cell) or not re.search(r"\d", cell) for cell in cells)  # such as "£ a year"
        is_described = cells.index.isin(described).any() and not (units and cells.map(is_unit).any())
        found[row] = is_summary(cells.tolist()) or ((unlabelled_sum or units) and not is_described)
    return found
