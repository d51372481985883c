"""Complete the daily deaths with draws of those not yet reported, under each of the two priors for ρ."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from portmort_pipeline.dates import Floats, Ints
from portmort_pipeline.models.terms.obnr import OBNR_FUNCTIONS
from portmort_pipeline.nowcasting.delay import SingleExtract, WeighedDelays
from portmort_pipeline.nowcasting.learned_delay import LearnedDelay
from portmort_pipeline.nowcasting.normal_deaths import NormalDeaths
from portmort_pipeline.nowcasting.plausibility import require_plausible_estimate
from portmort_pipeline.nowcasting.posterior import WEEKS, WEEKS_AHEAD, LevelDraws, Posterior, weigh_scenarios
from portmort_pipeline.nowcasting.reported_share import ReportingScenario
from portmort_pipeline.nowcasting.scenarios import learned_scenarios
from portmort_pipeline.statistics.inference import with_interval
from portmort_pipeline.statistics.threads import at_once, single_threaded_blas
from portmort_pipeline.thresholds import HEADLINE_DAYS, HORIZONS

DRAWS = 2000
_ABSURD_MEAN = 1e12
_LOG_ODDS_SHIFTS = (-1.5, 6)  # the errors are linear, and far out in the tail would otherwise run wild

_DRAWS_BY_FUNCTION = 400


class DeathRange(NamedTuple):
    estimate: float
    low: float
    high: float


@dataclass(frozen=True)
class Completion:
    """Draws are by day for the last year, and by week for the few unreported deaths before then."""

    normal: NormalDeaths
    share_draws: Floats  # reported so far, of each day's deaths
    older_share: Floats
    unreported: Floats  # expected, on each day
    expected_draws: Floats  # of `unreported`
    death_draws: Floats  # the same with chance added
    older_draws: Floats
    coming_draws: Floats  # draws × weeks ahead: the deaths to expect each day
    slowed: float  # the probability that reporting has just slowed
    dispersion: float

    @property
    def share(self) -> Floats:
        return np.r_[self.older_share, np.median(self.share_draws, axis=0)]

    @cached_property
    def share_band(self) -> Floats:
        """The 95% interval, for the last year."""
        return np.percentile(self.share_draws, [2.5, 97.5], axis=0)

    def since(self, days: int) -> DeathRange:
        """Return the unreported deaths of the last so many days, and their 95% interval."""
        return DeathRange(*with_interval(float(self.unreported[-days:].sum()), self.draws_since(days)))

    def draws_since(self, days: int) -> Floats:
        older = self.older_draws.sum(axis=1) if days > self.death_draws.shape[1] else 0
        return self.death_draws[:, -days:].sum(axis=1) + older


@dataclass(frozen=True)
class UnreportedByDate:
    """A completion in little room, for the unreported deaths of any period."""

    extract_day: int
    daily: Floats  # up to the eve of the extract
    edges: Ints  # of the weeks of the last year, after one span of all the days before it
    ratios: Floats  # draws × those spans: the deaths to expect, over the estimate
    dispersion: float

    @classmethod
    def of(cls, completion: Completion, horizon: int, further: Floats | float) -> "UnreportedByDate":
        """None is counted beyond the `horizon`, but for the `further` deaths, which are known otherwise."""
        counted = np.arange(len(completion.unreported), 0, -1) <= horizon
        daily, draws = completion.unreported * counted + further + 1e-12, completion.expected_draws[::2]
        first = len(daily) - draws.shape[1]
        opens = np.arange(0, draws.shape[1], 7)
        differences = np.add.reduceat((draws - completion.unreported[first:]) * counted[first:], opens, axis=1)
        ratios = 1 + differences / np.add.reduceat(daily[first:], opens)
        oldest = draws[:, :90].sum(axis=1) + 1e-12
        ratios = np.column_stack([oldest / oldest.mean(), ratios]).astype(np.float32)
        edges = np.r_[0, first + opens, len(daily)]
        return cls(completion.normal.baseline.extract_day, daily, edges, ratios, completion.dispersion)

    def between(self, opens: int, closes: int) -> tuple[float, Floats]:
        """Return the estimate for these days, and draws of the number to expect."""
        first, stop = (day - self.extract_day + len(self.daily) for day in (opens, closes))
        by_span = np.diff(np.r_[0, np.cumsum(self.daily)][self.edges.clip(first, stop).clip(0)])
        return float(by_span.sum()), self.ratios @ by_span


def middle_half(draws: Floats) -> Ints:
    """Return the rows whose totals lie between the quartiles."""
    return np.argsort(draws.sum(axis=1))[len(draws) // 4 : -(len(draws) // 4)]


def overdispersed_counts(means: Floats, dispersion: float, random: np.random.Generator) -> Floats:
    """An absurd mean is capped, so that it reaches the guard on plausibility and does not stop the run."""
    return dispersion * random.poisson(np.nan_to_num(means / dispersion, nan=_ABSURD_MEAN).clip(0, _ABSURD_MEAN))


def central_unreported(posterior: Posterior, seed: int) -> Floats:
    """Return each day's mean over the middle half of the draws. It is near the median, and no tail pulls it up."""
    expected_draws = _expected_draws(posterior, posterior.draw(DRAWS, np.random.default_rng(seed)))[0]
    return np.r_[_older_days(posterior)[0], expected_draws[middle_half(expected_draws)].mean(axis=0)]


