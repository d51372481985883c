"""The level of mortality in each week of the last year, inferred from the deaths reported so far.

Each pair of a level scenario and a reporting scenario is weighted by its marginal likelihood. So the estimate is steady
in quiet months and still follows a shock, and nothing is divided by ρ.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from portmort_pipeline.dates import Floats, Ints
from portmort_pipeline.nowcasting.level_scenarios import LevelScenario
from portmort_pipeline.nowcasting.reporting_scenarios import ReportingScenario
from portmort_pipeline.statistics.newton import Steps
from portmort_pipeline.statistics.poisson import poisson_regression


@dataclass(frozen=True)
class LevelDraws:
    log_level: Floats  # draws × weeks, against normal
    reporting: Ints  # the reporting scenario of each draw
    noise: Floats  # the standard normal numbers behind each draw's error in log ρ


def draw_levels(
    reported: Floats,
    levels: Sequence[LevelScenario],
    reporting: Sequence[ReportingScenario],
    normal: Sequence[tuple[Floats, Floats]],
    dispersion: float,
    draws: int,
    random: np.random.Generator,
) -> LevelDraws:
    """`normal` has, for each reporting scenario, the normal deaths reported by week and the errors in their log."""
    seen = len(reported)
    # A shock raises reported deaths and a slowdown lowers them, so both at once look like an ordinary month. Those
    # pairs are not tried.
    pairs = [(r, v) for r, scenario in enumerate(reporting) for v in range(1 if scenario.slowed else len(levels))]
    of_level = [level.errors[:seen] @ level.errors[:seen].T for level in levels]
    of_reporting = [errors @ errors.T for _, errors in normal]
    covariance = np.array([of_reporting[r] + of_level[v] for r, v in pairs])
    expected = np.array([normal[r][0] * np.exp(levels[v].mean[:seen]) for r, v in pairs])
    scaled_mode, fitted, log_likelihood = _laplace(reported / dispersion, expected / dispersion, covariance)
    posterior = softmax(log_likelihood + np.log([reporting[r].probability * levels[v].probability for r, v in pairs]))

    chosen = np.searchsorted(np.cumsum(posterior), (np.arange(draws) + 0.5) / draws)
    log_levels, noises = [], []
    for pair, number in zip(*np.unique(chosen, return_counts=True), strict=True):
        level, share_errors = levels[pairs[pair][1]], normal[pairs[pair][0]][1]
        # Matheron's rule: draws from the prior, each corrected for what the deaths say, are draws from the posterior.
        errors, root = np.hstack([level.errors[:seen], share_errors]), np.sqrt(fitted[pair])
        noise = random.standard_normal((number, errors.shape[1]))
        residuals = noise @ errors.T * root + random.standard_normal((number, seen))
        correction = np.linalg.solve(np.eye(seen) + root[:, None] * covariance[pair] * root, residuals.T).T * root
        noise += (scaled_mode[pair] - correction) @ errors
        log_levels.append(level.mean + noise[:, : level.errors.shape[1]] @ level.errors.T)
        noises.append(noise[:, level.errors.shape[1] :])
    return LevelDraws(np.vstack(log_levels), np.array([pairs[pair][0] for pair in chosen]), np.vstack(noises))


def _laplace(deaths: Floats, expected: Floats, covariance: Floats) -> tuple[Floats, Floats, Floats]:
    """For each pair: the posterior mode times the inverse covariance, the fitted deaths, and the marginal likelihood.

    A normal prior on the log level is a ridge penalty on a regression whose columns are the covariance's square root.
    """
    root = np.linalg.cholesky(covariance)
    steps = Steps(0, shortest=2e-3, longest=1, length=lambda step: np.abs(np.matvec(root, step)).max(axis=-1))
    fit = poisson_regression(root, deaths, expected, ridge=1, steps=steps)
    log_likelihood = fit.value + np.log(expected) @ deaths - np.linalg.slogdet(fit.information)[1] / 2
    return np.linalg.solve(root.mT, fit.coefficients[..., None])[..., 0], fit.fitted, log_likelihood
