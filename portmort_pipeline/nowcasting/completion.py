"""Complete the daily deaths: draws of those that have occurred and are not yet reported."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy.special import ndtri

from portmort_pipeline.dates import DAYS_IN_YEAR, Floats, Ints, decimal_years
from portmort_pipeline.delays.shares import Share
from portmort_pipeline.models.fitting.fitted_model import Z_95
from portmort_pipeline.monitoring.baseline import Baseline
from portmort_pipeline.monitoring.shocks import NormalPattern, find_shocks
from portmort_pipeline.nowcasting.recent_level import WEEKS, WEEKS_AHEAD, LevelDraws, Reporting, draw_levels
from portmort_pipeline.statistics.weekly import Weeks

DRAWS = 2000
_RECENT_WEEKS = 13
_ABSURD_MEAN = 1e12


@dataclass(frozen=True)
class DailyCounts:
    """A value for each day up to the eve of the extract."""

    days: Ints
    reported: Floats
    expected: Floats  # from ages and genders alone
    hazard_of_the_dying: float

    @classmethod
    def of(cls, baseline: Baseline) -> "DailyCounts":
        experience = baseline.experience
        days = np.arange(experience.first_day, experience.extract_day)
        reported, expected = (
            np.pad(each, (0, len(days)))[: len(days)] for each in (experience.deaths_by_day(), baseline.expected)
        )
        return cls(days, reported, np.maximum(expected, 1e-8), baseline.hazard_of_the_dying)


@dataclass(frozen=True)
class Completion:
    """Draws cover the last year's days. The few unreported deaths before then are drawn only as a total."""

    counts: DailyCounts
    share: Floats  # reported so far, of each day's deaths
    normal: Floats  # the deaths to expect each day from age, trend and season
    pattern: NormalPattern
    weeks: Weeks
    unreported: Floats  # expected, on each day
    expected_draws: Floats
    death_draws: Floats
    older_draws: Floats
    level_draws: Floats  # draws × recent weeks, against normal
    coming_draws: Floats  # draws × weeks ahead: the deaths to expect each day
    slowed: float  # the chance that reporting has just slowed
    scatter: float

    def since(self, days: int) -> tuple[float, float, float]:
        """The unreported deaths of the last so many days, and their 95% interval."""
        return with_interval(float(self.unreported[-days:].sum()), self.draws_since(days))

    def draws_since(self, days: int) -> Floats:
        return self.death_draws[:, -days:].sum(axis=1) + self.older_draws * (days > self.death_draws.shape[1])

    def held_to(self, totals: Mapping[int, tuple[float, float, float]]) -> "Completion":
        """Scaled so that its totals and intervals are those of another method, given for the last so many days."""
        unreported, ends = self.unreported.copy(), [0, *totals]
        sums = np.diff([0, *(total[0] for total in totals.values())]).clip(0)
        for (near, far), total in zip(pairwise(ends), sums, strict=True):
            part = unreported[-far : -near or None]
            part *= total / max(part.sum(), 1e-12)
        recent, (estimate, low, high) = self.expected_draws.shape[1], totals[ends[-1]]
        score = ndtri((self.death_draws.sum(axis=1).argsort().argsort() + 0.5) / DRAWS) / Z_95
        wanted = (estimate + score * np.where(score > 0, high - estimate, estimate - low)).clip(0)
        draws = self.death_draws * unreported[-recent:] / self.unreported[-recent:].clip(1e-12)
        draws += 1e-9 * np.exp(np.arange(-recent, 0) / 10)  # where no death was drawn, any would be a recent one
        draws *= (wanted / draws.sum(axis=1))[:, None]
        return replace(self, unreported=unreported, death_draws=draws)


def with_interval(estimate: float, draws: Floats) -> tuple[float, float, float]:
    low, high = np.percentile(draws, [2.5, 97.5])
    return estimate, min(float(low), estimate), max(float(high), estimate)


def overdispersed_counts(means: Floats, scatter: float, random: np.random.Generator) -> Floats:
    """An absurd mean is capped, so that it reaches the guard on plausibility and does not stop the run."""
    return scatter * random.poisson(np.nan_to_num(means / scatter, nan=_ABSURD_MEAN).clip(0, _ABSURD_MEAN))


