"""The suspended members who are dead: those that ρ already expects to be reported, and the rest, who add to it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from portmort_pipeline import priors
from portmort_pipeline.dates import DAYS_IN_YEAR, Floats, day_number, to_days
from portmort_pipeline.extracts.lives.spells import Lives
from portmort_pipeline.nowcasting.late_reports import LONGEST_DELAY_DAYS
from portmort_pipeline.nowcasting.reported_share import Share
from portmort_pipeline.statistics.inference import Z_95

_YEAR = 365


@dataclass(frozen=True)
class SuspendedDead:
    days: Floats  # for which each member has been suspended
    probabilities: Floats
    pensions: Floats
    days_paid: float  # from a death to its suspension, on average
    expected: float  # by ρ
    endings: float  # that the probabilities were learned from

    @classmethod
    def of(cls, lives: Lives, has_learned_delay: bool) -> "SuspendedDead | None":
        """Deaths that were reported after a suspension have taught ρ to expect others like them.

        By Little's law, those that it expects are the days that such deaths waited, over the days of observation.
        """
        if (rows := lives.suspended_lives).empty:
            return None
        endings, probabilities = lives.suspension_endings, rows["probability_dead"].to_numpy()
        totals = endings.reindex(columns=["dead", "reinstated", "days_waited", "days_paid"]).sum()
        expected = probabilities.sum()
        if len(endings):
            expected = totals["days_waited"] / (lives.extract_date - endings["earlier_extract"].min().date()).days
        last = lives.spells.drop_duplicates("life_id", keep="last").set_index("life_id").reindex(columns=["amount"])
        weight = priors.SUSPENSION_ENDINGS
        return cls(
            days=day_number(lives.extract_date) - to_days(rows["suspension_date"]),
            probabilities=probabilities,
            pensions=last["amount"][rows["life_id"]].fillna(0).to_numpy(),
            days_paid=(totals["days_paid"] + weight * priors.UNSUSPENDED_DAYS) / (totals["dead"] + weight),
            expected=float(expected) * has_learned_delay,
            endings=totals["dead"] + totals["reinstated"],
        )

    @property
    def deaths(self) -> float:
        return float(self.probabilities.sum())

    def unexpected_by_day(self, count: int) -> Floats:
        """Return the dead that ρ does not expect, on each of the last so many days. Each year's are spread evenly."""
        years = np.minimum(self.days + self.days_paid, LONGEST_DELAY_DAYS - 3) // _YEAR
        by_year = np.bincount(years.astype(np.int64), self.probabilities, count // _YEAR + 1)
        return by_year[np.arange(count)[::-1] // _YEAR] / _YEAR * max(1 - self.expected / self.deaths, 0)

    def applied_to(self, share: Share, daily_deaths: float) -> Share:
        """Return ρ with those deaths among all the others, which come at this rate."""
        unexpected = self.unexpected_by_day(LONGEST_DELAY_DAYS + 1)[::-1]
        days = np.arange(len(unexpected)).clip(max=len(share.values) - 1)
        return Share(share.values[days] * daily_deaths / (daily_deaths + unexpected), share.errors[days])

    def added_to(self, row: dict[str, float]) -> dict[str, float]:
        """Return a row of the table `unreported`, with these members in place of those that ρ expects among them."""
        others = 1 - min(self.expected / max(row["deaths"], 1e-9), 1)
        figures: dict[str, Any] = {"suspended": len(self.days), "suspended_deaths": self.deaths}
        figures["suspended_pension"] = self.probabilities @ self.pensions
        for name, weights in (("deaths", np.ones(len(self.days))), ("pension", self.pensions)):
            variances = self.probabilities * (1 - self.probabilities)
            # Each member may be dead or not, and the share of them who are is uncertain too.
            common = (weights @ variances**0.5) ** 2 / (self.endings + priors.SUSPENSION_ENDINGS + 1)
            known, error = self.probabilities @ weights, Z_95 * np.sqrt(weights**2 @ variances + common)
            figures[name] = total = row[name] * others + known
            figures[f"{name}_low"] = max(total - np.hypot(row[name] - row[f"{name}_low"], error), 0)
            figures[f"{name}_high"] = total + np.hypot(row[f"{name}_high"] - row[name], error)
        # Those that ρ expects were taken to be still in payment.
        years_dead = np.average(self.days + self.days_paid, weights=self.probabilities) / DAYS_IN_YEAR
        on_others = max(row["overpaid"] - row["pension"] * (1 - others) * years_dead, 0)
        return row | figures | {"overpaid": on_others + figures["suspended_pension"] * self.days_paid / DAYS_IN_YEAR}
