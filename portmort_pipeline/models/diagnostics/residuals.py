"""Tables of deviance residuals (Delays Figure 10; Shocks Figures 5, 6 and 9)."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from portmort_pipeline.dates import Floats, to_dates
from portmort_pipeline.statistics.poisson import deviance_residuals


def residual_table(dimension: str, cells: Sequence[str], actual: Floats, expected: Floats) -> pd.DataFrame:
    """A cell in which nobody was at risk has no residual."""
    exposed = expected > 1e-9
    kept = exposed | (actual > 0)
    return pd.DataFrame(
        {
            "dimension": dimension,
            "cell": np.asarray(cells)[kept],
            "actual": actual.astype(np.int64)[kept],
            "expected": np.where(exposed, expected, 0)[kept],
            "residual": deviance_residuals(actual, np.where(exposed, expected, np.nan))[kept],
        }
    )


def monthly_residuals(first_day: int, actual: Floats, expected: Floats) -> pd.DataFrame:
    """From the deaths of consecutive days."""
    months = to_dates(first_day + np.arange(len(actual))).astype("datetime64[M]")
    starts = np.flatnonzero(np.append(True, months[1:] != months[:-1]))
    totals = (np.add.reduceat(daily, starts) for daily in (actual, expected))
    return residual_table("month", months[starts].astype(str).tolist(), *totals)
