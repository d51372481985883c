"""Learn ρ from late reports, allowing for interval censoring and right truncation.

Of the deaths s days before one extract that are known by the next, Δ days later, the share known to the first is
ρ(s) / ρ(s + Δ), however many deaths there were. Those binomial shares are the whole likelihood. The daily rise in
log ρ is a penalised spline in log s, so ρ may take any shape and have any tail.
"""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
import pandas as pd
from scipy.special import softmax

from portmort_pipeline.dates import Flags, Floats, Ints, to_days
from portmort_pipeline.delays.late_reports import LONGEST_DELAY_DAYS
from portmort_pipeline.errors import NotApplicable
from portmort_pipeline.models.fitting.fitted_model import Z_95
from portmort_pipeline.models.summaries.obnr_delay import SETTLED_SHARE
from portmort_pipeline.models.terms.time_spline import roughness, spline_basis

_SPLINES = 16
_SMOOTHINGS = (30.0, 5.0, 1.0, 0.2)
_VAGUE_PULL = 1e-3
_HALF_LIVES = {540: 0.75, 150: 0.17, 45: 0.08}  # days over which an extract's weight halves: the trust in each at first
_EXTRACTS_PREDICTED = 4
_LEAST_DRIFT = 0.03  # in the log of the delay, from one extract to the next
_LEAST_RECENT_DEATHS = 10


@cache
def _basis() -> Floats:
    spacing = np.log(LONGEST_DELAY_DAYS + 2) / (_SPLINES - 3)
    return spline_basis(
        spacing * np.arange(-3, _SPLINES + 1), 3, np.log(np.arange(LONGEST_DELAY_DAYS + 1) + 1.0)
    ).toarray()


@dataclass(frozen=True)
class DelayCurve:
    """Arrays run over the days from death to extract. A death on the eve of the extract has 1."""

    coefficients: Floats
    information: Floats
    merit: float  # the marginal log-likelihood

    @cached_property
    def rises(self) -> Floats:
        return _rises(self.coefficients)

    @cached_property
    def share(self) -> Floats:
        return np.exp(-_to_the_end(self.rises)).clip(1e-6)

    @cached_property
    def errors(self) -> Floats:
        """Columns whose sum, each times a standard normal number, is an error in log ρ."""
        return _to_the_end(self.rises[:, None] * _basis()) @ np.linalg.cholesky(np.linalg.inv(self.information))

    @property
    def stretch(self) -> Floats:
        """The fall in log ρ for each unit of rise in the log of every delay."""
        return self.rises * np.arange(len(self.rises))

    def mean_delay(self) -> tuple[float, float]:
        """In days, counting none beyond a year, with its standard error."""
        share = self.share[1:366]
        return float((1 - share).sum()), float(np.linalg.norm(share @ self.errors[1:366]))


@dataclass(frozen=True)
class LearnedDelay:
    curves: list[DelayCurve]  # with a long memory and with shorter ones
    trust: Floats
    drift: float  # the standard deviation of the log of the delay from one extract to another
    recent: DelayCurve
    former: DelayCurve | None  # as it was three months ago

    @property
    def best(self) -> DelayCurve:
        return self.curves[int(self.trust.argmax())]

    def days_until(self, share: float) -> int:
        return int(np.argmax(self.best.share[1:] >= share)) + 1

    @property
    def unsettled_days(self) -> int:
        return min(self.days_until(SETTLED_SHARE), 10 * self.days_until(0.5))

    def table(self) -> pd.DataFrame:
        curve = self.best
        depth = np.maximum(-np.log(curve.share), 1e-12)
        error = np.minimum(Z_95 * np.hypot(np.linalg.norm(curve.errors, axis=1), self.drift * curve.stretch) / depth, 5)
        band = {"low": np.exp(-depth * np.exp(error)), "high": np.exp(-depth * np.exp(-error))}
        return pd.DataFrame({"days": np.arange(len(depth)), "reported_share": curve.share} | band)[1:]


def learn_delay(late_reports: pd.DataFrame) -> LearnedDelay:
    """Recent extracts weigh more. How much more depends on which memory has lately predicted the next one best."""
    rows = _Rows.of(late_reports)
    if rows.deaths[rows.opens <= 180].sum() < _LEAST_RECENT_DEATHS:
        raise NotApplicable("The extracts have too few recent deaths to learn the reporting delay from.")
    ends, longest = np.unique(rows.day), max(_HALF_LIVES)
    start, fits = _typical(), {}
    for smoothing in _SMOOTHINGS:
        fits[smoothing] = rows.fit(rows.weights(ends[-1], longest), smoothing, start)
        start = fits[smoothing].coefficients
    smoothing = max(fits, key=lambda each: fits[each].merit)
    steady = fits[smoothing]
    scatter = rows.scatter(steady)

    def fit(last_day: int, half_life: float) -> DelayCurve:
        return rows.fit(rows.weights(last_day, half_life) / scatter, smoothing, steady.coefficients)

    curves, scores = [fit(ends[-1], half_life) for half_life in _HALF_LIVES], np.zeros(len(_HALF_LIVES))
    for before, day in zip(ends[:-1][-_EXTRACTS_PREDICTED:], ends[1:][-_EXTRACTS_PREDICTED:], strict=True):
        scores += [rows.log_likelihood(fit(before, each).rises, (rows.day == day) / scatter) for each in _HALF_LIVES]
    drift, excess = rows.drift(curves[0], rows.weights(ends[-1], 365), scatter)
    trust = softmax(np.log(list(_HALF_LIVES.values())) + scores / excess)
    older = ends[ends <= ends[-1] - 90]
    return LearnedDelay(curves, trust, drift, curves[-1], fit(older[-1], longest) if len(older) else None)


