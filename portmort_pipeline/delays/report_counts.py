"""Count the deaths known to one extract and those added by the next, in bands of days before the first.

The rows for all deaths come first. Those of each size of pension and level of a factor follow, with `by` and `level`.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from portmort_pipeline.dates import Flags, Ints, day_number, to_dates, to_days
from portmort_pipeline.study.period import Study

LONGEST_DELAY_DAYS = 1827  # in the usual course of reporting
OLDEST_DAYS = 14610  # of a death that is counted: a tracing exercise finds some that are decades old
_DAYS = np.r_[1:14, np.geomspace(14, LONGEST_DELAY_DAYS, 40), np.geomspace(LONGEST_DELAY_DAYS, OLDEST_DAYS, 13)]
_EDGES = np.unique(_DAYS.round().astype(np.int64))
_BANDS = len(_EDGES) - 1
_LONGEST_GROUP_DAYS = 365  # later reports are too few to tell groups apart
# The rank of each band's largest pension among the deaths.
_AMOUNT_BANDS = {"smallest half": 0.5, "percentiles 50 to 80": 0.8, "percentiles 80 to 95": 0.95, "largest 5%": 1}
_COLUMNS = ["earlier_extract", "later_extract", "days_from", "days_to", "known", "late"]


def count_reports(
    earlier_day: int,
    later_day: int,
    deaths: pd.DataFrame,
    is_late: Flags,
    study: Study | None = None,
    factors: Sequence[str] = (),
) -> pd.DataFrame:
    """Deaths before the study are left out: a late report there may have survived a purge of the deaths beside it."""
    days, counted = to_days(deaths["exit_date"]).copy(), np.ones(len(deaths), dtype=bool)
    if study:
        days[~is_late] = study.dating.spread(days[~is_late], earlier_day)
        days[is_late] = study.dating.spread(days[is_late], later_day, earlier_day)
        counted = days >= day_number(study.complete_from)
    band = np.searchsorted(_EDGES, earlier_day - days, side="right") - 1
    counted &= (band >= 0) & (band < _BANDS)
    deaths, band, is_late = deaths[counted], band[counted], is_late[counted]
    extracts = dict(zip(_COLUMNS, to_dates([earlier_day, later_day]), strict=False))

    def table(cell: Ints, groups: int) -> pd.DataFrame:
        known, late = (np.bincount(cell[rows & (cell >= 0)], minlength=groups * _BANDS) for rows in (~is_late, is_late))
        bands = {"days_from": np.tile(_EDGES[:-1], groups), "days_to": np.tile(_EDGES[1:] - 1, groups)}
        return pd.DataFrame(extracts | bands | {"known": known, "late": late})

    pension = np.bincount(band, deaths["amount"].fillna(0) * is_late, _BANDS) if "amount" in deaths else np.nan
    tables = [table(band, 1).assign(late_pension=pension)]
    for by in [name for name in ("amount", *factors) if name in deaths]:
        codes, levels = pd.factorize(levels_of(deaths, by), sort=True)
        own = table(codes * _BANDS + band, len(levels)).assign(by=by, level=np.repeat(levels, _BANDS))
        tables.append(own[(own["known"] + own["late"] > 0) & (own["days_from"] < _LONGEST_GROUP_DAYS)])
    return pd.concat([each for each in tables if len(each)], ignore_index=True)


def levels_of(deaths: pd.DataFrame, by: str) -> pd.Series:
    """Pensions are banded by their rank among these deaths, which increases do not change."""
    if by != "amount":
        return deaths[by].astype("str")
    rank = deaths["amount"].where(deaths["amount"] > 0).rank(pct=True)
    return pd.cut(rank, [0, *_AMOUNT_BANDS.values()], labels=list(_AMOUNT_BANDS)).astype("str")


def whole_and_groups(counts: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The rows for all deaths, and those for the groups."""
    counts = counts.reindex(columns=[*_COLUMNS, "late_pension", "by", "level"])
    whole = counts["by"].isna()
    return (
        counts.loc[whole, [*_COLUMNS, "late_pension"]].reset_index(drop=True),
        counts.loc[~whole, [*_COLUMNS, "by", "level"]].reset_index(drop=True),
    )
