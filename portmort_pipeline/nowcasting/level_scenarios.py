"""The prior for each week's log level of mortality against normal: a mixture of multivariate normal scenarios."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from portmort_pipeline.dates import Flags, Floats

# Standard deviations of the log level, and the weeks over which each persists, as in a country's weekly deaths.
_SUMMER_SD, _WINTER_SD, _PERSISTENCE_WEEKS = 0.025, 0.07, 5
_SLOW_SD, _SLOW_PERSISTENCE_WEEKS = 0.025, 50
_VOLATILE_YEAR_PROBABILITY, _VOLATILE_YEAR_SCALE = 0.1, 2.5
_SHOCK_PROBABILITY = 0.05
_SHOCK_HEIGHT, _SHOCK_HEIGHT_SD, _SHOCK_SHAPE_SD, _SHOCK_PERSISTENCE_WEEKS = 0.55, 0.3, 0.15, 6
_SHOCK_WIDTHS = {2.2: 1, 4: 2, 9: 4}  # weeks: the bell's standard deviation, and the step between its peaks
_SHOCK_REACH_WEEKS = 24
_KNOWN_SHOCK_SD = 0.5


@dataclass(frozen=True)
class LevelScenario:
    probability: float
    mean: Floats
    errors: Floats  # a square root of the covariance


def level_scenarios(winter: Floats, normal_errors: Floats, known_shock: Flags) -> list[LevelScenario]:
    """An ordinary year first, then a volatile one, then a shock of each date and length.

    `winter` runs from 0 in midsummer to 1 in midwinter. It and `normal_errors` run on through the weeks ahead.
    `known_shock` marks the past weeks that are left free to fit their deaths.
    """
    count, seen = len(winter), len(known_shock)
    weekly = (_SUMMER_SD + (_WINTER_SD - _SUMMER_SD) * winter**2)[:, None] * _autocorrelated(count, _PERSISTENCE_WEEKS)
    others = np.hstack(
        [
            _SLOW_SD * _autocorrelated(count, _SLOW_PERSISTENCE_WEEKS),
            normal_errors,
            _KNOWN_SHOCK_SD * np.eye(count, seen)[:, known_shock],
        ]
    )
    ordinary = np.linalg.cholesky(weekly @ weekly.T + others @ others.T)
    return [
        LevelScenario(1 - _SHOCK_PROBABILITY - _VOLATILE_YEAR_PROBABILITY, np.zeros(count), ordinary),
        LevelScenario(_VOLATILE_YEAR_PROBABILITY, np.zeros(count), np.hstack([_VOLATILE_YEAR_SCALE * weekly, others])),
        *_with_a_shock(ordinary, seen),
    ]


def _autocorrelated(count: int, weeks: float) -> Floats:
    """The Cholesky factor of a correlation that decays exponentially over so many weeks."""
    return np.linalg.cholesky(np.exp(-np.abs(np.arange(count)[:, None] - np.arange(count)) / weeks))


def _with_a_shock(ordinary: Floats, seen: int) -> Iterator[LevelScenario]:
    """Each adds a bell that falls away more slowly than it rises."""
    count = len(ordinary)
    shape = _SHOCK_SHAPE_SD * _autocorrelated(count, _SHOCK_PERSISTENCE_WEEKS)
    errors = np.hstack([np.full((count, 1), _SHOCK_HEIGHT_SD), shape])
    for width, step in _SHOCK_WIDTHS.items():
        probability = _SHOCK_PROBABILITY * step / _SHOCK_REACH_WEEKS / len(_SHOCK_WIDTHS)
        for peak in range(seen + step, seen - _SHOCK_REACH_WEEKS, -step):
            after = np.arange(count) - peak
            bell = np.exp(-((after / np.where(after > 0, 1.25 * width, 0.8 * width)) ** 2) / 2)
            yield LevelScenario(probability, _SHOCK_HEIGHT * bell, np.hstack([ordinary, bell[:, None] * errors]))
