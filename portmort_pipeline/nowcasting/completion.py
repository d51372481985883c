"""Complete the daily deaths: draws of those that have occurred and are not yet reported."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy.special import ndtri

from portmort_pipeline.dates import DAYS_IN_YEAR, Floats
from portmort_pipeline.delays.single_extract.unreported import DeathRange
from portmort_pipeline.monitoring.normal_deaths import NormalDeaths
from portmort_pipeline.nowcasting.level_scenarios import level_scenarios
from portmort_pipeline.nowcasting.recent_level import LevelDraws, draw_levels
from portmort_pipeline.nowcasting.reporting_scenarios import ReportingScenario
from portmort_pipeline.statistics.intervals import Z_95, with_interval
from portmort_pipeline.thresholds import RECENT_WEEKS

DRAWS = 2000
WEEKS, WEEKS_AHEAD = 53, 13  # whose levels are inferred, and forecast
_ABSURD_MEAN = 1e12


@dataclass(frozen=True)
class Completion:
    """Draws are by day for the last year, and by week for the few unreported deaths before then."""

    normal: NormalDeaths
    share: Floats  # reported so far, of each day's deaths
    unreported: Floats  # expected, on each day
    expected_draws: Floats  # of `unreported`
    death_draws: Floats  # the same with chance added
    older_draws: Floats
    coming_draws: Floats  # draws × weeks ahead: the deaths to expect each day
    slowed: float  # the probability that reporting has just slowed
    dispersion: float

    def since(self, days: int) -> DeathRange:
        """The unreported deaths of the last so many days, and their 95% interval."""
        return DeathRange(*with_interval(float(self.unreported[-days:].sum()), self.draws_since(days)))

    def draws_since(self, days: int) -> Floats:
        older = self.older_draws.sum(axis=1) if days > self.death_draws.shape[1] else 0
        return self.death_draws[:, -days:].sum(axis=1) + older

    def scaled_to(self, totals: Mapping[int, DeathRange]) -> "Completion":
        """With the estimates and the interval of another method, given for the last so many days."""
        unreported, ends = self.unreported.copy(), [0, *totals]
        sums = np.diff([0, *(total.estimate for total in totals.values())]).clip(0)
        for (near, far), total in zip(pairwise(ends), sums, strict=True):
            part = unreported[-far : -near or None]
            part *= total / max(part.sum(), 1e-12)
        # Each draw keeps its rank, and takes the total at that rank of a split normal with the other's interval.
        recent, (estimate, low, high) = self.expected_draws.shape[1], totals[ends[-1]]
        score = ndtri((self.death_draws.sum(axis=1).argsort().argsort() + 0.5) / DRAWS) / Z_95
        wanted = (estimate + score * np.where(score > 0, high - estimate, estimate - low)).clip(0)
        draws = self.death_draws * unreported[-recent:] / self.unreported[-recent:].clip(1e-12)
        draws += 1e-9 * np.exp(np.arange(-recent, 0) / 10)  # where no death was drawn, any would be a recent one
        draws *= (wanted / draws.sum(axis=1))[:, None]
        return replace(self, unreported=unreported, death_draws=draws)


def overdispersed_counts(means: Floats, dispersion: float, random: np.random.Generator) -> Floats:
    """An absurd mean is capped, so that it reaches the guard on plausibility and does not stop the run."""
    return dispersion * random.poisson(np.nan_to_num(means / dispersion, nan=_ABSURD_MEAN).clip(0, _ABSURD_MEAN))


def complete(normal: NormalDeaths, scenarios: Sequence[ReportingScenario], seed: int) -> Completion:
    """Unreported deaths are the normal deaths × each week's level × (1 − ρ)."""
    random, weeks, pattern = np.random.default_rng(seed), normal.weeks, normal.pattern
    edges, day_count = normal.baseline.day_edges, len(normal.daily)
    dispersion, first = weeks.dispersion(normal.weekly_reported), weeks.opens[-WEEKS:][0]

    years = np.r_[weeks.years[-WEEKS:], weeks.years[-1] + np.arange(1, WEEKS_AHEAD + 1) * 7 / DAYS_IN_YEAR]
    winter = (1 + np.cos(2 * np.pi * (years - pattern.season[1]))) / 2
    known_shock = (normal.in_shock & (weeks.closes <= day_count - 7 * RECENT_WEEKS))[-WEEKS:]
    levels = level_scenarios(winter, pattern.errors(years), known_shock)
    by_week = [each.share.by_week(normal.daily[first:], weeks.opens[-WEEKS:] - first) for each in scenarios]
    drawn = draw_levels(weeks.deaths[-WEEKS:], levels, scenarios, by_week, dispersion, DRAWS, random)

    weeks_to_days = np.array([np.interp(edges[first:-1], years, unit) for unit in np.eye(len(years))])
    share_draws = _share_draws(scenarios, drawn, day_count - first)
    expected_draws = normal.daily[first:] * np.exp(drawn.log_level @ weeks_to_days) * (1 - share_draws)
    death_draws = overdispersed_counts(expected_draws, dispersion, random)

    # Older weeks are nearly complete, so each takes its own level, shrunk a little towards normal.
    usual = max(scenarios, key=lambda each: each.probability).share.by_day(day_count)[0]
    level = np.repeat((weeks.deaths + 5) / (normal.weekly_reported + 5), weeks.closes - weeks.opens)
    older, oldest_drawn = (normal.daily * level * (1 - usual))[:first], expected_draws[:, :90].sum(axis=1)
    older_totals = overdispersed_counts(
        older.sum() * oldest_drawn / max(oldest_drawn.mean(), 1e-12), dispersion, random
    )
    older_draws: Floats = np.zeros((DRAWS, 0))
    if first:
        weekly = np.add.reduceat(older, weeks.opens[:-WEEKS]) + 1e-300
        older_draws = dispersion * random.multinomial(
            np.rint(older_totals / dispersion).astype(int), weekly / weekly.sum()
        )

    normal_ahead = normal.daily[-1] * pattern.level(years[-WEEKS_AHEAD:]) / pattern.level(edges[-2:-1])
    return Completion(
        normal=normal,
        share=np.r_[usual[:first], np.median(share_draws[::10], axis=0)],
        unreported=np.r_[older, expected_draws.mean(axis=0)],
        expected_draws=expected_draws,
        death_draws=death_draws,
        older_draws=older_draws,
        coming_draws=normal_ahead * np.exp(drawn.log_level[:, -WEEKS_AHEAD:]),
        slowed=float(np.mean([scenarios[number].slowed for number in drawn.reporting])),
        dispersion=dispersion,
    )


def _share_draws(scenarios: Sequence[ReportingScenario], drawn: LevelDraws, days: int) -> Floats:
    """Errors are applied to log(−log ρ), where they cannot take ρ past 1."""
    draws = np.empty((DRAWS, days))
    for number, scenario in enumerate(scenarios):
        values, errors = scenario.share.by_day(days)
        own, minus_log = drawn.reporting == number, np.maximum(-np.log(values), 1e-12)
        draws[own] = np.exp(-minus_log * np.exp((-drawn.noise[own] @ errors.T / minus_log).clip(-3, 1.5)))
    return draws
