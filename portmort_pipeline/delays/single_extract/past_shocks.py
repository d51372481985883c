"""Keep shocks that are over out of the single-extract nowcast.

Left in, they tilt the trend and swell the season. Recent deaths then look too few, and the delay too long.
"""

from dataclasses import replace

import numpy as np

from portmort_pipeline.dates import Floats
from portmort_pipeline.monitoring.baseline import Baseline
from portmort_pipeline.monitoring.shocks import find_shocks
from portmort_pipeline.statistics.weekly import Weeks

# The days after which a week is past. A later shock may be partly reported, and is fitted together with the delay.
_SOONEST_PAST, _LATEST_PAST = 182, 280
_LEAST_PAST_WEEKS = 52
_HARDEST_WINTER = 1.45  # times normal, over its worst four weeks


def with_past_shocks(baseline: Baseline, unsettled_days: float) -> Baseline | None:
    """The expected deaths of each week of a past shock are raised to fit it. None if there was no such shock."""
    experience = baseline.experience
    weeks = Weeks.pooled(experience.years, experience.deaths_by_day(), baseline.expected)
    days_before = experience.extract_day - experience.first_day - weeks.closes
    past = days_before > np.clip(unsettled_days, _SOONEST_PAST, _LATEST_PAST)
    if past.sum() < _LEAST_PAST_WEEKS:
        return None
    pattern, shocked = find_shocks(weeks, past), np.zeros(len(past), dtype=bool)
    for shock in pattern.shocks:
        own = (weeks.opens >= shock.opens) & (weeks.closes <= shock.closes)
        shocked |= own & past & _is_beyond_a_hard_winter(weeks.deaths[own], pattern.normal[own])
    if not shocked.any():
        return None
    expected = baseline.expected.copy()
    for week in np.flatnonzero(shocked):
        expected[weeks.opens[week] : weeks.closes[week]] *= max(weeks.deaths[week] / pattern.normal[week], 1)
    return replace(baseline, expected=expected)


def _is_beyond_a_hard_winter(deaths: Floats, normal: Floats) -> bool:
    """Hard winters stay in, as they show how far the next may stray."""
    four_weeks = np.ones(min(len(deaths), 4))
    return bool((np.convolve(deaths - _HARDEST_WINTER * normal, four_weeks, "valid") > 0).any())
