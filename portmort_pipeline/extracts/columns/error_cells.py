"""A spreadsheet's errors, such as #VALUE!. One is read as blank only where that cannot hide a death."""

from collections.abc import Mapping

import pandas as pd

from portmort_pipeline.extracts.decisions import Decisions
from portmort_pipeline.extracts.formats.cells import NOT_AVAILABLE, is_error
from portmort_pipeline.extracts.layout import ENDS, column_of
from portmort_pipeline.findings import (
    BY_AMOUNT,
    Doubt,
    Finding,
    Owner,
    doubt_on,
)

_NEEDED = ("date_of_birth", "commencement_date", "status", "gender")


def without_harmless_errors(
    text: Mapping[str, pd.Series], statuses: pd.Series, headers: Mapping[str, str], decisions: Decisions
) -> dict[str, pd.Series]:
    """Those that remain cannot be read, and so go to the rejects."""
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
    """Whether the record's other columns say how and when it ended."""
    (other,) = set(ENDS) - {name}
    dated = text[other].str.contains(r"\d\d", na=False) & ~is_error(text[other]) if other in text else False
    return (statuses == "alive") | (statuses.notna() & dated)


def _is_a_lookup(column: pd.Series, not_found: pd.Series) -> bool:
    """Looking each member up in a list of deaths leaves #N/A for all the living, and no blanks."""
    return bool(not_found.sum() > max(2, len(column) / 2) and column.notna().all())
