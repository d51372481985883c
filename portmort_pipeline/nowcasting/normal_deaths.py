"""The deaths that are normal for each day, from age, gender, trend and season; and the shocks above them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import date

import numpy as np
import pandas as pd
from scipy.special import xlogy

from portmort_pipeline.dates import DAYS_IN_YEAR, Flags, Floats, Ints, date_of, decimal_years, runs, to_dates
from portmort_pipeline.models.experience import is_short
from portmort_pipeline.models.fitting.fitter import Fitter
from portmort_pipeline.models.terms.spec import AGE_GENDER, ModelSpec
from portmort_pipeline.nowcasting.population import Population
from portmort_pipeline.nowcasting.reported_share import Share
from portmort_pipeline.statistics.poisson import (
    TrendAndSeason,
    Weeks,
    amplitude_and_peak,
    poisson_regression,
    season_columns,
)
from portmort_pipeline.statistics.threads import single_threaded_blas
from portmort_pipeline.thresholds import (
    HARD_WINTER,
    LEAST_SEASON,
    PEAK_WEEKS,
    QUICKER_REPORTING,
    RECENT_WEEKS,
    SHOCK_GAIN,
    SHOCK_SHOULDER,
)

_NORTHERN_WINTER = 0.05  # of the year: mid-January
_USUAL_AMPLITUDE = 0.12
_ODDS_ON_THE_NORTH = 2

_LENGTHS = (2, 3, 4, 6, 8, 12, 16)  # weeks
_MOST_SHOCKS = 12

_MOSTLY_REPORTED = 0.85
_MOST_FRESH_WEEKS = 53


@dataclass(frozen=True)
class Baseline:
    """Each array has a value for every day from the first of the study to the eve of the extract."""

    days: Ints
    reported: Floats
    expected: Floats
    days_observed: int  # until the last life left observation
    hazard_of_the_dying: float  # the mean hazard, at death, of those who died
    in_known_shock: bool = False  # at the extract
    population: Population | None = None  # if the portfolio follows one

    @property
    def extract_day(self) -> int:
        return int(self.days[-1]) + 1

    @property
    def day_edges(self) -> Floats:
        """The edges of the days, in decimal years, with one more than there are days."""
        return decimal_years(np.append(self.days, self.extract_day))

    @property
    def is_short(self) -> bool:
        return is_short(self.observed()[0])

    def observed(self) -> tuple[Floats, Floats, Floats]:
        """Return the day edges, reported deaths and expected deaths, up to the last day on which anyone was at risk."""
        count = self.days_observed
        return self.day_edges[: count + 1], self.reported[:count], self.expected[:count]


def fit_baseline(fitter: Fitter, known_shocks: Sequence[tuple[date, date]] = ()) -> Baseline:
    """Fit the baseline for all ages and up to the extract date, whatever the fitter's own window."""
    fitter = fitter.over(fitter.sample.window.for_nowcast())
    experience = fitter.sample.experience
    # A gender with no deaths would be left out of the fit, and its days with it.
    gender = experience.factors.get("gender")
    by_gender = gender is not None and len(np.unique(gender.codes[experience.died])) == len(gender.levels)
    solution = fitter.solve(AGE_GENDER if by_gender else AGE_GENDER.changed(factors=()))
    if not solution.converged:
        solution = fitter.solve(ModelSpec(age="none"))
    age, years, codes = experience.at_death
    log_hazard = solution.terms.log_hazard(solution.optimum.parameters, age, years, codes, np.zeros(len(age)))
    days = np.arange(experience.first_day, experience.extract_day)
    reported, expected = (
        np.pad(daily, (0, len(days)))[: len(days)]
        for daily in (experience.deaths_by_day(), solution.optimum.evaluation.expected[0])
    )
    observed = experience.last_day - experience.first_day
    in_known_shock = any(opens < date_of(experience.extract_day) <= closes for opens, closes in known_shocks)
    hazard_of_the_dying = float(np.exp(log_hazard).mean())
    return Baseline(days, reported, np.maximum(expected, 1e-8), observed, hazard_of_the_dying, in_known_shock)


