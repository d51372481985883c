"""The account of every row, death and pension: each total is the one before it, less what was removed between."""

from typing import NamedTuple

import pandas as pd

ROWS_IN_FILE = "rows in the file"
EMPTY_ROWS = "empty rows"
OTHER_ROWS = "totals, footers and repeated headers"
REJECTED = "rejected: "
VALID_POLICIES = "valid policies"
EXCLUDED = "excluded: "
SPELLS = "spells of lives"


class Stage(NamedTuple):
    stage: str
    records: float  # a count; pandas types a sum of flags as a float
    deaths: float
    pension: float = 0  # yearly


def reconcile(
    removed: list[Stage], remaining: Stage, opening: Stage | None = None, has_amounts: bool = True
) -> pd.DataFrame:
    rows = [(*opening, "total")] if opening else []
    rows += [(*stage, "removed") for stage in removed if stage.records or stage.deaths or round(stage.pension, 2)]
    table = pd.DataFrame([*rows, (*remaining, "total")], columns=[*Stage._fields, "kind"])
    pension = table.pop("pension").astype(float)
    return table.assign(pension=pension if has_amounts else float("nan"))
