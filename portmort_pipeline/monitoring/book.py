"""Each portfolio's experience by month, and several pooled over one period."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from portmort_pipeline import priors
from portmort_pipeline.basis.members import LIVES
from portmort_pipeline.dates import to_dates
from portmort_pipeline.monitoring.drift import OwnLevel
from portmort_pipeline.monitoring.ledger import RESERVE, Ledger
from portmort_pipeline.statistics.inference import Z_95

_DAYS_KEPT = 550  # a year, and the lag of one portfolio's extract behind another's
LATEST_MONTHS = 6  # in which a common change is sought; and the shortest year to date that is pooled


def monthly_table(ledger: Ledger, level: OwnLevel | None) -> pd.DataFrame:
    """Return the latest whole months. Each error is a standard error, and may be taken as common to all the months."""
    rows, usual = [], level.usual(ledger) if level else np.full(len(ledger.days), np.nan)
    for opens, closes in pairwise(ledger.edges(1, ledger.extract_day - _DAYS_KEPT)):
        deaths, within = ledger.totals(LIVES, opens, closes), (ledger.days >= opens) & (ledger.days < closes)
        row = dict(zip(["start", "end"], to_dates([opens, closes]), strict=True))
        row |= {name: getattr(deaths, name) for name in ("reported", "estimated", "expected", "seasonal")}
        by_chance = usual[within].sum() / np.sqrt(level.deaths if level else np.nan)
        row |= {"error": deaths.expected_draws.std(), "usual": usual[within].sum()}
        row["usual_error"] = np.hypot(np.linalg.norm(usual[within] @ ledger.share_errors[within]), by_chance)
        money = ledger.totals(RESERVE, opens, closes) if RESERVE in ledger.sums else None
        row["profit"] = money.estimated - money.expected if money else np.nan
        row["profit_error"] = money.expected_draws.std() if money else np.nan
        row["profit_variance"] = money.variance if money else np.nan
        row["unreported_variance"] = (
            money.variance * deaths.unreported / (deaths.expected or np.inf) if money else np.nan
        )
        rows.append(row)
    table = pd.DataFrame(rows)
    return table[table["start"].dt.is_month_start & table["end"].dt.is_month_start].reset_index(drop=True)


@dataclass(frozen=True)
class Pool:
    """The portfolios whose months reach one date, with a row of sums for each."""

    start: pd.Timestamp
    end: pd.Timestamp
    period: pd.DataFrame  # for the year to date, or if that is short for twelve months
    latest: pd.DataFrame  # for the LATEST_MONTHS, of those that have a level of their own

    @classmethod
    def of(cls, months: pd.DataFrame) -> "Pool":
        """`months` has a column `portfolio`. The end is the latest that leaves out the fewest of them."""
        reach = months.groupby("portfolio")["end"].max()
        within_reach = {day: reach.between(day, day + pd.DateOffset(months=3)) for day in sorted(set(reach))[::-1]}
        end = max(within_reach, key=lambda day: within_reach[day].sum())
        months = months[months["portfolio"].map(within_reach[end]) & (months["end"] <= end)]

        def sums(count: int) -> pd.DataFrame:
            rows = months[months["start"] >= end - pd.DateOffset(months=count)]
            return rows.drop(columns=["start", "end"]).groupby("portfolio").sum(min_count=1)

        count = end.month - 1 if end.month > LATEST_MONTHS else 12
        return cls(end - pd.DateOffset(months=count), end, sums(count), sums(LATEST_MONTHS).dropna(subset="usual"))

    def against_bases(self) -> tuple[float, float, float]:
        """Return A/E by lives, with its range."""
        totals = self.period.sum()
        error = Z_95 * np.sqrt(totals["reported"] + (self.period["error"] ** 2).sum())
        return tuple(np.maximum(totals["estimated"] + np.array([0, -error, error]), 0) / totals["expected"])

    def against_own_levels(self) -> tuple[float, float, float] | None:
        """Return the deaths reported over those usual for each portfolio, with a range that allows for a hard year.

        Estimated deaths would not do: each portfolio's nowcast leans towards its normal, and so hides a common change.
        """
        reported, usual = self.latest["reported"].sum(), self.latest["usual"].sum()
        if not (reported and usual):
            return None
        common = 1.5 * priors.YEAR_SD**2 + priors.QUARTER_SD**2 / 2  # the earlier level had its own years
        error = Z_95 * np.sqrt(1 / reported + ((self.latest["usual_error"] / usual) ** 2).sum() + common)
        return tuple(reported / usual * np.exp([0, -error, error]))

    def profit(self, portfolios: list[str]) -> tuple[float, float, float] | None:
        """Return the profit of these, the half-width of its range, and that of chance alone."""
        if (rows := self.period[self.period.index.isin(portfolios)].dropna(subset="profit")).empty:
            return None
        variance = (rows["profit_error"] ** 2 + rows["unreported_variance"]).sum()
        return rows["profit"].sum(), Z_95 * np.sqrt(variance), Z_95 * np.sqrt(rows["profit_variance"].sum())
