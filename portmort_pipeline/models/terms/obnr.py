"""The OBNR functions of Delays eq. 5-10: ρ(s), the share of deaths reported s years after they occur.

Each is a distribution function of x = s**power * exp(decay). To add one, add it to `OBNR_FUNCTIONS`.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import erf, erfinv

from portmort_pipeline.dates import Floats

Curve = Callable[[Floats], Floats]


@dataclass(frozen=True)
class ObnrFunction:
    share: Curve
    density: Curve  # the derivative of share
    log_density_slope: Curve
    quantile: Curve  # the inverse of share
    power: int = 1

    def reported_share(self, years_before: ArrayLike, decay: ArrayLike) -> Floats:
        """Return ρ. An infinite decay is no delay at all."""
        years, decays = np.asarray(years_before, dtype=float), np.asarray(decay, dtype=float)
        prompt = np.isposinf(decays)
        return np.where(prompt, 1.0, self.share(years**self.power * np.exp(np.where(prompt, 0, decays))))

    def log_share(self, years_before: Floats, decay: float) -> tuple[Floats, Floats, Floats]:
        """Return log ρ, with its first and second derivatives in the decay."""
        if np.isposinf(decay):
            return np.zeros_like(years_before), np.zeros_like(years_before), np.zeros_like(years_before)
        x = years_before**self.power * np.exp(decay)
        share = self.share(x)
        slope = x * self.density(x) / share
        return np.log(share), slope, slope * (1 + x * self.log_density_slope(x) - slope)

    def delay(self, share: ArrayLike, decay: float) -> Floats:
        """Return the years by which this share of deaths has been reported."""
        return (self.quantile(np.asarray(share, dtype=float)) * np.exp(-decay)) ** (1 / self.power)

    def decay_for_median(self, years: ArrayLike) -> Floats:
        return np.log(self.quantile(np.array(0.5))) - self.power * np.log(years)


def _exponential(power: int) -> ObnrFunction:
    return ObnrFunction(
        share=lambda x: -np.expm1(-x),
        density=lambda x: np.exp(-x),
        log_density_slope=lambda x: -np.ones_like(x),
        quantile=lambda share: -np.log1p(-share),
        power=power,
    )


OBNR_FUNCTIONS = {
    "logistic": ObnrFunction(
        share=lambda x: x / (1 + x),
        density=lambda x: 1 / (1 + x) ** 2,
        log_density_slope=lambda x: -2 / (1 + x),
        quantile=lambda share: share / (1 - share),
    ),
    "exponential": _exponential(power=1),
    "inverse_tangent": ObnrFunction(
        share=lambda x: 2 / np.pi * np.arctan(x),
        density=lambda x: 2 / np.pi / (1 + x**2),
        log_density_slope=lambda x: -2 * x / (1 + x**2),
        quantile=lambda share: np.tan(np.pi / 2 * share),
    ),
    "gaussian": ObnrFunction(
        share=lambda x: erf(x / np.sqrt(2)),
        density=lambda x: np.sqrt(2 / np.pi) * np.exp(-(x**2) / 2),
        log_density_slope=lambda x: -x,
        quantile=lambda share: np.sqrt(2) * erfinv(share),
    ),
    "inverse_exponential": ObnrFunction(
        share=lambda x: np.tanh(x / 2),
        density=lambda x: 2 * np.exp(-x) / (1 + np.exp(-x)) ** 2,
        log_density_slope=lambda x: -np.tanh(x / 2),
        quantile=lambda share: 2 * np.arctanh(share),
    ),
    "squared_exponential": _exponential(power=2),
}
