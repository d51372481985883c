"""The continuous amount term of Shocks eq. 5 and 6, which adds ω h01(τ) to the Intercept."""

import numpy as np

from portmort_pipeline.dates import Floats

AMOUNT_PARAMETERS = ["AmountUltimate", "AmountTransformParameter"]


def amount_curve(amounts: Floats, transform: float) -> Floats:
    """Rows: h01(τ) for each amount, and its first and second derivatives in the transform parameter."""
    scaled = amounts * np.exp(transform)
    tau = scaled / (1 + scaled)
    slope = 6 * (tau * (1 - tau)) ** 2
    return np.array([tau * tau * (3 - 2 * tau), slope, 2 * slope * (1 - 2 * tau)])


def transform_range(amounts: Floats) -> tuple[float, float, float]:
    """The lowest useful transform parameter, a start, and the highest. Beyond them τ is near 0 or 1 for everyone."""
    positive = amounts[amounts > 0]
    largest, typical, smallest = -np.log(np.quantile(positive, [0.999, 0.5, 0.001]))
    return largest - 2, typical, smallest + 2
