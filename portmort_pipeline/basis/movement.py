"""Why the reserve has moved since the previous extract."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from portmort_pipeline.basis.bases import ValuationBasis
from portmort_pipeline.basis.members import Members
from portmort_pipeline.basis.reserves import model_points, reserves
from portmort_pipeline.basis.settings import BasisSettings
from portmort_pipeline.basis.tables.groups import EVERYONE
from portmort_pipeline.dates import Flags, day_number, to_days
from portmort_pipeline.findings import (
    Finding,
    Level,
)
from portmort_pipeline.statistics.intervals import Z_95
from portmort_pipeline.thresholds import TOLERABLE_SHARE

OPENING, RECORDS, AGEING, NEW_LIVES, MORTALITY = "opening", "records", "ageing", "new_lives", "mortality"


def reserve_movement(
    earlier: pd.DataFrame, earlier_effects: pd.DataFrame, later: pd.DataFrame, members: Members, settings: BasisSettings
) -> pd.DataFrame:
    """Today's members are valued on the earlier basis, first at the earlier date and then at today's.

    `earlier` and `later` are the `valuations` of two extracts that were run with these settings. What the records
    themselves changed is the remainder: deaths, reported or not, other exits, increases and corrections.
    """
    opening, closing = headline_row(earlier), headline_row(later)
    if opening is None or closing is None or has_amounts(opening) != has_amounts(closing):
        return pd.DataFrame()
    then = day_number(opening["date"].date())
    parts = members.parts
    is_new = to_days(parts["commencement_date"]) >= then

    def on_earlier_basis(rows: Flags, day: int) -> float:
        basis = ValuationBasis.stored(opening["basis"], settings, earlier_effects, day).estimate
        return reserves(basis, model_points(basis, parts[rows]))[0] if rows.any() else 0

    values = [on_earlier_basis(~is_new, day) for day in (then, members.day)]
    values += [values[-1] + on_earlier_basis(is_new, members.day), closing["in_force_reserve"]]
    if not np.isfinite(values).all():
        return pd.DataFrame()
    steps = np.r_[opening["reserve"], np.array(values) - closing["unreported_reserve"]]
    causes = [OPENING, RECORDS, AGEING, NEW_LIVES, MORTALITY]
    return pd.DataFrame({"cause": causes, "change": np.diff(steps, prepend=np.nan), "reserve": steps})


def large_move(movement: pd.DataFrame, valuations: pd.DataFrame) -> Iterator[Finding]:
    """Raise the alarm if the basis has moved the reserve by a material amount, and by more than its standard error."""
    if movement.empty or (row := headline_row(valuations)) is None or not has_amounts(row):
        return
    change = movement["change"][movement["cause"] == MORTALITY].item()
    if abs(change) > max(TOLERABLE_SHARE * row["reserve"], (row["high"] - row["low"]) / (2 * Z_95)):
        words, facts = "The basis moved the reserve by {change:+.1%}.", {"change": change / (row["reserve"] - change)}
        yield Finding("basis_moved", words, words, facts=facts, level=Level.ALARM)


def headline_row(valuations: pd.DataFrame) -> pd.Series | None:
    """Return the reserve of the whole portfolio that every page leads with."""
    rows = valuations[(valuations["group"] == EVERYONE) & valuations["headline"].astype(bool)].dropna(subset="reserve")
    return rows.iloc[0] if len(rows) else None


def has_amounts(valuation: pd.Series) -> bool:
    """With none on file, each life is valued for a pension of 1."""
    return not np.isclose(valuation["pension"], valuation["lives"], rtol=0, atol=1e-6)
