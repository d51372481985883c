"""The likelihood of late reports, allowing for interval censoring and right truncation.

Take the deaths s days before one extract that are known by the next, Δ days later. The share of them that the first
extract knew is ρ(s) / ρ(s + Δ), however many deaths there were. Those binomial shares are the whole likelihood.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from portmort_pipeline.dates import Floats, Ints, to_days
from portmort_pipeline.delays.report_counts import LONGEST_DELAY_DAYS
from portmort_pipeline.delays.share_curve import basis_at, increments
from portmort_pipeline.statistics.dispersion import local_dispersion

# The curve is evaluated once in each of these spans of delay, which are single days at first.
_SPANS = np.unique(np.geomspace(1, LONGEST_DELAY_DAYS, 160).round())
_BASIS = basis_at((_SPANS[:-1] + _SPANS[1:] - 1) / 2)
_LEAST_INCREMENT = 1e-7


@dataclass(frozen=True)
class LateReports:
    """A row for each pair of extracts and band of days before the earlier one."""

    earlier_extract: Ints
    later_extract: Ints
    days_in_band: Ints
    days_to_earlier: Ints  # from death
    known: Floats
    late: Floats
    from_batch: Floats | float = 0  # added to the increment that the curve gives

    @classmethod
    def of(cls, table: pd.DataFrame) -> "LateReports":
        days = ((table["days_from"] + table["days_to"]) / 2).round().to_numpy(np.int64)
        extracts = to_days(table["earlier_extract"]), to_days(table["later_extract"])
        widths = (table["days_to"] - table["days_from"] + 1).to_numpy(np.int64)
        return cls(*extracts, widths, days, table["known"].to_numpy(float), table["late"].to_numpy(float))

    @property
    def deaths(self) -> Floats:
        return self.known + self.late

    @property
    def daily_deaths(self) -> float:
        """The mean of those on file in the two years before the latest pair of extracts."""
        rows = (self.pair == self.pair.max()) & (self.days_to_earlier < 730)
        return float(self.deaths[rows].sum() / self.days_in_band[rows].sum())

    @property
    def days_to_later(self) -> Ints:
        return self.days_to_earlier + self.later_extract - self.earlier_extract

    @cached_property
    def pair_ends(self) -> Ints:
        return np.unique(self.later_extract)

    @cached_property
    def pair(self) -> Ints:
        """Of each row, counting from the oldest."""
        return np.searchsorted(self.pair_ends, self.later_extract)

    def increments(self, coefficients: Floats) -> Floats:
        """Each row's increment in log ρ between its two extracts. `coefficients` has a curve for each pair."""
        return self._by_span(coefficients).sum(axis=1) + self.from_batch + _LEAST_INCREMENT

    def increments_if_slower(self, coefficients: Floats, factor: float = 1, stalled_days: int = 0) -> Floats:
        """If every delay is longer by a factor, or the earlier extract lacked the reports of its last so many days."""
        earlier, later = self.days_to_earlier[:, None] - stalled_days, self.days_to_later[:, None]
        days = np.diff(_SPANS.clip(earlier / factor, later / factor))
        return (days * increments(coefficients, _BASIS)[self.pair]).sum(axis=1) + _LEAST_INCREMENT

    def slopes(self, coefficients: Floats) -> Floats:
        """The derivatives of `increments` in the coefficients of the row's own curve."""
        return self._by_span(coefficients) @ _BASIS

    def log_likelihood(self, increment: Floats) -> Floats:
        return self.late * np.log(-np.expm1(-increment)) - self.known * increment

    def score_and_information(self, increment: Floats) -> tuple[Floats, Floats]:
        """Each row's score and information with respect to its increment in log ρ."""
        odds = np.expm1(np.minimum(increment, 50))
        return self.late / odds - self.known, self.deaths / odds

    def dispersion(self, increment: Floats) -> float:
        """From one day of death to the next, as when one person is counted twice."""
        score, information = self.score_and_information(increment)
        late_share = -np.expm1(-increment)
        near_normal = self.deaths * np.minimum(late_share, 1 - late_share) > 2
        return local_dispersion(score[near_normal] / np.sqrt(information[near_normal]))

    def _by_span(self, coefficients: Floats) -> Floats:
        return self._days_in_span * increments(coefficients, _BASIS)[self.pair]

    @cached_property
    def _days_in_span(self) -> Floats:
        return np.diff(_SPANS.clip(self.days_to_earlier[:, None], self.days_to_later[:, None]))
