"""Actual against expected, and the mortality profit: by quarter, for the year to date, and since the basis was set."""

from itertools import pairwise

import numpy as np
import pandas as pd

from portmort_pipeline.basis.members import AMOUNTS, LIVES
from portmort_pipeline.dates import to_dates
from portmort_pipeline.monitoring.ledger import RESERVE, Ledger, Totals
from portmort_pipeline.statistics.inference import Z_95, poisson_interval, with_interval

QUARTER, YEAR_TO_DATE, SINCE_BASIS = "quarter", "year_to_date", "since_basis"
NO_EXPERIENCE = "no_experience"  # a kind of finding


def periods(ledger: Ledger, since: int) -> list[tuple[str, int, int]]:
    """Return each period's kind, its first day and the day after its last. None starts before the basis."""
    if since >= ledger.extract_day:
        return []
    quarters, years = ledger.edges(3, since), ledger.edges(12, since)
    whole = [(YEAR_TO_DATE, years[-2], years[-1]), (SINCE_BASIS, years[0], years[-1])]
    return [*((QUARTER, *each) for each in pairwise(quarters)), *whole]


def experience_table(ledger: Ledger, since: int) -> pd.DataFrame:
    return pd.DataFrame(
        _labels(*period) | {"weighting": weighting} | _against_expected(ledger.totals(weighting, *period[1:]))
        for weighting in (LIVES, AMOUNTS)
        if weighting in ledger.sums
        for period in periods(ledger, since)
    )


def _against_expected(totals: Totals) -> dict[str, float]:
    """The ratio's range is for the underlying level: it joins chance in the reported to the error in the rest."""
    expected, estimated = totals.expected or np.nan, totals.estimated
    _, fewest, most = with_interval(totals.unreported, totals.outcome_draws)
    by_chance = np.array(poisson_interval(np.array(totals.reported), np.array(totals.variance / expected)))
    by_delay = np.array(with_interval(totals.unreported, totals.expected_draws)[1:])
    below, above = np.hypot(by_chance - totals.reported, by_delay - totals.unreported)
    return {
        "reported": totals.reported,
        "estimated": estimated,
        "expected": totals.expected,
        "ratio": estimated / expected,
        "low": max(estimated - below, 0) / expected,
        "high": (estimated + above) / expected,
        "estimated_low": totals.reported + fewest,
        "estimated_high": totals.reported + most,
        "seasonal": totals.seasonal / expected,
    }


def profit_table(ledger: Ledger, since: int) -> pd.DataFrame:
    """Σ V (d − H). Its range is for the deaths not yet reported, and chance alone has the variance Σ V² H."""
    rows = []
    for period in periods(ledger, since) if RESERVE in ledger.sums else ():
        totals = ledger.totals(RESERVE, *period[1:])
        outcomes = np.array(with_interval(totals.unreported, totals.outcome_draws)) + totals.reported - totals.expected
        rows.append(
            _labels(*period)
            | {"released": totals.estimated, "expected_release": totals.expected}
            | dict(zip(["profit", "low", "high"], outcomes, strict=True))
            | {"chance": Z_95 * totals.variance**0.5, "seasonal": totals.seasonal - totals.expected}
        )
    return pd.DataFrame(rows)


def with_first_issue(table: pd.DataFrame, earlier: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    """Add these figures as the first extract after each quarter gave them. `earlier` is the previous table."""
    if table.empty:
        return table
    has_closed = (table["period"] == QUARTER) & table["end"].dt.is_quarter_start
    first = table[names].add_prefix("first_").assign(first_issued=table["end"].max()).where(has_closed, axis=0)
    if len(earlier):
        key = [name for name in ("period", "start", "end", "weighting") if name in table]
        first = table[key].merge(earlier, "left", key)[list(first)].combine_first(first)
    return table.join(first)


def _labels(period: str, opens: int, closes: int) -> dict[str, object]:
    start, end = to_dates([opens, closes])
    return {"period": period, "start": start, "end": end}
