"""Evenly spaced cubic B-splines in age (Shocks eq. 11)."""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import BSpline

from portmort_pipeline.dates import Floats

_CUBIC = 3


@dataclass(frozen=True)
class AgeBasis:
    """It spans the ages at which there are deaths. Beyond them the curve is held flat, as nothing could shape it."""

    knots: Floats
    youngest: float
    oldest: float

    @classmethod
    def over(cls, ages_at_death: Floats, spacing: float) -> "AgeBasis":
        youngest, oldest = np.floor(ages_at_death.min()), np.floor(ages_at_death.max()) + 1
        # The last interval must hold a death, or its spline would run to minus infinity.
        intervals = max(int(np.ceil((ages_at_death.max() - youngest) / spacing)), 1)
        knots = youngest + spacing * np.arange(-_CUBIC, intervals + _CUBIC + 1)
        return cls(knots, youngest, min(oldest, knots[-_CUBIC - 1]))

    def at(self, ages: Floats) -> Floats:
        return BSpline.design_matrix(np.clip(ages, self.youngest, self.oldest), self.knots, _CUBIC).toarray()

    def as_cubics(self, origin: float, span: float) -> tuple[Floats, Floats]:
        """In t = (age − origin) / span: the breaks, and splines × segments × the coefficients of 1, t, t², t³."""
        edges = np.append(self.knots[_CUBIC : -_CUBIC - 1], self.oldest)
        shapes = np.zeros((len(self.knots) - _CUBIC - 1, len(edges) + 1, 4))
        shapes[:, 0, 0], shapes[:, -1, 0] = self.at(edges[[0, -1]])
        for segment in range(1, len(edges)):
            ages = np.linspace(edges[segment - 1], edges[segment], 4)
            shapes[:, segment] = np.linalg.solve(np.vander((ages - origin) / span, increasing=True), self.at(ages)).T
        return (edges - origin) / span, shapes
