"""The terms of the log hazard that depend on calendar time alone: season, time spline and reporting delay."""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import BSpline

from portmort_pipeline.dates import Flags, Floats, Ints, decimal_year, decimal_years
from portmort_pipeline.models.experience import Experience
from portmort_pipeline.models.life_terms import level_name
from portmort_pipeline.models.obnr import OBNR_FUNCTIONS, ObnrFunction
from portmort_pipeline.models.spec import ModelSpec, TimeSplineSpec

SEASON_PARAMETERS = ["SeasonalExcess", "SeasonalPeak"]
DECAY = "OBNRdecay"
_CUBIC = 3


def season_columns(years: Floats) -> Floats:
    """Delays eq. 11 as a cosine and a sine, in which it is linear."""
    return np.column_stack([np.cos(2 * np.pi * years), np.sin(2 * np.pi * years)])


def spline_knots(spec: TimeSplineSpec, start: float, end: float) -> Floats:
    """Even knots from the start, continued outside the period (Shocks Figure 12), with the extra ones among them."""
    intervals = int(np.ceil((end - start) * spec.knots_per_year - 1e-9))
    even = start + np.arange(-_CUBIC, intervals + _CUBIC + 1) / spec.knots_per_year
    extra = [year for year in map(decimal_year, spec.extra_knots) if start < year < end]
    return np.unique(np.round([*even, *extra], 9))


def spline_basis(knots: Floats, years: Floats) -> Floats:
    return BSpline.design_matrix(years, knots, _CUBIC, extrapolate=True).toarray()


@dataclass(frozen=True)
class TimeSpline:
    """Shocks eq. 7. A spline with no deaths under it has a coefficient of minus infinity, and is not fitted."""

    knots: Floats
    period: tuple[float, float]
    has_deaths: Flags

    @property
    def fitted(self) -> Ints:
        """All but the first spline with deaths, which is absorbed into the level."""
        return np.flatnonzero(self.has_deaths)[1:]

    def covers(self, year: float) -> bool:
        return bool(self.period[0] <= year <= self.period[1])


@dataclass(frozen=True)
class TimeTerms:
    """The linear parameters come first, then one decay for each stratum of lives."""

    season: bool
    spline: TimeSpline | None
    obnr: ObnrFunction | None
    decay_names: tuple[str, ...]
    extract_year: float

    @property
    def linear_names(self) -> list[str]:
        splines = [f"TimeSpline.{index}" for index in self.spline.fitted] if self.spline else []
        return [*(SEASON_PARAMETERS if self.season else []), *splines]

    @property
    def names(self) -> list[str]:
        return [*self.linear_names, *self.decay_names]

    def at(self, years: Floats) -> "Calendar":
        columns, offset = [np.empty((len(years), 0))], np.zeros(len(years))
        if self.season:
            columns.append(season_columns(years))
        if self.spline:
            basis = spline_basis(self.spline.knots, years)
            columns.append(basis[:, self.spline.fitted])
            offset[(basis[:, ~self.spline.has_deaths] > 0).any(axis=1)] = -np.inf
        return Calendar(np.hstack(columns), offset, self.extract_year - years, self.obnr)


@dataclass(frozen=True)
class Calendar:
    """The time terms, set up once for some fixed times."""

    columns: Floats
    offset: Floats
    years_before: Floats
    obnr: ObnrFunction | None

    def log_level(self, parameters: Floats, stratum: int) -> tuple[Floats, Floats, Floats]:
        """The log level, its derivative in each parameter, and its second derivative in the stratum's decay."""
        linear = self.columns.shape[1]
        value = self.offset + self.columns @ parameters[:linear]
        if self.obnr is None:
            return value, self.columns, np.zeros(len(value))
        slopes = np.hstack([self.columns, np.zeros((len(value), len(parameters) - linear))])
        log_share, slopes[:, linear + stratum], curvature = self.obnr.log_share(
            self.years_before, parameters[linear + stratum]
        )
        return value + log_share, slopes, curvature


def time_terms(spec: ModelSpec, experience: Experience) -> TimeTerms:
    spline = None
    if spec.time_spline:
        period = experience.years[0], experience.years[-1]
        knots = spline_knots(spec.time_spline, *period)
        spline = TimeSpline(knots, period, experience.deaths_by_day() @ spline_basis(knots, experience.years) > 0)
    decays = [DECAY] if spec.obnr else []
    if spec.obnr_by:
        decays = [f"{level_name(spec.obnr_by, level)}:{DECAY}" for level in experience.factors[spec.obnr_by].levels]
    obnr = OBNR_FUNCTIONS[spec.obnr] if spec.obnr else None
    return TimeTerms(spec.season, spline, obnr, tuple(decays), float(decimal_years(experience.extract_day)))
