"""The Hermite curves in age (Shocks eq. 1 and 2), as piecewise cubics in t."""

import numpy as np

from portmort_pipeline.dates import Floats


def held_outside(cubic: list[float]) -> Floats:
    """Coefficients of 1, t, t², t³ below t = 0, between 0 and 1, and above 1."""
    return np.array([[cubic[0], 0, 0, 0], cubic, [sum(cubic), 0, 0, 0]], dtype=float)


H00 = held_outside([1, 0, -3, 2])
H01 = held_outside([0, 0, 3, -2])
H10 = held_outside([0, 1, -2, 1])
H11 = held_outside([0, 0, -1, 1])


# For each value of `age`: its parameters besides Intercept and Oldest, and the cubic that each multiplies.
HERMITE_FORMS: dict[str, dict[str, Floats]] = {
    "hermite1": {},
    "hermite2": {"AgeGradientYoungest": H10},
    "hermite3": {"AgeGradientOldest": H11},
    "hermite4": {"AgeGradientYoungest": H10, "AgeGradientOldest": H11},
}
