"""Profile the likelihood in the reporting delay and in the term of selection, which can each have several peaks.

With the age and factor terms held still, the rest of a model is a Poisson regression on the deaths of each day.
That is cheap enough to solve over a whole grid of decays: it finds the right peak to start a fit from, and shows
when the delay is barely identified.

Here ρ is averaged over each day. The full likelihood puts a death at the instant its day starts, and so gains a
little from a "delay" of a few hours even when there is none. Evidence of delay is therefore judged here.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial.legendre import leggauss
from scipy.interpolate import CubicSpline

from portmort_pipeline.dates import DAYS_IN_YEAR, Floats
from portmort_pipeline.models.experience import Experience
from portmort_pipeline.models.likelihood.log_likelihood import Likelihood
from portmort_pipeline.models.terms.curves import TERM_RANGE, selection_shape
from portmort_pipeline.models.terms.obnr import ObnrFunction
from portmort_pipeline.statistics.newton import Steps
from portmort_pipeline.statistics.poisson import TrendAndSeason, poisson_regression

_SHORTEST_MEDIAN = 0.05 / DAYS_IN_YEAR
_GRID_SIZE = 40
_RIDGE = 1e-3  # keeps the regression solvable with a handful of deaths
_STEPS = Steps(least_gain=0, shortest=1e-5, longest=1)

_DURATIONS = np.array([0, 0.125, 0.25, 0.5, 0.75, 1, 1.5, 2, 3, 4, 5, 7, 10])
_TERMS = np.geomspace(*TERM_RANGE, 15)[1:-1]


@dataclass(frozen=True)
class DelayRegression:
    """The reported deaths of each day, those expected with no delay, and the terms in time to fit beside a delay."""

    day_edges: Floats  # decimal years; one more than there are days
    deaths: Floats
    expected: Floats
    extract_year: float
    trend: bool
    season: bool

    @cached_property
    def columns(self) -> Floats:
        middays = (self.day_edges[:-1] + self.day_edges[1:]) / 2
        return TrendAndSeason(float(middays.mean()), self.trend, self.season).columns(middays)

    def log_likelihoods(self, shares: Floats) -> Floats:
        """Return the log-likelihood of the regression with each row of `shares` as ρ."""
        expected = shares * np.maximum(self.expected, 1e-12)
        start = np.zeros((len(expected), self.columns.shape[1]))
        start[:, 0] = np.log(max(self.deaths.sum(), 0.5) / expected.sum(axis=1))
        fit = poisson_regression(self.columns, self.deaths, expected, start=start, ridge=_RIDGE, steps=_STEPS)
        return fit.value + np.log(expected) @ self.deaths + _RIDGE * (fit.coefficients**2).sum(axis=1) / 2

    def decay_range(self, function: ObnrFunction) -> tuple[float, float]:
        """A median delay of half the window or more cannot be told from a trend."""
        longest = max((self.extract_year - self.day_edges[0]) / 2, 1 / DAYS_IN_YEAR)
        lowest, highest = function.decay_for_median([longest, _SHORTEST_MEDIAN])
        return float(lowest), float(highest)


@dataclass(frozen=True)
class DelayProfile:
    """A row for each decay on the grid, and a last row for no delay."""

    decays: Floats
    gain: Floats  # in log-likelihood, over no delay

    def gain_at(self, decays: Floats | float) -> Floats:
        grid = self.decays[:-1]
        smooth = CubicSpline(grid, self.gain[:-1])(np.clip(decays, grid[0], grid[-1]))
        return np.where(np.isposinf(decays), self.gain[-1], smooth)

    def best_decay(self) -> float:
        """Return the likeliest decay, which is infinite if every delay fits worse than none."""
        decays = np.append(np.linspace(self.decays[0], self.decays[-2], 4000), np.inf)
        gain = self.gain_at(decays)
        return float(decays[gain.argmax()]) if gain.max() > 0.01 else np.inf


def profile_delay(daily: DelayRegression, function: ObnrFunction) -> DelayProfile:
    decays = np.append(np.linspace(*daily.decay_range(function), _GRID_SIZE), np.inf)
    positions, weights = leggauss(3)
    times = daily.day_edges[:-1, None] + np.diff(daily.day_edges)[:, None] * (1 + positions) / 2
    share = function.reported_share(daily.extract_year - times, decays[:, None, None]) @ weights / 2
    log_likelihood = daily.log_likelihoods(share)
    return DelayProfile(decays, log_likelihood - log_likelihood[-1])


def likeliest_term(experience: Experience, likelihood: Likelihood, parameters: Floats) -> float:
    """Return the likeliest term, by the score test at each, from `parameters` that have no selection."""
    entry, exit_, commenced = (
        (days - experience.first_day).astype(np.int32)[:, None]
        for days in (experience.entry, experience.exit, experience.commenced)
    )
    edges = np.round(_DURATIONS * DAYS_IN_YEAR).astype(np.int32)
    cuts = np.where(experience.is_new[:, None], (commenced + edges).clip(entry, exit_), entry)
    expected = likelihood.integrated_hazards(parameters, cuts).sum(axis=0)
    actual = np.histogram(experience.durations_at_death, _DURATIONS)[0]
    shapes = selection_shape((_DURATIONS[:-1] + _DURATIONS[1:]) / 2, _TERMS[:, None])
    variance = shapes**2 @ expected - (shapes @ expected) ** 2 / experience.died.sum()
    return float(_TERMS[np.argmax((shapes @ (actual - expected)) ** 2 / np.maximum(variance, 1e-9))])
