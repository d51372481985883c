"""Learn ρ from the late reports of earlier extracts, giving recent ones more weight as far as that predicts better."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy.special import softmax

from portmort_pipeline.dates import Floats
from portmort_pipeline.delays.share_curve import LateReports, ShareCurve
from portmort_pipeline.errors import NotApplicable
from portmort_pipeline.monitoring.reported_share import Share
from portmort_pipeline.statistics.intervals import Z_95
from portmort_pipeline.statistics.threads import single_threaded_blas

_SMOOTHINGS = (30.0, 5.0, 1.0, 0.2)
_HALF_LIVES = {540: 0.75, 150: 0.17, 45: 0.08}  # the days in which an extract's weight halves: its prior probability
_EXTRACTS_PREDICTED = 4
_LEAST_DRIFT, _MOST_DRIFT = 0.03, 0.5
_LEAST_RECENT_DEATHS = 10


@dataclass(frozen=True)
class LearnedDelay:
    curves: list[ShareCurve]  # one for each half-life, the longest first
    probabilities: Floats  # of the curves
    drift: float  # the standard deviation of the log of the delay from one extract to another
    former: ShareCurve | None  # as it was three months ago
    source: str  # what it was learned from, in words

    @property
    def best(self) -> ShareCurve:
        return self.curves[int(self.probabilities.argmax())]

    @property
    def recent(self) -> ShareCurve:
        return self.curves[-1]

    def days_until(self, share: float) -> int:
        return int(np.argmax(self.best.share[1:] >= share)) + 1

    def uncertain_share(self, curve: ShareCurve) -> Share:
        """With the error in the curve, and that from this extract's own delays straying from it."""
        return Share(curve.share, np.column_stack([curve.errors, self.drift * curve.elasticity]))

    def table(self) -> pd.DataFrame:
        share = self.uncertain_share(self.best)
        band = {"low": share.moved(-Z_95).values, "high": share.moved(Z_95).values}
        return pd.DataFrame({"days": np.arange(len(share.values)), "reported_share": share.values} | band)[1:]


@single_threaded_blas()
def learn_delay(late_reports: pd.DataFrame, source: str = "earlier extracts") -> LearnedDelay:
    """Choose the smoothing, fit a curve for each half-life, and weigh them by how well each predicted lately."""
    reports = LateReports.of(late_reports)
    if reports.deaths[reports.days_to_earlier <= 180].sum() < _LEAST_RECENT_DEATHS:
        raise NotApplicable("The extracts have too few recent deaths to learn the reporting delay from.")
    extracts, longest = np.unique(reports.later_extract), max(_HALF_LIVES)

    start, fits = None, {}
    for smoothing in _SMOOTHINGS:
        fits[smoothing] = reports.fit(reports.weights(extracts[-1], longest), smoothing, start)
        start = fits[smoothing].coefficients
    smoothing = max(fits, key=lambda each: fits[each].log_marginal_likelihood)
    daily_dispersion = reports.dispersion(fits[smoothing])

    def fit(as_at: int, half_life: float) -> ShareCurve:
        weights = reports.weights(as_at, half_life) / daily_dispersion
        return reports.fit(weights, smoothing, fits[smoothing].coefficients)

    curves, predictive = [fit(extracts[-1], half_life) for half_life in _HALF_LIVES], np.zeros(len(_HALF_LIVES))
    for before, predicted in pairwise(extracts[-_EXTRACTS_PREDICTED - 1 :]):
        weights = (reports.later_extract == predicted) / daily_dispersion
        predictive += [reports.log_likelihood(fit(before, each).increments, weights) for each in _HALF_LIVES]
    score, information, weight = reports.by_extract(curves[0], reports.weights(extracts[-1], 365))
    drift = _drift(score / daily_dispersion, information / daily_dispersion, weight)
    # Drift makes the differences between the curves' predictions this many times noisier than chance alone would.
    noise = 1 + drift**2 * np.average(information / daily_dispersion, weights=weight)
    probabilities = softmax(np.log(list(_HALF_LIVES.values())) + predictive / noise)
    older = extracts[extracts <= extracts[-1] - 90]
    return LearnedDelay(curves, probabilities, drift, fit(older[-1], longest) if len(older) else None, source)


def _drift(score: Floats, information: Floats, weight: Floats) -> float:
    """The standard deviation of a random effect for each extract, by the method of moments."""
    variance = weight @ (score**2 - information) / np.maximum(weight @ information**2, 1e-9)
    return float(np.sqrt(np.clip(variance, _LEAST_DRIFT**2, _MOST_DRIFT**2)))