@dataclass(frozen=True)
class _Rows:
    day: Ints  # of the later extract
    opens: Ints  # the days from death to the earlier extract, and to the later
    closes: Ints
    known: Floats
    late: Floats

    @classmethod
    def of(cls, table: pd.DataFrame) -> "_Rows":
        table = table[table["known"] + table["late"] > 0]
        earlier, later = to_days(table["earlier_extract"]), to_days(table["later_extract"])
        opens = ((table["days_from"] + table["days_to"]) / 2).round().to_numpy(np.int64)
        closes = np.minimum(opens + later - earlier, LONGEST_DELAY_DAYS)
        return cls(later, opens, closes, table["known"].to_numpy(float), table["late"].to_numpy(float))

    @property
    def deaths(self) -> Floats:
        return self.known + self.late

    def weights(self, last_day: int, half_life: float) -> Floats:
        return np.where(self.day <= last_day, 0.5 ** (np.abs(last_day - self.day) / half_life), 0)

    def across(self, daily: Floats) -> Floats:
        remaining = _to_the_end(daily)
        return remaining[self.opens] - remaining[self.closes]

    def log_likelihood(self, rises: Floats, weights: Floats) -> float:
        rise = self.across(rises).clip(1e-12)
        return float(weights @ (self.late * np.log(-np.expm1(-rise)) - self.known * rise))

    def score_and_information(self, rises: Floats) -> tuple[Floats, Floats]:
        """Of each row, in its rise."""
        odds = np.expm1(self.across(rises).clip(1e-12, 50))
        return self.late / odds - self.known, self.deaths / odds

    def fit(self, weights: Floats, smoothing: float, coefficients: Floats) -> DelayCurve:
        """By Fisher scoring."""
        pull, typical = smoothing * roughness(_SPLINES) + _VAGUE_PULL * np.eye(_SPLINES), _typical()

        def merit(at: Floats) -> float:
            return self.log_likelihood(_rises(at), weights) - (at - typical) @ pull @ (at - typical) / 2

        value = merit(coefficients)
        for _ in range(100):
            rises = _rises(coefficients)
            slopes, (score, spread) = self.across(rises[:, None] * _basis()), self.score_and_information(rises)
            information = slopes.T @ (slopes * (weights * np.maximum(spread, score))[:, None]) + pull
            gradient = (weights * score) @ slopes - pull @ (coefficients - typical)
            step = np.linalg.solve(information, gradient)
            if gradient @ step < 1e-3:
                break
            step /= max(1, np.abs(step).max() / 3)
            while (trial := merit(coefficients + step)) < value and np.abs(step).max() > 1e-8:
                step /= 2
            coefficients, value = coefficients + step, trial
        volume = np.linalg.slogdet(pull)[1] - np.linalg.slogdet(information)[1]
        return DelayCurve(coefficients, information, value + volume / 2)

    def scatter(self, curve: DelayCurve) -> float:
        """The variance from one day of death to the next over the binomial, as when one person is counted twice."""
        score, information = self.score_and_information(curve.rises)
        late_share = -np.expm1(-self.across(curve.rises))
        full: Flags = self.deaths * np.minimum(late_share, 1 - late_share) > 2
        changes = np.abs(np.diff((score / np.sqrt(information))[full]))
        return max(float(np.mean(changes) ** 2 * np.pi / 4), 1) if len(changes) >= 10 else 1.0

    def drift(self, curve: DelayCurve, weights: Floats, scatter: float) -> tuple[float, float]:
        """How far each extract's delays stray from the curve's, and how many times chance that is."""
        score, information = self.score_and_information(curve.rises)
        slope = curve.stretch[self.opens] - curve.stretch[self.closes]
        pair = np.unique(self.day, return_inverse=True)[1]
        total, spread = np.bincount(pair, score * slope) / scatter, np.bincount(pair, information * slope**2) / scatter
        weight = np.bincount(pair, weights) / np.bincount(pair)
        variance = np.clip(weight @ (total**2 - spread) / np.maximum(weight @ spread**2, 1e-9), _LEAST_DRIFT**2, 0.25)
        return float(np.sqrt(variance)), float(1 + variance * np.average(spread, weights=weight))


def _typical() -> Floats:
    """A start, with a median of about three weeks."""
    return 0.5 - 1.6 * np.log(LONGEST_DELAY_DAYS) * np.linspace(-1, _SPLINES - 2, _SPLINES) / (_SPLINES - 3)


def _rises(coefficients: Floats) -> Floats:
    return np.exp(np.minimum(_basis() @ coefficients, 3))


def _to_the_end(daily: Floats) -> Floats:
    return np.cumsum(daily[::-1], axis=0)[::-1] - daily[-1]