def complete(counts: DailyCounts, shares: Sequence[Share], seed: int) -> Completion:
    random, days_before = np.random.default_rng(seed), np.arange(len(counts.days), 0, -1)
    usual = max(shares, key=lambda share: share.chance).on(days_before)[0]
    edges = decimal_years(np.append(counts.days, counts.days[-1] + 1))
    weeks, pattern, normal = _normal_deaths(counts, usual, edges)
    scatter, first = weeks.scatter(pattern.normal), weeks.opens[-WEEKS:][0]

    accounts = [_by_week(share, normal[first:], weeks.opens[-WEEKS:] - first) for share in shares]
    years = np.r_[weeks.years[-WEEKS:], weeks.years[-1] + np.arange(1, WEEKS_AHEAD + 1) * 7 / DAYS_IN_YEAR]
    winter = (1 + np.cos(2 * np.pi * (years - pattern.season[1]))) / 2
    known_shock = (pattern.in_shock & (weeks.closes <= len(normal) - 7 * _RECENT_WEEKS))[-WEEKS:]
    drawn = draw_levels(
        weeks.deaths[-WEEKS:], accounts, winter, pattern.errors(years), known_shock, scatter, DRAWS, random
    )

    weeks_to_days = np.array([np.interp(edges[first:-1], years, unit) for unit in np.eye(len(years))])
    share_draws = _share_draws(shares, drawn, days_before[first:])
    expected_draws = normal[first:] * np.exp(drawn.log_level @ weeks_to_days) * (1 - share_draws)

    level = np.repeat((weeks.deaths + 5) / (pattern.normal + 5), weeks.closes - weeks.opens)
    older, oldest_drawn = (normal * level * (1 - usual))[:first], expected_draws[:, :90].sum(axis=1)
    older_mean = older.sum() * oldest_drawn / max(oldest_drawn.mean(), 1e-12)
    normal_ahead = normal[-1] * pattern.level(years[-WEEKS_AHEAD:]) / pattern.level(edges[-2:-1])
    return Completion(
        counts=counts,
        share=np.r_[usual[:first], np.median(share_draws[::10], axis=0)],
        normal=normal,
        pattern=pattern,
        weeks=weeks,
        unreported=np.r_[older, expected_draws.mean(axis=0)],
        expected_draws=expected_draws,
        death_draws=overdispersed_counts(expected_draws, scatter, random),
        older_draws=overdispersed_counts(older_mean, scatter, random),
        level_draws=np.exp(drawn.log_level[:, :-WEEKS_AHEAD]),
        coming_draws=normal_ahead * np.exp(drawn.log_level[:, -WEEKS_AHEAD:]),
        slowed=float(np.mean([shares[number].slowed for number in drawn.reporting])),
        scatter=scatter,
    )


def _normal_deaths(counts: DailyCounts, usual_share: Floats, edges: Floats) -> tuple[Weeks, NormalPattern, Floats]:
    """The weeks, their trend and season, and the deaths that these make normal on each day."""
    # The unreported dead still stand in the exposure, but cannot die again.
    surely_dead = np.cumsum(counts.expected * (1 - usual_share)) * counts.hazard_of_the_dying / DAYS_IN_YEAR
    expected = np.maximum(counts.expected - surely_dead, counts.expected / 2)
    weeks = Weeks.pooled(edges, counts.reported, np.maximum(expected * usual_share, 2e-9), most=len(edges))
    # Weeks that a slowdown could still leave short must not pull the normal level down.
    fresh = int(np.clip(2 * (usual_share < 0.85).sum() // 7, _RECENT_WEEKS, WEEKS))
    settled = np.arange(len(weeks.opens)) < max(len(weeks.opens) - fresh, len(weeks.opens) // 2, 1)
    pattern = find_shocks(weeks, settled)
    return weeks, pattern, expected * pattern.level(edges[:-1])


def _by_week(share: Share, normal: Floats, opens: Ints) -> Reporting:
    values, errors = share.on(np.arange(len(normal), 0, -1))
    due = normal * values
    weekly = np.add.reduceat(due, opens)
    return Reporting(
        share.chance, weekly, np.add.reduceat(errors * due[:, None], opens) / weekly[:, None], share.slowed
    )


def _share_draws(shares: Sequence[Share], drawn: LevelDraws, days_before: Ints) -> Floats:
    draws = np.empty((DRAWS, len(days_before)))
    for number, share in enumerate(shares):
        values, errors = share.on(days_before)
        own, depth = drawn.reporting == number, np.maximum(-np.log(values), 1e-12)
        # On this scale an error cannot take ρ past 1.
        draws[own] = np.exp(-depth * np.exp((-drawn.noise[own] @ errors.T / depth).clip(-3, 1.5)))
    return draws
