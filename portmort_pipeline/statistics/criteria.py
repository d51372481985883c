"""Information criteria."""

import numpy as np


def information_criteria(log_likelihood: float, freedom: float, lives: int) -> tuple[float, float]:
    """The AIC and the BIC (Shocks eq. 12)."""
    return -2 * log_likelihood + 2 * freedom, -2 * log_likelihood + freedom * float(np.log(lives))
