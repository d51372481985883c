"""Checks that no period lacks deaths (Delays Appendix A, Figure 14)."""

import numpy as np
from scipy.special import xlogy

from portmort_pipeline.checks.daily_experience import DailyExperience
from portmort_pipeline.checks.evidence import RARE, Check, Evidence, about, chance_of_so_many, surprise
from portmort_pipeline.dates import Floats, date_of

MISSING_EARLY_DEATHS = Check("missing_early_deaths", "Mortality does not step up after an early period.")
MISSING_LATE_DEATHS = Check("missing_late_deaths", "Mortality does not fall away long before the extract date.")

_MONTHS_COMPARED, _LEAST_MONTHS, _MONTHS_OF_A_SHOCK = 36, 9, 4
_LOWEST_NATURAL_RATIO, _HIGHEST_FAULTY_RATIO = 0.85, 0.7  # of early mortality to later


def missing_early_deaths(daily: DailyExperience) -> tuple[Evidence, int]:
    """Find the likeliest step up, test it, and look again after it: a portfolio may have had several systems."""
    opens, deaths, standard = daily.by_month()
    first, score = 0, 0.0
    while (step := _step_up(deaths[first:], standard[first:])) and step[1] > RARE:
        first, score = first + step[0], max(score, step[1])
    usable_from, later = int(daily.days[opens[first]]), slice(first, first + _MONTHS_COMPARED)
    expected = standard[:first].sum() * deaths[later].sum() / max(standard[later].sum(), 1e-300)
    start = date_of(usable_from)
    shortfall = f"{deaths[:first].sum():,.0f} deaths, where {about(expected)}"
    finding = f"The data are usable from {start}: before then there are {shortfall}"
    remedy = f"Those who died early may have been purged. Ask for them, or make sure that 'start' is {start} or later."
    evidence = Evidence(MISSING_EARLY_DEATHS, [score], RARE, [finding], remedy, MISSING_EARLY_DEATHS.description)
    return evidence, usable_from


def missing_late_deaths(daily: DailyExperience) -> Evidence:
    """The same test backwards in time, over the last few years alone, as mortality does fall over decades."""
    opens, deaths, standard = (each[::-1][: 2 * _MONTHS_COMPARED] for each in daily.by_month())
    months, score = _step_up(deaths, standard) or (1, 0.0)
    before = slice(months, months + _MONTHS_COMPARED)
    expected = standard[:months].sum() * deaths[before].sum() / max(standard[before].sum(), 1e-300)
    period = f"From {date_of(daily.days[opens[months - 1]])} to {date_of(daily.days[-1])}"
    finding = f"{period} there are {deaths[:months].sum():,.0f} deaths, where {about(expected)}"
    remedy = "That is too long ago for the usual delay. Check the extract date, ask why, and set 'end' before the fall."
    return Evidence(MISSING_LATE_DEATHS, [score], RARE, [finding], remedy, MISSING_LATE_DEATHS.description)


def _step_up(deaths: Floats, standard: Floats) -> tuple[int, float] | None:
    """The month, and the surprise. The heaviest months after it are left out, so that a shock is no step."""
    splits = np.arange(3, len(deaths) - _LEAST_MONTHS + 1)
    if not len(splits):
        return None
    before, after = (np.array([np.cumsum(each)[splits - 1] for each in (deaths, standard)]), np.zeros((2, len(splits))))
    ratio = deaths / np.maximum(standard, 1e-300)
    for place, split in enumerate(splits):
        later = split + np.argsort(ratio[split : split + _MONTHS_COMPARED])[:-_MONTHS_OF_A_SHOCK]
        after[:, place] = deaths[later].sum(), standard[later].sum()
    share = after[1] / np.maximum(after[1] + _LOWEST_NATURAL_RATIO * before[1], 1e-300)
    faulty = before[0] * after[1] < _HIGHEST_FAULTY_RATIO * after[0] * before[1]
    score = np.where(faulty, surprise(chance_of_so_many(after[0], after[0] + before[0], share), len(splits) // 6), 0)
    if not (score > RARE).any():
        return None
    # The date is where two levels fit best, among the dates that pass the test.
    rest = np.array([deaths.sum(), standard.sum()])[:, None] - before
    fit = sum(xlogy(part[0], part[0] / np.maximum(part[1], 1e-300)) for part in (before, rest))
    best = int(np.argmax(np.where(score > RARE, fit, -np.inf)))
    return int(splits[best]), float(score.max())
