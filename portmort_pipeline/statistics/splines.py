"""B-splines, and the penalty on their roughness."""

import numpy as np
from scipy.interpolate import BSpline
from scipy.sparse import csr_array

from portmort_pipeline.dates import Floats


def spline_basis(knots: Floats, degree: int, points: Floats) -> csr_array:
    return BSpline.design_matrix(points, knots, degree, extrapolate=True)


def roughness(splines: int) -> Floats:
    """The sum of the squared second differences of the coefficients, as a quadratic form."""
    differences = np.diff(np.eye(splines), 2, axis=0)
    return differences.T @ differences
