"""Keep shocks that are over out of the delay fitted to one extract.

Left in, they tilt the trend and swell the season. Recent deaths then look too few, and the delay too long.
"""

from dataclasses import replace

import numpy as np

from portmort_pipeline.monitoring.baseline import Baseline
from portmort_pipeline.monitoring.shocks import find_shocks
from portmort_pipeline.statistics.weekly import Weeks

# The days after which a week is past. A later shock may be partly reported, and is fitted together with the delay.
_SOONEST_PAST, _LATEST_PAST = 182, 280
_LEAST_PAST_WEEKS = 52


def with_past_shocks(baseline: Baseline, unsettled_days: float) -> Baseline | None:
    """The expected deaths of each week of a past shock are raised to fit it. None if there was no such shock."""
    weeks = Weeks.pooled(*baseline.observed())
    past = len(baseline.days) - weeks.closes > np.clip(unsettled_days, _SOONEST_PAST, _LATEST_PAST)
    if past.sum() < _LEAST_PAST_WEEKS:
        return None
    pattern, in_shock = find_shocks(weeks, past)
    if not (in_shock & past).any():
        return None
    expected, ratio = baseline.expected.copy(), weeks.deaths / (weeks.expected * pattern.level(weeks.years))
    for week in np.flatnonzero(in_shock & past):
        expected[weeks.opens[week] : weeks.closes[week]] *= max(ratio[week], 1)
    return replace(baseline, expected=expected)
