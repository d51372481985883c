"""Rows that are no policy: totals, footers, units and repeated headers."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from portmort_pipeline.dates import Flags
from portmort_pipeline.extracts.layout import DATES
from portmort_pipeline.extracts.units import is_unit
from portmort_pipeline.extracts.vocabulary import STATUSES, compact

_LABEL = re.compile(
    r"\W*((grand|sub|sous)\W?)?(totals?|totaux|sum|somme|count|end of|fin d|page \d|records?|rows?|number of|"
    r"generated|printed|exported|source|note|\d[\d,. ]* (rows?|records?|lignes?|polic))",
    re.IGNORECASE,
)
_MOST_EXAMINED = 5000  # more undated rows than this are faults in the data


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
