"""The reconciliation of rows, deaths and pensions: each total is the one before it, less what was removed between."""

from typing import NamedTuple

import pandas as pd

ROWS_IN_FILE = "rows in the file"
EMPTY_ROWS = "empty rows"
OTHER_ROWS = "totals, footers and repeated headers"
VALID_POLICIES = "valid policies"
SPELLS = "spells of lives"
REJECTED, EXCLUDED = "rejected", "excluded"  # the categories of records that are lost to a fault
NOT_STUDIED = "not studied"  # the category of deferred and active members, and children
CARRIED = "carried"  # the category of records that come from the previous extract


class Stage(NamedTuple):
    stage: str
    records: float  # a count; pandas types a sum of flags as a float
    deaths: float
    pension: float = 0  # yearly
    category: str | None = None
    reason: str | None = None

    @classmethod
    def lost(cls, category: str, reason: str, records: float, deaths: float, pension: float) -> "Stage":
        return cls(f"{category}: {reason}", records, deaths, pension, category, reason)

    @classmethod
    def carried(cls, reason: str, records: float, deaths: float, pension: float) -> "Stage":
        """Its counts are negative, so that a total is still the one before it less the stages between."""
        return cls.lost(CARRIED, reason, -records, -deaths, -pension)


def reconcile(
    removed: list[Stage], remaining: Stage, opening: Stage | None = None, has_amounts: bool = True
) -> pd.DataFrame:
    rows = [(*opening, "total")] if opening else []
    rows += [(*stage, "removed") for stage in removed if stage.records or stage.deaths or round(stage.pension, 2)]
    table = pd.DataFrame([*rows, (*remaining, "total")], columns=[*Stage._fields, "kind"])
    table["pension"] = table["pension"].astype(float) if has_amounts else float("nan")
    columns = ["stage", "records", "deaths", "kind", "pension", "category", "reason"]
    return table[columns].astype({"category": "str", "reason": "str"})