@dataclass(frozen=True)
class NormalPattern:
    terms: TrendAndSeason
    coefficients: Floats
    covariance: Floats
    ordinary: Flags  # the weeks fitted
    deaths: float  # in those weeks

    @classmethod
    def fit(cls, weeks: Weeks, ordinary: Flags, waves: Floats | None = None) -> "NormalPattern":
        """`waves` are the coefficients of a population's season, which the portfolio's is then held near."""
        terms = TrendAndSeason(float(weeks.years.mean()), half_yearly=True, is_guided=waves is not None)
        columns, penalty = terms.columns(weeks.years[ordinary]), np.diag(terms.prior_precision)
        deaths, start = weeks.deaths[ordinary], np.r_[0, 0, np.zeros(4) if waves is None else waves]
        fit = poisson_regression(columns, deaths, weeks.expected[ordinary] * np.exp(columns @ start), penalty)
        return cls(terms, start + fit.coefficients, np.linalg.inv(fit.information), ordinary, float(deaths.sum()))

    def level(self, years: Floats) -> Floats:
        """Return the multiplier of the expected deaths."""
        return np.exp(self.terms.columns(years) @ self.coefficients)

    def errors(self, years: Floats) -> Floats:
        """Return a square root of the covariance of log `level`, which turns standard normals into errors."""
        return self.terms.columns(years) @ np.linalg.cholesky(self.covariance)

    def year_round_level(self, years: Floats) -> Floats:
        """Return `level` averaged over the seasons."""
        return np.exp(self.terms.columns(years)[:, :2] @ self.coefficients[:2]) * np.i0(self.season[0])

    def seasonal_multiplier(self, years: Floats) -> Floats:
        return self.level(years) / self.year_round_level(years)

    @property
    def season(self) -> tuple[float, float]:
        """The amplitude, and the fraction of the year at which it peaks."""
        return amplitude_and_peak(*self.coefficients[-2:])

    @property
    def winter(self) -> float:
        """The season's peak, if the deaths are enough to date it. Otherwise the likelier of January and July."""
        amplitude, peak = self.season
        if amplitude > max(LEAST_SEASON, 3 * np.sqrt(2 / max(self.deaths, 1))):
            return peak
        northern = _USUAL_AMPLITUDE * season_columns(np.array([_NORTHERN_WINTER]))[0]
        log_likelihood_ratio = 2 * northern @ np.linalg.solve(self.covariance[-2:, -2:], self.coefficients[-2:])
        return _NORTHERN_WINTER + (0 if np.log(_ODDS_ON_THE_NORTH) + log_likelihood_ratio > 0 else 0.5)


def find_shocks(
    weeks: Weeks,
    settled: Flags,
    most_expected: Floats | None = None,
    fit: Callable[[Weeks, Flags], NormalPattern] = NormalPattern.fit,
) -> tuple[NormalPattern, Flags]:
    """Take out the most surprising run of weeks, fit the rest again, and repeat. Gives the fit and the weeks taken out.

    Weeks that are not `settled` may lack deaths, so they can show a shock but do not shape the pattern.
    `most_expected` is the expected deaths at the quickest plausible reporting.
    """
    in_shock = np.zeros(len(weeks.years), dtype=bool)
    allowance = 1 if most_expected is None else most_expected / weeks.expected
    for _ in range(_MOST_SHOCKS):
        pattern = fit(weeks, settled & ~in_shock)
        normal = weeks.expected * pattern.level(weeks.years)
        deaths = np.where(in_shock, np.nan, weeks.deaths)
        run = _most_surprising(deaths, normal, normal * allowance, weeks.dispersion(normal))
        if run is None or pattern.ordinary.sum() < 2 * _LENGTHS[-1]:
            break
        in_shock[_with_shoulders(run, weeks.deaths / normal)] = True
    return replace(pattern, ordinary=settled & ~in_shock), in_shock


def _most_surprising(deaths: Floats, normal: Floats, highest_normal: Floats, dispersion: float) -> slice | None:
    """Return the most surprising run that neither a hard winter nor quicker reporting could explain."""
    best, hurdle = None, (np.log(len(normal)) + SHOCK_GAIN) * dispersion
    for length in [length for length in _LENGTHS if length < len(deaths)]:
        actual, usual, highest = (
            np.convolve(each, np.ones(length), "valid") for each in (deaths, normal, highest_normal)
        )
        # A run shorter than a winter's peak must hold as many extra deaths as the whole of that peak would.
        hard_winter = usual * (1 + (HARD_WINTER - 1) * max(PEAK_WEEKS / length, 1))
        is_high = actual > np.maximum(hard_winter, highest)
        gain = np.where(is_high, xlogy(actual, actual / usual) - actual + usual, 0)
        if gain.max() > hurdle:
            hurdle, best = gain.max(), slice(int(gain.argmax()), int(gain.argmax()) + length)
    return best


