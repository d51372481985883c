"""Penalised Poisson regression and its dispersion, with the splines, season and weekly counts that it is used on."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.interpolate import BSpline
from scipy.sparse import csr_array
from scipy.special import xlogy

from portmort_pipeline.dates import Floats, Ints
from portmort_pipeline.statistics.newton import Evaluation, Steps, maximise

_RIDGE = 1e-6  # keeps a column with no deaths under it finite
_STEPS = Steps(least_gain=5e-5)
_HIGHEST_LOG_MULTIPLIER = 30  # a trial step may overshoot, and must not overflow

_FEWEST_CHANGES = 20
_MEDIAN_ABSOLUTE_NORMAL = 0.6745

# Standard deviations of normal priors, which matter only where deaths or years are few.
_USUAL_TREND = 0.03  # a year
_USUAL_SEASON = (0.15, 0.1)  # the cosine and the sine: winter peaks near the turn of the year, or near its middle
_GUIDED_SEASON = (0.04, 0.025)  # pensioners are older than a population, and their season is somewhat stronger
_USUAL_HALF_YEARLY_WAVE = 0.025  # which makes winter's peak sharper than summer's trough
_VAGUE_LEVEL = 100

_MOST_WEEKS = 1100  # a longer period is pooled into longer "weeks"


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


def laplace(deaths: Floats, expected: Floats, covariance: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the marginal likelihood of a normal prior on the log level, its mode over the covariance, and the fit.

    That prior is a ridge penalty on a regression whose columns are the covariance's square root.
    """
    root = np.linalg.cholesky(covariance)
    steps = Steps(0, shortest=2e-3, longest=1, length=lambda step: np.abs(np.matvec(root, step)).max(axis=-1))
    fit = poisson_regression(root, deaths, expected, ridge=1, steps=steps)
    log_likelihood = fit.value + np.log(expected) @ deaths - np.linalg.slogdet(fit.information)[1] / 2
    return log_likelihood, np.linalg.solve(root.mT, fit.coefficients[..., None])[..., 0], fit.fitted


def persistent(sds: Floats, steps: float = np.inf) -> Floats:
    """Return a covariance whose correlation decays exponentially over so many steps."""
    return np.outer(sds, sds) * _correlations(len(sds), steps)


@lru_cache(maxsize=64)
def _correlations(count: int, steps: float) -> Floats:
    each = np.arange(count)
    return np.exp(-np.abs(each[:, None] - each) / steps)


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


def dispersion(residuals: Floats, parameters: float) -> float:
    """Return the sum of squares over its degrees of freedom. It counts every way in which the model misses the data."""
    squares = residuals[~np.isnan(residuals)] ** 2
    return float(squares.sum() / (len(squares) - parameters)) if len(squares) > parameters else np.nan


def local_dispersion(residuals: Floats) -> float:
    """Only the noise from one count to the next, as from heaped dates or duplicates; 1 unless it is plainly more.

    Use it when searching for a smooth pattern such as a shock, which would inflate `dispersion` and so hide itself.
    """
    changes = np.abs(np.diff(residuals))
    if len(changes) < _FEWEST_CHANGES:
        return 1.0
    variance = float((np.median(changes) / _MEDIAN_ABSOLUTE_NORMAL) ** 2 / 2)
    return variance if variance > 1 + 7 / np.sqrt(len(changes)) else 1.0  # about three of its standard errors


def spline_basis(knots: Floats, degree: int, points: Floats) -> csr_array:
    return BSpline.design_matrix(points, knots, degree, extrapolate=True)


def roughness(splines: int) -> Floats:
    """Return the sum of the squared second differences of the coefficients, as a quadratic form."""
    differences = np.diff(np.eye(splines), 2, axis=0)
    return differences.T @ differences


def season_columns(years: Floats) -> Floats:
    """Return Delays eq. 11 as a cosine and a sine, in which it is linear."""
    return np.column_stack([np.cos(2 * np.pi * years), np.sin(2 * np.pi * years)])


def amplitude_and_peak(cosine: float, sine: float) -> tuple[float, float]:
    """Return the amplitude and the peak, from the coefficients of `season_columns`.

    The peak is a fraction of the year.
    """
    return float(np.hypot(cosine, sine)), float(np.arctan2(sine, cosine) / (2 * np.pi) % 1)


@dataclass(frozen=True)
class TrendAndSeason:
    """The columns of a Poisson regression in time. The level comes first, and the season's two last."""

    centre: float  # the year at which the trend is zero
    trend: bool = True
    season: bool = True
    half_yearly: bool = False
    is_guided: bool = False  # the season is measured from that of a population

    def columns(self, years: Floats) -> Floats:
        waves = [season_columns(2 * years)] * self.half_yearly + [season_columns(years)] * self.season
        return np.column_stack([np.ones(len(years)), *[years - self.centre] * self.trend, *waves])

    @property
    def prior_precision(self) -> Floats:
        """The precision of each coefficient, to hold the trend and the season to their usual sizes."""
        season = _GUIDED_SEASON if self.is_guided else _USUAL_SEASON
        waves = [_USUAL_HALF_YEARLY_WAVE] * 2 * self.half_yearly + [*season] * self.season
        return np.array([_VAGUE_LEVEL, *[_USUAL_TREND] * self.trend, *waves]) ** -2.0


# Weekly deaths beside those expected.
#
# With the age and factor terms held still, any pattern in time is a Poisson regression on these few hundred counts.
# So knots, smoothing and shocks are searched for here, in milliseconds, and the whole model is fitted only once.


@dataclass(frozen=True)
class Weeks:
    """The weeks in which anyone was at risk. They count back from the last day, so that only the first can be short."""

    opens: Ints  # days from the first
    closes: Ints
    years: Floats  # at the middle
    deaths: Floats
    expected: Floats

    @classmethod
    def pooled(cls, day_edges: Floats, deaths: Floats, expected: Floats, most: int = _MOST_WEEKS) -> "Weeks":
        """`day_edges` are decimal years. Anything past the last whole day of `deaths` and `expected` is ignored."""
        days = len(day_edges) - 1
        closes = np.arange(days, 0, -7 * int(np.ceil(days / 7 / most)))[::-1]
        opens = np.append(0, closes[:-1])
        deaths, expected = (np.add.reduceat(daily[:days], opens) for daily in (deaths, expected))
        kept, years = expected > 1e-9, (day_edges[opens] + day_edges[closes]) / 2
        return cls(opens[kept], closes[kept], years[kept], deaths[kept], expected[kept])

    def regress(self, columns: Floats, penalty: Floats | None = None, near: Floats | None = None) -> Regression:
        """`near` is the fitted deaths of a similar regression, from which this one starts."""
        start = None if near is None else coefficients_near(near, columns, self.expected, penalty)
        return poisson_regression(columns, self.deaths, self.expected, penalty, start)

    def dispersion(self, fitted: Floats) -> float:
        """Return the dispersion from week to week, about these fitted deaths."""
        return local_dispersion(deviance_residuals(self.deaths, np.maximum(fitted, 1e-12)))
