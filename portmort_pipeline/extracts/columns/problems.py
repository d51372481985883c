"""Cells that cannot be read. A few are their records' problem, and most of a column is the file's."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from portmort_pipeline.errors import ExtractError
from portmort_pipeline.extracts.columns.date_forms import format_reading
from portmort_pipeline.extracts.columns.times_of_day import without_time
from portmort_pipeline.extracts.decisions import Decisions
from portmort_pipeline.extracts.formats.cells import is_error, shape_of
from portmort_pipeline.extracts.layout import SAS, column_of

_FORMATS_OFFERED = ("%d/%m/%Y", "%m/%d/%Y", "%d%m%y", "%m%d%y", "%y%m%d", "%m/%y", "%b %y", "%Y.%m", "%m%Y", "%Y", SAS)


def problems(
    unreadable: Mapping[str, pd.Series],
    text: Mapping[str, pd.Series],
    headers: Mapping[str, str],
    latest_day: int,
    decisions: Decisions,
) -> pd.Series:
    problem = pd.Series(None, index=text["commencement_date"].index, dtype="str")
    for key, rows in unreadable.items():
        name, cells = column_of(key), text[key][rows]
        if cells.empty:
            continue
        errors = is_error(cells)
        if len(cells) > max(2, text[key].count() / 2) or len(cells) == text[key].count():
            if errors.mean() > 0.5:
                cause = f"are errors such as {cells[errors].iloc[0]}. Mend the formulae, and leave no value as a blank."
            else:
                cause = (
                    f"cannot be read (form: {shape_of(cells.iloc[0])}). {_remedy(name, cells, latest_day, decisions)}"
                )
            raise ExtractError(f"{len(cells):,} values in column '{headers[key]}' {cause}")
        if name != "notification_date":  # the death counts without it
            kind = "a number" if name == "amount" else "a possible date"
            reasons = np.where(errors, f"{name} is a spreadsheet's error", f"{name} is not {kind}")
            problem = problem.fillna(pd.Series(reasons, cells.index, dtype="str"))
    return problem


def _remedy(name: str, cells: pd.Series, latest_day: int, decisions: Decisions) -> str:
    """A format is offered only if it would read the column."""
    if name == "amount":
        return 'Write amounts as plain numbers, or leave them out in the settings: columns = { amount = "" }'
    sample, offers = without_time(cells.head(1000)), []
    for date_format in [each for each in _FORMATS_OFFERED if each != "%Y" or name == "date_of_birth"]:
        reading = format_reading(sample, date_format)
        if (reading.valid & ((reading.days <= latest_day) | reading.no_century)).mean() > 0.9:
            offers.append(f'date_format = {{ {name} = "{date_format}" }}')
    if cells.str.fullmatch(r"(?:1[89]|20)\d\d").mean() > 0.9:  # years, which are days only by chance
        offers = [offer for offer in offers if '"%Y"' in offer]
    if not offers:
        return "Write dates as YYYY-MM-DD."
    decisions.questions.append(choices := " or ".join(offers))
    return f"Write dates as YYYY-MM-DD, or give their form in the settings: {choices}"
