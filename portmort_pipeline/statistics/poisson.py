"""Penalised Poisson regression with a log link, and its residuals."""

from dataclasses import dataclass

import numpy as np
from scipy.special import xlogy

from portmort_pipeline.dates import Floats
from portmort_pipeline.statistics.newton import Evaluation, Steps, maximise

_RIDGE = 1e-6  # keeps a column with no deaths under it finite
_STEPS = Steps(least_gain=5e-5)
_HIGHEST_LOG_MULTIPLIER = 30  # a trial step may overshoot, and must not overflow


@dataclass
class Regression(Evaluation):
    """`value` is the penalised log-likelihood, less the terms that do not depend on the coefficients."""

    coefficients: Floats
    fitted: Floats


def poisson_regression(
    columns: Floats,
    deaths: Floats,
    expected: Floats,
    penalty: Floats | None = None,
    start: Floats | None = None,
    *,
    ridge: float = _RIDGE,
    steps: Steps = _STEPS,
) -> Regression:
    """Fit deaths = expected × exp(columns · β), taking ½ βᵀ (penalty + ridge) β from the log-likelihood.

    Many regressions are solved at once if `expected` has a row for each. They may share `columns`, or have their own.
    """
    count = columns.shape[-1]
    precision = ridge * np.eye(count) + (0 if penalty is None else penalty)
    shares_columns = expected.ndim == columns.ndim == 2
    # One product of matrices then gives every regression's information.
    pairs = (columns[:, :, None] * columns[:, None, :]).reshape(len(columns), -1) if shares_columns else None

    def evaluate(coefficients: Floats) -> Regression:
        linear = coefficients @ columns.T if columns.ndim == 2 else np.matvec(columns, coefficients)
        linear = np.minimum(linear, _HIGHEST_LOG_MULTIPLIER)
        fitted, shrinkage = expected * np.exp(linear), coefficients @ precision
        value = linear @ deaths - fitted.sum(axis=-1) - np.vecdot(coefficients, shrinkage) / 2
        if pairs is None:
            score, information = np.vecmat(deaths - fitted, columns), columns.mT @ (columns * fitted[..., None])
        else:
            score, information = (deaths - fitted) @ columns, (fitted @ pairs).reshape(-1, count, count)
        return Regression(value, score - shrinkage, information + precision, coefficients, fitted)

    if start is None:
        start = np.zeros((*expected.shape[:-1], count))
    return maximise(evaluate, start, steps).evaluation


def coefficients_near(fitted: Floats, columns: Floats, expected: Floats, penalty: Floats | None = None) -> Floats:
    """A start for a regression, from the fitted deaths of a similar one."""
    precision = _RIDGE * np.eye(columns.shape[1]) + (0 if penalty is None else penalty)
    linear = np.log(np.maximum(fitted, 1e-12) / expected)
    near = np.linalg.solve(columns.T @ (columns * fitted[:, None]) + precision, columns.T @ (fitted * linear))
    linear = np.minimum(columns @ near, _HIGHEST_LOG_MULTIPLIER)
    gain = fitted @ linear - expected @ np.expm1(linear) - near @ precision @ near / 2
    return near if gain > 0 else np.zeros(len(near))


def deviance_residuals(actual: Floats, expected: Floats) -> Floats:
    deviance = 2 * (xlogy(actual, actual / expected) - (actual - expected))
    return np.sign(actual - expected) * np.sqrt(np.maximum(deviance, 0))
