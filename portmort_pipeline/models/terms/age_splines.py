"""Evenly spaced cubic B-splines in age (Shocks eq. 11)."""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import BSpline

from portmort_pipeline.dates import Floats

_CUBIC = 3
_LEAST_DEATHS = 5  # between two knots


@dataclass(frozen=True)
class AgeBasis:
    """It spans the ages at which there are deaths. Beyond them the curve is held flat, as nothing could shape it."""

    knots: Floats
    youngest: float
    oldest: float

    @classmethod
    def over(cls, ages_at_death: Floats, spacing: float) -> "AgeBasis":
        ages = np.sort(ages_at_death)
        youngest, oldest = np.floor(ages[0]), np.floor(ages[-1]) + 1
        inner = np.arange(youngest + spacing, oldest - spacing / 4, spacing)
        # A spline with next to no deaths under it would swing wildly, so thin intervals are joined.
        kept, before = [], 0
        for knot, below in zip(inner, np.searchsorted(ages, inner), strict=True):
            if min(below - before, len(ages) - below) >= _LEAST_DEATHS:
                kept.append(knot)
                before = below
        outside = spacing * np.arange(_CUBIC + 1)
        return cls(np.r_[youngest - outside[::-1], kept, oldest + outside], youngest, oldest)

    def at(self, ages: Floats) -> Floats:
        return BSpline.design_matrix(np.clip(ages, self.youngest, self.oldest), self.knots, _CUBIC).toarray()

    def sum_at(self, ages: Floats) -> Floats:
        return BSpline.design_matrix(np.clip(ages, self.youngest, self.oldest), self.knots, _CUBIC).sum(axis=0)

    @property
    def centres(self) -> Floats:
        """Coefficients in proportion to these make a straight line."""
        return np.convolve(self.knots[1:-1], np.ones(_CUBIC) / _CUBIC, "valid")

    def as_cubics(self, origin: float, span: float) -> tuple[Floats, Floats]:
        """In t = (age − origin) / span: the breaks, and splines × segments × the coefficients of 1, t, t², t³."""
        edges = self.knots[_CUBIC:-_CUBIC]
        shapes = np.zeros((len(self.knots) - _CUBIC - 1, len(edges) + 1, 4))
        shapes[:, 0, 0], shapes[:, -1, 0] = self.at(edges[[0, -1]])
        for segment in range(1, len(edges)):
            ages = np.linspace(edges[segment - 1], edges[segment], 4)
            shapes[:, segment] = np.linalg.solve(np.vander((ages - origin) / span, increasing=True), self.at(ages)).T
        return (edges - origin) / span, shapes
