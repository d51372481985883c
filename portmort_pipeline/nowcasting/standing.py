"""Where mortality stands: the latest weeks' deaths over the normal ones, and whether chance explains the difference."""

import numpy as np
import pandas as pd

from portmort_pipeline.dates import to_dates
from portmort_pipeline.nowcasting.completion import Completion
from portmort_pipeline.statistics.intervals import Z_95, excludes_one, interval_of_draws, poisson_interval
from portmort_pipeline.thresholds import RECENT_WEEKS

_FEWEST_DEATHS_COMPARED = 3  # with fewer expected, one death more or less swings the ratio by a third


def standing(completion: Completion) -> pd.DataFrame:
    """The range is for the underlying level, and not for the count of those who happened to die.

    It joins three errors: in the deaths expected to be unreported, of chance in the reported, and in the normal level.
    """
    normal, days = completion.normal, completion.normal.baseline.days
    opens, dispersion = normal.weeks.opens[-RECENT_WEEKS:], completion.dispersion
    first, reported = int(opens[0]), normal.weeks.deaths[-RECENT_WEEKS:].sum()
    unreported, usual = completion.unreported[first:].sum(), normal.daily[first:].sum()
    deaths, draws = reported + unreported, completion.expected_draws[:, first - len(days) :].sum(axis=1)

    from_delay = np.array(interval_of_draws(unreported, draws)) - unreported
    from_chance = np.array(poisson_interval(np.array(reported), np.array(dispersion))) - reported
    log_errors = normal.daily[first:] / usual @ normal.pattern.errors(normal.baseline.day_edges[first:-1])
    from_normal = reported * np.expm1(np.array([-Z_95, Z_95]) * np.linalg.norm(log_errors) * dispersion**0.5)
    below, above = np.linalg.norm([from_delay, from_chance, from_normal], axis=0)
    low, high = max(deaths - below, 0) / usual, (deaths + above) / usual

    start, end = to_dates(days[[first, -1]])
    row = {
        "weeks": len(opens),
        "start": start,
        "end": end,
        "reported": int(reported),
        "estimated": deaths,
        "normal": usual,
    }
    if usual < _FEWEST_DEATHS_COMPARED:
        return pd.DataFrame([row | dict.fromkeys(["ratio", "low", "high"], np.nan) | {"beyond_chance": False}])
    row |= {"ratio": deaths / usual, "low": low, "high": high, "beyond_chance": excludes_one(low, high)}
    return pd.DataFrame([row])
