"""How many times the variance of some counts exceeds that of chance alone, from their standardised residuals."""

import numpy as np

from portmort_pipeline.dates import Floats

_FEWEST_CHANGES = 20
_MEDIAN_ABSOLUTE_NORMAL = 0.6745


def dispersion(residuals: Floats, parameters: float) -> float:
    """The sum of squares over its degrees of freedom. It counts every way in which the model misses the data."""
    squares = residuals[~np.isnan(residuals)] ** 2
    return float(squares.sum() / (len(squares) - parameters)) if len(squares) > parameters else np.nan


def local_dispersion(residuals: Floats) -> float:
    """Only the noise from one count to the next, as from heaped dates or duplicates; 1 unless it is plainly more.

    Use it when searching for a smooth pattern such as a shock, which would inflate `dispersion` and so hide itself.
    """
    changes = np.abs(np.diff(residuals))
    if len(changes) < _FEWEST_CHANGES:
        return 1.0
    variance = float((np.median(changes) / _MEDIAN_ABSOLUTE_NORMAL) ** 2 / 2)
    return variance if variance > 1 + 7 / np.sqrt(len(changes)) else 1.0  # about three of its standard errors