def _with_shoulders(run: slice, ratio: Floats) -> slice:
    """Widen the run. The weeks on either side that are still well up belong to the shock too."""
    first, stop = run.start, run.stop
    while first > max(run.start - _LENGTHS[-1], 0) and ratio[first - 1] > SHOCK_SHOULDER:
        first -= 1
    while stop < min(run.stop + _LENGTHS[-1], len(ratio)) and ratio[stop] > SHOCK_SHOULDER:
        stop += 1
    return slice(first, stop)


@dataclass(frozen=True)
class Shock:
    opens: int  # the first day, and the day after the last
    closes: int
    multiplier: float


@dataclass(frozen=True)
class NormalDeaths:
    baseline: Baseline
    daily: Floats  # the normal deaths, reported or not, on each of the baseline's days
    weeks: Weeks  # whose `expected` is the part of the baseline that would have been reported
    pattern: NormalPattern
    in_shock: Flags  # of each week

    @property
    def weekly_reported(self) -> Floats:
        """The normal deaths of each week that would have been reported by now."""
        return self.weeks.expected * self.pattern.level(self.weeks.years)

    @property
    def shock_weeks(self) -> list[slice]:
        return runs(self.in_shock)

    @property
    def shocks(self) -> list[Shock]:
        weeks, first_day, normal = self.weeks, int(self.baseline.days[0]), self.weekly_reported
        return [
            Shock(
                first_day + int(weeks.opens[own][0]),
                first_day + int(weeks.closes[own][-1]),
                float(weeks.deaths[own].sum() / normal[own].sum()),
            )
            for own in self.shock_weeks
        ]

    def shock_table(self) -> pd.DataFrame:
        rows = [(*to_dates([shock.opens, shock.closes - 1]), shock.multiplier) for shock in self.shocks]
        return pd.DataFrame(rows, columns=["start", "end", "multiplier"])

    def is_ordinary(self, days: Ints) -> Flags:
        """Whether each day is in a week that the pattern was fitted to."""
        return np.repeat(self.pattern.ordinary, self.weeks.closes - self.weeks.opens)[days - self.baseline.days[0]]


def find_normal_deaths(baseline: Baseline, share: Share, deaths_missing_from: int | None = None) -> NormalDeaths:
    edges, reported_share = baseline.day_edges, share.by_day(len(baseline.days))[0]
    # The unreported dead still stand in the exposure, but cannot die again.
    already_dead = np.cumsum(baseline.expected * (1 - reported_share)) * baseline.hazard_of_the_dying / DAYS_IN_YEAR
    expected = np.maximum(baseline.expected - already_dead, baseline.expected / 2)
    weeks = Weeks.pooled(edges, baseline.reported, np.maximum(expected * reported_share, 2e-9), most=len(edges))
    closes, count = baseline.days[0] + weeks.closes, len(weeks.opens)

    # Weeks that would still be short if reporting had become twice as slow must not pull the normal level down.
    fresh = int(np.clip(2 * (reported_share < _MOSTLY_REPORTED).sum() // 7, RECENT_WEEKS, _MOST_FRESH_WEEKS))
    settled_weeks = max(count - fresh, count // 2)
    if deaths_missing_from is not None and deaths_missing_from > closes[0]:
        settled_weeks = min(settled_weeks, int((closes <= deaths_missing_from).sum()))
    most_expected = np.maximum(share.moved(QUICKER_REPORTING).by_week(expected, weeks.opens)[0], weeks.expected)

    def fit(weeks: Weeks, ordinary: Flags) -> NormalPattern:
        if not (population := baseline.population):
            return NormalPattern.fit(weeks, ordinary)
        log_level = population.mean_log_level(np.r_[baseline.days[0], closes])
        following = replace(weeks, expected=weeks.expected * np.exp(population.sensitivity * log_level))
        return NormalPattern.fit(following, ordinary, population.waves)

    with single_threaded_blas():
        pattern, in_shock = find_shocks(weeks, np.arange(count) < max(settled_weeks, 1), most_expected, fit)
    return NormalDeaths(baseline, expected * pattern.level(edges[:-1]), weeks, pattern, in_shock)
