"""A spreadsheet's errors, such as #VALUE!. One is read as blank only where that cannot hide a death."""

from collections.abc import Mapping

import pandas as pd

from portmort_pipeline.cautions import BY_AMOUNT, Caution, Figure
from portmort_pipeline.extracts.decisions import Decisions
from portmort_pipeline.extracts.formats.cells import NOT_AVAILABLE, is_error
from portmort_pipeline.extracts.layout import ENDS, column_of

_NEEDED = ("date_of_birth", "commencement_date", "status", "gender")


def without_harmless_errors(
    text: Mapping[str, pd.Series], statuses: pd.Series, headers: Mapping[str, str], decisions: Decisions
) -> dict[str, pd.Series]:
    """Those that remain cannot be read, and so go to the rejects."""
    kept = dict(text)
    for name, column in text.items():
        if name in _NEEDED or not (errors := is_error(column)).any():
            continue
        not_found, figures = column.str.upper() == NOT_AVAILABLE, frozenset[Figure]()
        if name in ENDS:
            harmless = errors & (_settled_without(name, text, statuses) | (not_found & _is_a_lookup(column, not_found)))
        elif column_of(name) == "amount":
            harmless = not_found  # as when the dead are looked up in the payroll
            figures = BY_AMOUNT if (harmless & (statuses != "dead")).any() else figures
        else:
            harmless = errors
        if harmless.any():
            kept[name] = column.mask(harmless)
            found = f"{harmless.sum():,} errors such as {column[harmless].iloc[0]} in '{headers[name]}'"
            decisions.warn(Caution(f"{found} are read as blank.", figures, advice="If they hide values, mend them."))
    return kept


def _settled_without(name: str, text: Mapping[str, pd.Series], statuses: pd.Series) -> pd.Series:
    """Whether the record's other columns say how and when it ended."""
    (other,) = set(ENDS) - {name}
    dated = text[other].str.contains(r"\d\d", na=False) & ~is_error(text[other]) if other in text else False
    return (statuses == "alive") | (statuses.notna() & dated)


def _is_a_lookup(column: pd.Series, not_found: pd.Series) -> bool:
    """Looking each member up in a list of deaths leaves #N/A for all the living, and no blanks."""
    return bool(not_found.sum() > max(2, len(column) / 2) and column.notna().all())
