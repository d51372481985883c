"""Poisson deviance residuals (Delays Figure 10)."""

import numpy as np
import pandas as pd
from scipy.special import xlogy

from portmort_pipeline.dates import Floats, to_dates


def deviance_residuals(actual: Floats, expected: Floats) -> Floats:
    deviance = 2 * (xlogy(actual, actual / expected) - (actual - expected))
    return np.sign(actual - expected) * np.sqrt(np.maximum(deviance, 0))


def monthly_residuals(first_day: int, actual: Floats, expected: Floats) -> pd.DataFrame:
    """From the deaths of consecutive days. A month in which nobody was at risk has no residual."""
    months = to_dates(first_day + np.arange(len(actual))).astype("datetime64[M]")
    starts = np.flatnonzero(np.append(True, months[1:] != months[:-1]))
    actual, expected = np.add.reduceat(actual, starts), np.add.reduceat(expected, starts)
    exposed = expected > 1e-9
    table = pd.DataFrame(
        {
            "dimension": "month",
            "cell": months[starts].astype(str),
            "actual": actual.astype(np.int64),
            "expected": np.where(exposed, expected, 0),
            "residual": deviance_residuals(actual, np.where(exposed, expected, np.nan)),
        }
    )
    return table[exposed | (actual > 0)].reset_index(drop=True)


def dispersion(residuals: pd.DataFrame, parameters: int) -> float:
    """How many times the variance of the deaths exceeds that of chance alone."""
    squares = residuals["residual"].dropna() ** 2
    return float(squares.sum() / (len(squares) - parameters)) if len(squares) > parameters else np.nan
