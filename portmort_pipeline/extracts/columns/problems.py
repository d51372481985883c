"""Cells that cannot be read. A few are their records' problem, and most of a column is the file's."""

from collections.abc import Mapping
from itertools import product

import numpy as np
import pandas as pd

from portmort_pipeline.errors import ExtractError
from portmort_pipeline.extracts.columns.date_forms import format_reading
from portmort_pipeline.extracts.columns.times_of_day import without_time
from portmort_pipeline.extracts.decisions import Decisions
from portmort_pipeline.extracts.formats.cells import is_error, shape_of
from portmort_pipeline.extracts.layout import SAS, column_of

_FORMATS_OFFERED = ("%d/%m/%Y", "%m/%d/%Y", "%d%m%y", "%m%d%y", "%y%m%d", "%m/%y", "%b %y", "%Y.%m", "%m%Y", SAS)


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
        if (name := column_of(key)) != "notification_date":  # the death counts without it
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
