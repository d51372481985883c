"""B-splines in calendar time (Shocks eq. 7)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from portmort_pipeline.dates import Flags, Floats, Ints, decimal_year
from portmort_pipeline.models.experience import Experience
from portmort_pipeline.models.terms.spec import TimeSplineSpec
from portmort_pipeline.statistics.splines import spline_basis

_SAME_KNOT_YEARS = 1e-6
_CLUSTER_YEARS = 0.25
_SHORTEST_FIRST_INTERVAL = 0.25  # of the spacing: a sliver would leave κ_0, and so the Intercept, undetermined


def spline_knots(spec: TimeSplineSpec, start: float, end: float, searched: Sequence[float] = ()) -> Floats:
    """Even knots continued outside the period (Shocks Figure 12), with the extra ones among them.

    They count from 1 January, whatever the start: two a year can follow the seasons only if one is in midwinter.
    """
    spacing, outside = 1 / spec.knots_per_year, np.arange(spec.degree + 1) / spec.knots_per_year
    origin = start if spec.penalised else np.floor(start)
    intervals = int(np.ceil((end - origin) / spacing - 1e-9))
    even = origin + np.arange(1, intervals) / spec.knots_per_year
    extra = [year for year in (*map(decimal_year, spec.extra_knots), *searched) if start < year < end]
    inner = np.sort([*even[even > start + _SHORTEST_FIRST_INTERVAL * spacing], *extra])
    inner = inner[np.diff(inner, prepend=start) > _SAME_KNOT_YEARS]
    return np.concatenate([start - outside[::-1], inner, origin + intervals / spec.knots_per_year + outside])


def count_clusters(knots: Sequence[float]) -> int:
    """Knots that shape one shock lie close together, so they count as one choice of position."""
    return int((np.diff(sorted(knots), prepend=-np.inf) > _CLUSTER_YEARS).sum())


@dataclass(frozen=True)
class TimeSpline:
    """Without a penalty, a spline with no deaths under it has a coefficient of minus infinity, and is not fitted."""

    knots: Floats
    degree: int
    period: tuple[float, float]
    has_deaths: Flags
    searched: tuple[float, ...] = ()  # the knots that were placed by search
    smoothing: float = 0.0

    @classmethod
    def over(
        cls, experience: Experience, spec: TimeSplineSpec, searched: Sequence[float] = (), smoothing: float = 0.0
    ) -> "TimeSpline":
        period = experience.years[0], experience.years[-1]
        knots = spline_knots(spec, *period, searched)
        deaths = experience.deaths_by_day() @ spline_basis(knots, spec.degree, experience.years)
        return cls(knots, spec.degree, period, (deaths > 0) | spec.penalised, tuple(searched), smoothing)

    @property
    def fitted(self) -> Ints:
        """All but the first spline with deaths, which is absorbed into the level."""
        return np.flatnonzero(self.has_deaths)[1:]

    def covers(self, year: float) -> bool:
        return bool(self.period[0] <= year <= self.period[1])

    def columns(self, years: Floats) -> tuple[Floats, Ints, Flags]:
        """The fitted splines that are not zero throughout, their places among `fitted`, and when the hazard is zero."""
        basis = spline_basis(self.knots, self.degree, years)
        which = np.flatnonzero(np.isin(self.fitted, basis.indices))
        return basis[:, self.fitted[which]].toarray(), which, basis @ (~self.has_deaths).astype(float) > 0
