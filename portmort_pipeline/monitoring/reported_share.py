"""ρ with its uncertainty, in the one form that everything after the estimation of the delay uses."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from portmort_pipeline.dates import Floats, Ints
from portmort_pipeline.thresholds import MOST_UNSETTLED_MEDIANS, SETTLED_SHARE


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


def unsettled_days(days_until: Callable[[float], float]) -> float:
    """The days until nearly all deaths are reported, given the days until any share of them is."""
    return min(days_until(SETTLED_SHARE), MOST_UNSETTLED_MEDIANS * days_until(0.5))
