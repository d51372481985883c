"""Weekly deaths beside those expected.

With the age and factor terms held still, any pattern in time is a Poisson regression on these few hundred counts.
So knots, smoothing and shocks are searched for here, in milliseconds, and the whole model is fitted only once.
"""

from dataclasses import dataclass

import numpy as np

from portmort_pipeline.dates import Floats, Ints
from portmort_pipeline.models.diagnostics.residuals import deviance_residuals

_MOST_WEEKS = 1100  # a longer period is pooled into longer "weeks"
_RIDGE = 1e-6  # keeps a column with no deaths under it finite


@dataclass(frozen=True)
class Regression:
    coefficients: Floats
    fitted: Floats
    log_likelihood: float  # less half the penalty
    information: Floats


def poisson_regression(
    columns: Floats, deaths: Floats, expected: Floats, penalty: Floats | None = None, guess: Floats | None = None
) -> Regression:
    """`guess` is the fitted deaths of a similar regression, from which this one starts."""
    pull = _RIDGE * np.eye(columns.shape[1]) + (0 if penalty is None else penalty)

    def at(coefficients: Floats) -> tuple[Floats, float]:
        level = np.minimum(columns @ coefficients, 30)
        fitted = expected * np.exp(level)
        return fitted, float(deaths @ level - fitted.sum() - coefficients @ pull @ coefficients / 2)

    coefficients = np.zeros(columns.shape[1])
    if guess is not None:
        level = np.log(np.maximum(guess, 1e-12) / expected)
        near = np.linalg.solve(columns.T @ (columns * guess[:, None]) + pull, columns.T @ (guess * level))
        coefficients = max(coefficients, near, key=lambda start: at(start)[1])
    fitted, value = at(coefficients)
    for _ in range(60):
        information = columns.T @ (columns * fitted[:, None]) + pull
        gradient = (deaths - fitted) @ columns - pull @ coefficients
        step = np.linalg.solve(information, gradient)
        if gradient @ step < 1e-4:
            break
        while (trial := at(coefficients + step))[1] < value and np.abs(step).max() > 1e-9:
            step /= 2
        coefficients, (fitted, value) = coefficients + step, trial
    return Regression(coefficients, fitted, value, information)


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

    def regress(self, columns: Floats, penalty: Floats | None = None, guess: Floats | None = None) -> Regression:
        return poisson_regression(columns, self.deaths, self.expected, penalty, guess)

    def scatter(self, fitted: Floats) -> float:
        """The variance from week to week over that of chance, if plainly above 1: from heaped dates or duplicates.

        It is judged by the median change in the residual, which a shock, being smooth and brief, hardly moves.
        """
        changes = np.abs(np.diff(deviance_residuals(self.deaths, np.maximum(fitted, 1e-12))))
        if len(changes) < 20:
            return 1.0
        variance = float((np.median(changes) / 0.6745) ** 2 / 2)
        return variance if variance > 1 + 7 / np.sqrt(len(changes)) else 1.0
