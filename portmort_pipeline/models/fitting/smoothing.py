"""Choose how hard to penalise a dense time spline (Eilers and Marx's P-splines)."""

import numpy as np

from portmort_pipeline.dates import Floats
from portmort_pipeline.models.terms.spec import TimeSplineSpec
from portmort_pipeline.models.terms.time_spline import spline_knots
from portmort_pipeline.statistics.splines import roughness, spline_basis
from portmort_pipeline.statistics.weekly import Weeks

_SMOOTHINGS = 10 ** np.arange(7, -1.01, -0.2)


def choose_smoothing(weeks: Weeks, spec: TimeSplineSpec, day_edges: Floats) -> float:
    """The one with the greatest marginal likelihood, by Laplace's approximation.

    The BIC would choose so much smoothing as to flatten the seasons and blunt a shock.
    """
    columns = spline_basis(spline_knots(spec, day_edges[0], day_edges[-1]), spec.degree, weeks.years).toarray()
    penalty, rank = roughness(columns.shape[1]), max(columns.shape[1] - 2, 0)
    log_marginal_likelihoods, fitted = [], None
    for smoothing in _SMOOTHINGS:
        regression = weeks.regress(columns, smoothing * penalty, fitted)
        fitted = regression.fitted
        log_determinants = rank * np.log(smoothing) - np.linalg.slogdet(regression.information)[1]
        log_marginal_likelihoods.append(regression.value + log_determinants / 2)
    return float(_SMOOTHINGS[np.argmax(log_marginal_likelihoods)])