def complete(posterior: Posterior, seed: int, draws: int = DRAWS) -> Completion:
    normal, scenarios, years, dispersion = posterior.normal, posterior.reporting, posterior.years, posterior.dispersion
    random, weeks, pattern = np.random.default_rng(seed), normal.weeks, normal.pattern
    edges, drawn = normal.baseline.day_edges, posterior.draw(draws, random)
    expected_draws, share_draws = _expected_draws(posterior, drawn)
    death_draws = overdispersed_counts(expected_draws, dispersion, random)

    (older, older_share), oldest_drawn = _older_days(posterior), expected_draws[:, :90].sum(axis=1)
    older_totals = overdispersed_counts(
        older.sum() * oldest_drawn / max(oldest_drawn.mean(), 1e-12), dispersion, random
    )
    older_draws: Floats = np.zeros((draws, 0))
    if len(older):
        weekly = np.add.reduceat(older, weeks.opens[:-WEEKS]) + 1e-300
        older_draws = dispersion * random.multinomial(
            np.rint(older_totals / dispersion).astype(int), weekly / weekly.sum()
        )

    normal_ahead = normal.daily[-1] * pattern.level(years[-WEEKS_AHEAD:]) / pattern.level(edges[-2:-1])
    return Completion(
        normal=normal,
        share_draws=share_draws[::4],
        older_share=older_share,
        unreported=np.r_[older, expected_draws.mean(axis=0)],
        expected_draws=expected_draws,
        death_draws=death_draws,
        older_draws=older_draws,
        coming_draws=normal_ahead * np.exp(drawn.log_level[:, -WEEKS_AHEAD:]),
        slowed=float(np.mean([scenarios[number].slowed for number in drawn.reporting])),
        dispersion=dispersion,
    )


def _expected_draws(posterior: Posterior, drawn: LevelDraws) -> tuple[Floats, Floats]:
    """Unreported deaths are the normal deaths × each week's level × (1 − ρ). Also gives the draws of ρ."""
    normal, years = posterior.normal, posterior.years
    first = normal.weeks.opens[-WEEKS:][0]
    days = normal.baseline.day_edges[first:-1]
    weeks_to_days = np.array([np.interp(days, years, unit) for unit in np.eye(len(years))])
    share_draws = _share_draws(posterior.reporting, drawn, len(days))
    return normal.daily[first:] * np.exp(drawn.log_level @ weeks_to_days) * (1 - share_draws), share_draws


def _older_days(posterior: Posterior) -> tuple[Floats, Floats]:
    """Return the older days' unreported deaths, and ρ.

    They are nearly complete, so each week takes its own shrunken level.
    """
    normal, weeks = posterior.normal, posterior.normal.weeks
    first, likeliest = weeks.opens[-WEEKS:][0], posterior.reporting[int(posterior.reporting_probabilities.argmax())]
    usual = likeliest.share.by_day(len(normal.daily))[0]
    level = np.repeat((weeks.deaths + 5) / (normal.weekly_reported + 5), weeks.closes - weeks.opens)
    return (normal.daily * level * (1 - usual))[:first], usual[:first]


def _share_draws(scenarios: Sequence[ReportingScenario], drawn: LevelDraws, days: int) -> Floats:
    """Errors are applied to the log odds of ρ, where they cannot take it past 1."""
    draws = np.empty((len(drawn.reporting), days))
    for number in np.unique(drawn.reporting):
        (values, errors), own = scenarios[number].share.by_day(days), drawn.reporting == number
        shift = (drawn.noise[own, : errors.shape[1]] @ errors.T / np.maximum(1 - values, 1e-12)).clip(*_LOG_ODDS_SHIFTS)
        draws[own] = values / (values + (1 - values) * np.exp(-shift))
    return draws


@single_threaded_blas()
def from_history(learned: LearnedDelay, normal: NormalDeaths, seed: int) -> Completion:
    return _if_plausible(complete(weigh_scenarios(normal, learned_scenarios(learned)), seed))


@single_threaded_blas()
def from_one_extract(fitted: SingleExtract, weighed: WeighedDelays, seed: int) -> Completion:
    """One extract cannot show a shock that has just begun, so the draws always leave room for one.

    Where no delay was found nothing is added, but the draws still allow for one.
    """
    unreported, drawn = at_once(
        partial(central_unreported, weighed.posterior, seed),
        partial(complete, weighed.posterior.with_room_for_a_shock(), seed),
    )
    return _if_plausible(replace(drawn, unreported=unreported * (fitted.delay is not None)))


@single_threaded_blas()
def by_function(weighed: WeighedDelays, seed: int) -> pd.DataFrame:
    """Return the unreported deaths by each OBNR function alone."""
    rows = []
    for function in OBNR_FUNCTIONS:
        delay, posterior = weighed.given(function)
        completion = complete(posterior, seed, _DRAWS_BY_FUNCTION)
        rows += [(f"obnr_{function}", delay.decay, days, *completion.since(days)) for days in HORIZONS]
    return pd.DataFrame(rows, columns=["method", "decay", "days", "estimated", "low", "high"])


def _if_plausible(completion: Completion) -> Completion:
    require_plausible_estimate(completion.normal.baseline, completion.since(HEADLINE_DAYS))
    return completion
