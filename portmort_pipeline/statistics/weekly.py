"""Weekly deaths beside those expected.

With the age and factor terms held still, any pattern in time is a Poisson regression on these few hundred counts.
So knots, smoothing and shocks are searched for here, in milliseconds, and the whole model is fitted only once.
"""

from dataclasses import dataclass

import numpy as np

from portmort_pipeline.dates import Floats, Ints
from portmort_pipeline.statistics.dispersion import local_dispersion
from portmort_pipeline.statistics.poisson import Regression, coefficients_near, deviance_residuals, poisson_regression

_MOST_WEEKS = 1100  # a longer period is pooled into longer "weeks"


@dataclass(frozen=True)
class Weeks:
    """Those in which anyone was at risk. They count back from the last day, so that only the first can be short."""

    opens: Ints  # days from the first
    closes: Ints
    years: Floats  # at the middle
    deaths: Floats
    expected: Floats

    @classmethod
    def pooled(cls, day_edges: Floats, deaths: Floats, expected: Floats, most: int = _MOST_WEEKS) -> "Weeks":
        """`day_edges` are decimal years. Anything past the last whole day of `deaths` and `expected` is ignored."""
        days = len(day_edges) - 1
        closes = np.arange(days, 0, -7 * int(np.ceil(days / 7 / most)))[::-1]
        opens = np.append(0, closes[:-1])
        deaths, expected = (np.add.reduceat(daily[:days], opens) for daily in (deaths, expected))
        kept, years = expected > 1e-9, (day_edges[opens] + day_edges[closes]) / 2
        return cls(opens[kept], closes[kept], years[kept], deaths[kept], expected[kept])

    def regress(self, columns: Floats, penalty: Floats | None = None, near: Floats | None = None) -> Regression:
        """`near` is the fitted deaths of a similar regression, from which this one starts."""
        start = None if near is None else coefficients_near(near, columns, self.expected, penalty)
        return poisson_regression(columns, self.deaths, self.expected, penalty, start)

    def dispersion(self, fitted: Floats) -> float:
        """From week to week, about these fitted deaths."""
        return local_dispersion(deviance_residuals(self.deaths, np.maximum(fitted, 1e-12)))
