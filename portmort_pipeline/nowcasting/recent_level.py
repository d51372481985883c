"""The level of mortality in the last year, inferred from the deaths reported so far.

Each week's log level is normal about the usual trend and season, with neighbours alike. Several accounts of the year
are weighed by how well each explains the reported deaths: an ordinary year, a shock of some date and length, or
reporting that has just slowed. So the estimate is steady in quiet months and still follows a shock, and nothing is
divided by ρ.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from portmort_pipeline.dates import Flags, Floats, Ints

WEEKS, WEEKS_AHEAD = 53, 13
# Standard deviations of the log level, and the weeks over which each persists, as in a country's weekly deaths.
_SUMMER_SWING, _WINTER_SWING, _SWING_WEEKS = 0.025, 0.07, 5
_SLOW_SWING, _SLOW_WEEKS = 0.025, 50
_SHOCK_CHANCE, _ROUGH_YEAR_CHANCE, _ROUGH_YEAR_SCALE = 0.05, 0.1, 2.5
_SHOCK_HEIGHT, _SHOCK_HEIGHT_SWING, _SHOCK_SHAPE_SWING, _SHOCK_SHAPE_WEEKS = 0.55, 0.3, 0.15, 6
_SHOCK_WIDTHS = {2.2: 1, 4: 2, 9: 4}  # weeks: the bell's standard deviation, and the step between its peaks
_SHOCK_REACH_WEEKS = 24
_KNOWN_SHOCK_SWING = 0.5


@dataclass(frozen=True)
class Reporting:
    """One account of how much has been reported. Arrays run over the weeks, oldest first."""

    chance: float
    expected: Floats  # the deaths that would be reported at the normal level
    errors: Floats  # weeks × columns, which times standard normal numbers make an error in log ρ
    slowed: bool = False


@dataclass(frozen=True)
class LevelDraws:
    log_level: Floats  # draws × weeks, against normal; the last WEEKS_AHEAD are yet to come
    reporting: Ints  # the account of reporting in each draw
    noise: Floats  # the standard normal numbers behind each draw's error in log ρ


def draw_levels(
    reported: Floats,
    accounts: Sequence[Reporting],
    winter: Floats,
    normal_errors: Floats,
    known_shock: Flags,
    scatter: float,
    draws: int,
    random: np.random.Generator,
) -> LevelDraws:
    """`winter` runs from 0 to 1. `known_shock` marks past shocks, whose weeks are left free to fit their deaths.

    `winter` and `normal_errors` run on through the weeks ahead.
    """
    count, seen = len(winter), len(reported)
    swing = (_SUMMER_SWING + (_WINTER_SWING - _SUMMER_SWING) * winter**2)[:, None] * _persisting(count, _SWING_WEEKS)
    rest = np.hstack(
        [
            _SLOW_SWING * _persisting(count, _SLOW_WEEKS),
            normal_errors,
            _KNOWN_SHOCK_SWING * np.eye(count, seen)[:, known_shock],
        ]
    )
    ordinary = np.linalg.cholesky(swing @ swing.T + rest @ rest.T)
    levels = [
        (1 - _SHOCK_CHANCE - _ROUGH_YEAR_CHANCE, np.zeros(count), ordinary),
        (_ROUGH_YEAR_CHANCE, np.zeros(count), np.hstack([_ROUGH_YEAR_SCALE * swing, rest])),
        *((chance, mean, np.hstack([ordinary, errors])) for chance, mean, errors in _shocks(count, seen)),
    ]
    # A shock during a slowdown cannot be told from neither, so that pair is not tried.
    cases = [(a, b) for a, account in enumerate(accounts) for b in range(1 if account.slowed else len(levels))]
    of_level, of_reporting = (
        [each @ each.T for each in factors]
        for factors in ([each[2][:seen] for each in levels], [each.errors for each in accounts])
    )
    covariance = np.array([of_reporting[a] + of_level[b] for a, b in cases])
    expected = np.array([accounts[a].expected * np.exp(levels[b][1][:seen]) for a, b in cases])
    pull, weight, evidence = _laplace(reported / scatter, expected / scatter, covariance)
    chances = softmax(evidence + np.log([accounts[a].chance * levels[b][0] for a, b in cases]))

    chosen = np.searchsorted(np.cumsum(chances), (np.arange(draws) + 0.5) / draws)
    log_levels, noises = [], []
    for case, number in zip(*np.unique(chosen, return_counts=True), strict=True):
        (_, mean, level_errors), share_errors = levels[cases[case][1]], accounts[cases[case][0]].errors
        # Draws from the prior, each corrected for what the deaths say, are draws from the posterior.
        errors, root = np.hstack([level_errors[:seen], share_errors]), np.sqrt(weight[case])
        noise = random.standard_normal((number, errors.shape[1]))
        misfit = noise @ errors.T * root + random.standard_normal((number, seen))
        solved = np.linalg.solve(np.eye(seen) + root[:, None] * covariance[case] * root, misfit.T).T * root
        noise += (pull[case] - solved) @ errors
        log_levels.append(mean + noise[:, : level_errors.shape[1]] @ level_errors.T)
        noises.append(noise[:, level_errors.shape[1] :])
    return LevelDraws(np.vstack(log_levels), np.array([cases[case][0] for case in chosen]), np.vstack(noises))


def _persisting(count: int, weeks: float) -> Floats:
    return np.linalg.cholesky(np.exp(-np.abs(np.arange(count)[:, None] - np.arange(count)) / weeks))


def _shocks(count: int, seen: int) -> list[tuple[float, Floats, Floats]]:
    """The chance, mean and errors of each bell. Shocks fall away more slowly than they rise."""
    shape = np.hstack(
        [np.full((count, 1), _SHOCK_HEIGHT_SWING), _SHOCK_SHAPE_SWING * _persisting(count, _SHOCK_SHAPE_WEEKS)]
    )
    bells = []
    for width, step in _SHOCK_WIDTHS.items():
        for peak in range(seen + step, seen - _SHOCK_REACH_WEEKS, -step):
            after = np.arange(count) - peak
            bell = np.exp(-((after / np.where(after > 0, 1.25 * width, 0.8 * width)) ** 2) / 2)
            chance = _SHOCK_CHANCE * step / _SHOCK_REACH_WEEKS / len(_SHOCK_WIDTHS)
            bells.append((chance, _SHOCK_HEIGHT * bell, bell[:, None] * shape))
    return bells


def _laplace(deaths: Floats, expected: Floats, covariance: Floats) -> tuple[Floats, Floats, Floats]:
    """For every case at once: the inverse covariance times the mode, the fitted deaths, and the log evidence."""
    pull, identity = np.zeros(expected.shape), np.eye(len(deaths))
    for _ in range(40):
        mode = (covariance @ pull[:, :, None])[:, :, 0]
        fitted = expected * np.exp(mode)
        system = identity + fitted[:, :, None] * covariance
        step = np.linalg.solve(system, (deaths - fitted - pull)[:, :, None])
        largest = np.abs(covariance @ step).max(axis=1)
        if largest.max() < 2e-3:
            break
        pull = pull + step[:, :, 0] / np.maximum(largest, 1)
    fit = np.log(fitted) @ deaths - fitted.sum(axis=1) - (mode * pull).sum(axis=1) / 2
    return pull, fitted, fit - np.linalg.slogdet(system)[1] / 2
