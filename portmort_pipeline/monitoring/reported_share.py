"""ρ with its uncertainty, in the one form that everything after the estimation of the delay uses."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from portmort_pipeline.dates import Floats, Ints
from portmort_pipeline.thresholds import MOST_UNSETTLED_MEDIANS, SETTLED_SHARE

_BLURRED_DAYS = 10  # so that one scenario stands for the dates around it


@dataclass(frozen=True)
class Share:
    """The share of deaths reported, by the days from death to extract. Beyond the last day it stays the same."""

    values: Floats
    errors: Floats  # a square root of the covariance of log ρ: multiply by standard normal numbers to draw an error

    @classmethod
    def with_no_delay(cls) -> "Share":
        return cls(np.ones(1), np.zeros((1, 1)))

    def moved(self, standard_errors: float) -> "Share":
        """Higher by so many standard errors, taken on the scale of log(−log ρ) so that it stays between 0 and 1."""
        minus_log = np.maximum(-np.log(self.values), 1e-12)
        shift = np.clip(standard_errors * np.linalg.norm(self.errors, axis=1) / minus_log, -5, 5)
        return Share(np.exp(-minus_log * np.exp(-shift)), self.errors)

    def stretched(self, log_factor: float, error: float = 0) -> "Share":
        """With every delay longer by a factor, whose log has this standard error."""
        days = np.arange(len(self.values))
        before = (days - 0.5) * np.exp(-log_factor) + 0.5
        log_share = np.interp(before, days, np.log(self.values))
        errors = self.errors[before.round().astype(int).clip(0, days[-1])]
        return Share(np.exp(log_share), np.column_stack([errors, -error * np.gradient(log_share) * days]))

    def stalled(self, days: int, held: float) -> "Share":
        """With this part of the last so many days' reports held up."""
        before = np.r_[np.zeros(days + 1), self.values[1:-days]]
        return Share((1 - held) * self.values + held * before, self.errors)

    def lengthened(self, factor: float, days: int) -> "Share":
        """With the delays of about the last so many days' deaths longer by this factor."""
        part = expit((days - np.arange(len(self.values))) / _BLURRED_DAYS)
        return Share(self.values + part * (self.stretched(np.log(factor)).values - self.values), self.errors)

    def by_day(self, count: int) -> tuple[Floats, Floats]:
        """The values and errors of the last so many days before the extract, oldest first."""
        place = np.minimum(np.arange(count, 0, -1), len(self.values) - 1)
        return self.values[place], self.errors[place]

    def by_week(self, deaths: Floats, opens: Ints) -> tuple[Floats, Floats]:
        """Given daily deaths up to the extract: each week's that have been reported, and the errors in their log."""
        values, errors = self.by_day(len(deaths))
        reported = deaths * values
        weekly = np.add.reduceat(reported, opens)
        return weekly, np.add.reduceat(errors * reported[:, None], opens) / weekly[:, None]


@dataclass(frozen=True)
class ReportingScenario:
    probability: float  # before the latest deaths are seen
    share: Share
    slowed: bool = False
    hides_the_level: bool = False  # a shock behind it could be of any size, so the two are not tried together


def unsettled_days(days_until: Callable[[float], float]) -> float:
    """The days until nearly all deaths are reported, given the days until any share of them is."""
    return min(days_until(SETTLED_SHARE), MOST_UNSETTLED_MEDIANS * days_until(0.5))
