"""Why the reserve has moved since the previous extract."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from portmort_pipeline.basis.members import Members
from portmort_pipeline.basis.recommendation import leading_reserve
from portmort_pipeline.basis.settings import BasisSettings
from portmort_pipeline.basis.valuation.bases import valuation_basis
from portmort_pipeline.dates import day_number, to_days

OPENING, RECORDS, AGEING, NEW_LIVES, MORTALITY = "opening", "records", "ageing", "new_lives", "mortality"
Tables = Mapping[str, pd.DataFrame]


def reserve_movement(earlier: Tables, later: Tables, members: Members, settings: BasisSettings) -> pd.DataFrame:
    """Today's members are valued on the earlier basis, first at the earlier date and then at today's.

    Both extracts must have been run with these settings. What the records themselves changed is the remainder: deaths,
    other exits, increases and corrections.
    """
    opening, closing = leading_reserve(earlier["valuations"]), leading_reserve(later["valuations"])
    if opening is None or closing is None or has_amounts(opening) != has_amounts(closing):
        return pd.DataFrame()
    then = day_number(opening["date"].date())
    is_new = to_days(members.rows["commencement_date"]) >= then
    # Those with no amount are worth nothing, and a group of them alone would be taken to have pensions of 1.
    is_paid = members.pensions > 0
    staying, joining = (replace(members, rows=members.rows[rows & is_paid]) for rows in (~is_new, is_new))

    def value(group: Members, tables: Tables, row: pd.Series, day: int) -> float:
        if group.rows.empty:
            return 0
        (sample, weights), basis = group.sample(), valuation_basis(row["basis"], settings, tables)
        return float(weights @ basis.values(sample.rows, day, row["projection"])[:, -1])

    values = [value(staying, earlier, opening, day) for day in (then, members.day)]
    values.append(values[-1] + value(joining, earlier, opening, members.day))
    values.append(sum(value(group, later, closing, members.day) for group in (staying, joining)))
    if not (np.isfinite(values).all() and values[-1]):
        return pd.DataFrame()
    # A large portfolio is valued on a sample, whose error is much the same at every step and so divides out.
    reserves = np.r_[opening["reserve"], np.array(values) * closing["reserve"] / values[-1]]
    causes = [OPENING, RECORDS, AGEING, NEW_LIVES, MORTALITY]
    return pd.DataFrame({"cause": causes, "change": np.diff(reserves, prepend=np.nan), "reserve": reserves})


def has_amounts(valuation: pd.Series) -> bool:
    """With none on file, each life is valued for a pension of 1."""
    return bool(valuation["pension"] != valuation["lives"])
