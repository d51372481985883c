"""The scenarios for ρ that the nowcast weighs against one another."""

from dataclasses import dataclass

import numpy as np

from portmort_pipeline.delays.learned import LearnedDelay
from portmort_pipeline.monitoring.reported_share import Share

_SLOWDOWN_PROBABILITY = 0.04
_LEAST_PROBABILITY = 0.02
# Delays grown by a factor, for the deaths of the last so many days; and a share of reports held up for so many days.
_LENGTHENINGS = [(factor, since) for factor in (1.3, 1.6, 2, 3) for since in (60, 120, 180, 270, np.inf)]
_BACKLOGS = [(days, held) for days in (10, 20, 31, 45, 62) for held in (0.5, 0.85, 0.99)]


@dataclass(frozen=True)
class ReportingScenario:
    probability: float  # before the latest deaths are seen
    share: Share
    slowed: bool = False


def learned_scenarios(delay: LearnedDelay) -> list[ReportingScenario]:
    """The curves learned, and ways in which reporting may have slowed too recently for the extracts to show it."""
    scenarios = [
        ReportingScenario(probability, delay.uncertain_share(curve))
        for curve, probability in zip(delay.curves, delay.probabilities, strict=True)
        if probability > _LEAST_PROBABILITY
    ]
    best = delay.uncertain_share(delay.best)
    days, usual = np.arange(len(best.values)), best.values
    slower = [
        (np.interp(days / np.where(days <= since, factor, 1), days, usual), 0.6 / len(_LENGTHENINGS))
        for factor, since in _LENGTHENINGS
    ]
    for length, held in _BACKLOGS:
        before_it = np.where(days > length, usual[np.maximum(days - length, 0)], 0)
        slower.append(((1 - held) * usual + held * before_it, 0.4 / len(_BACKLOGS)))
    return scenarios + [
        ReportingScenario(_SLOWDOWN_PROBABILITY * part, Share(values, best.errors), slowed=True)
        for values, part in slower
    ]
