"""The terms of the log hazard that depend on calendar time alone: season, B-splines (Shocks eq. 7) and OBNR."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from portmort_pipeline.dates import Flags, Floats, Ints, decimal_year, decimal_years
from portmort_pipeline.models.experience import Experience
from portmort_pipeline.models.terms.life import level_name
from portmort_pipeline.models.terms.obnr import OBNR_FUNCTIONS, ObnrFunction
from portmort_pipeline.models.terms.spec import CalendarTerm, ModelSpec, TimeSplineSpec
from portmort_pipeline.statistics.poisson import spline_basis

_SAME_KNOT_YEARS = 1e-6
_CLUSTER_YEARS = 0.25
_SHORTEST_FIRST_INTERVAL = 0.25  # of the spacing: a sliver would leave κ_0, and so the Intercept, undetermined

DECAY = "OBNRdecay"


def spline_knots(spec: TimeSplineSpec, start: float, end: float, searched: Sequence[float] = ()) -> Floats:
    """Return even knots continued outside the period (Shocks Figure 12), with the extra ones among them.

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
    """Count the clusters of knots.

    Knots that shape one shock lie close together, so they count as one choice of position.
    """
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
        """Return the splines that are not zero throughout, their places in `fitted`, and when the hazard is zero."""
        basis = spline_basis(self.knots, self.degree, years)
        which = np.flatnonzero(np.isin(self.fitted, basis.indices))
        return basis[:, self.fitted[which]].toarray(), which, basis @ (~self.has_deaths).astype(float) > 0


@dataclass(frozen=True)
class TimeTerms:
    """The parameters run: the linear terms such as the season, the spline, and a decay for each stratum of lives."""

    linear: tuple[CalendarTerm, ...]
    spline: TimeSpline | None
    obnr: ObnrFunction | None
    decay_names: tuple[str, ...]
    extract_year: float
    known_share: tuple[Floats, Floats] | None = None  # the start of each day, and log ρ on it

    @property
    def linear_names(self) -> list[str]:
        return [name for term in self.linear for name in term.parameters]

    @property
    def names(self) -> list[str]:
        splines = [f"TimeSpline.{index}" for index in self.spline.fitted] if self.spline else []
        return [*self.linear_names, *splines, *self.decay_names]

    def at(self, years: Floats) -> "Calendar":
        columns, offset = [np.empty((len(years), 0))], np.zeros(len(years))
        positions = np.arange(len(self.linear_names))
        columns += [term.columns(years) for term in self.linear]
        if self.spline:
            basis, which, closed = self.spline.columns(years)
            columns.append(basis)
            positions = np.append(positions, len(positions) + which)
            offset[closed] = -np.inf
        log_share = np.zeros(len(years))
        if self.known_share:
            log_share = self.known_share[1][np.searchsorted(self.known_share[0][1:], years, side="right")]
        return Calendar(
            np.asfortranarray(np.hstack(columns)), positions, offset, log_share, self.extract_year - years, self
        )


@dataclass(frozen=True)
class Calendar:
    """The time terms, set up once for some fixed times. It leaves out the splines that are zero at all of them."""

    columns: Floats
    positions: Ints  # of the columns, among the time terms' parameters
    offset: Floats
    known_log_share: Floats
    years_before: Floats
    terms: TimeTerms

    def true_log_level(self, parameters: Floats) -> Floats:
        """Return the log level before any reporting delay.

        There may be a column of parameters for each of many draws.
        """
        return ((self.columns @ parameters[self.positions]).T + self.offset).T

    def log_level(self, parameters: Floats, stratum: int) -> "LogLevel":
        value = self.true_log_level(parameters) + self.known_log_share
        if self.terms.obnr is None:
            return LogLevel(value, self.positions, self.columns, np.zeros(len(value)))
        decay = len(parameters) - len(self.terms.decay_names) + stratum
        log_share, slope, curvature = self.terms.obnr.log_share(self.years_before, parameters[decay])
        slopes = np.column_stack([self.columns, slope])
        return LogLevel(value + log_share, np.append(self.positions, decay), slopes, curvature)


class LogLevel(NamedTuple):
    value: Floats
    positions: Ints
    slopes: Floats  # its derivative in the parameter at each of those positions
    curvature: Floats  # its second derivative in the stratum's decay


def time_terms(spec: ModelSpec, experience: Experience, spline: TimeSpline | None = None) -> TimeTerms:
    """`spline` is one whose knots or smoothing have been chosen from the data."""
    if spec.time_spline and spline is None:
        spline = TimeSpline.over(experience, spec.time_spline)
    decays = [DECAY] if spec.obnr else []
    if spec.obnr_by:
        decays = [f"{level_name(spec.obnr_by, level)}:{DECAY}" for level in experience.factors[spec.obnr_by].levels]
    obnr = OBNR_FUNCTIONS[spec.obnr] if spec.obnr else None
    known = None
    if (share := experience.known_share) is not None:
        days_before = experience.extract_day - np.arange(experience.first_day, experience.last_day + 1)
        known = experience.years, np.log(share[days_before.clip(1, len(share) - 1)])
    return TimeTerms(
        spec.calendar_terms, spline, obnr, tuple(decays), float(decimal_years(experience.extract_day)), known
    )
