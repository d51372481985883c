"""Find the runs of weeks in which deaths stood far above their trend and season."""

from dataclasses import replace

import numpy as np
from scipy.special import xlogy

from portmort_pipeline.dates import Flags, Floats
from portmort_pipeline.monitoring.normal_pattern import NormalPattern
from portmort_pipeline.statistics.weekly import Weeks
from portmort_pipeline.thresholds import HARD_WINTER, PEAK_WEEKS, SHOCK_GAIN, SHOCK_SHOULDER

_LENGTHS = (2, 3, 4, 6, 8, 12, 16)  # weeks
_MOST_SHOCKS = 12


def find_shocks(weeks: Weeks, settled: Flags, most_expected: Floats | None = None) -> tuple[NormalPattern, Flags]:
    """Take out the most surprising run of weeks, fit the rest again, and repeat. Gives the fit and the weeks taken out.

    Weeks that are not `settled` may lack deaths, so they can show a shock but do not shape the pattern.
    `most_expected` is the expected deaths at the quickest plausible reporting.
    """
    in_shock = np.zeros(len(weeks.years), dtype=bool)
    allowance = 1 if most_expected is None else most_expected / weeks.expected
    for _ in range(_MOST_SHOCKS):
        pattern = NormalPattern.fit(weeks, settled & ~in_shock)
        normal = weeks.expected * pattern.level(weeks.years)
        deaths = np.where(in_shock, np.nan, weeks.deaths)
        run = _most_surprising(deaths, normal, normal * allowance, weeks.dispersion(normal))
        if run is None or pattern.ordinary.sum() < 2 * _LENGTHS[-1]:
            break
        in_shock[_with_shoulders(run, weeks.deaths / normal)] = True
    return replace(pattern, ordinary=settled & ~in_shock), in_shock


def _most_surprising(deaths: Floats, normal: Floats, highest_normal: Floats, dispersion: float) -> slice | None:
    """By the likelihood ratio, among the runs that neither a hard winter nor quicker reporting could explain."""
    best, hurdle = None, (np.log(len(normal)) + SHOCK_GAIN) * dispersion
    for length in [length for length in _LENGTHS if length < len(deaths)]:
        actual, usual, highest = (
            np.convolve(each, np.ones(length), "valid") for each in (deaths, normal, highest_normal)
        )
        # A run shorter than a winter's peak must hold as many extra deaths as the whole of that peak would.
        hard_winter = usual * (1 + (HARD_WINTER - 1) * max(PEAK_WEEKS / length, 1))
        is_high = actual > np.maximum(hard_winter, highest)
        gain = np.where(is_high, xlogy(actual, actual / usual) - actual + usual, 0)
        if gain.max() > hurdle:
            hurdle, best = gain.max(), slice(int(gain.argmax()), int(gain.argmax()) + length)
    return best


def _with_shoulders(run: slice, ratio: Floats) -> slice:
    """The weeks on either side that are still well up belong to the shock too."""
    first, stop = run.start, run.stop
    while first > max(run.start - _LENGTHS[-1], 0) and ratio[first - 1] > SHOCK_SHOULDER:
        first -= 1
    while stop < min(run.stop + _LENGTHS[-1], len(ratio)) and ratio[stop] > SHOCK_SHOULDER:
        stop += 1
    return slice(first, stop)
