"""Complete the daily deaths: draws of those that have occurred and are not yet reported."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy.special import ndtri

from portmort_pipeline.dates import DAYS_IN_YEAR, Floats, Ints, decimal_years
from portmort_pipeline.models.baseline import Baseline
from portmort_pipeline.models.estimate import Z_95
from portmort_pipeline.models.shocks import NormalPattern, find_shocks
from portmort_pipeline.models.weekly import Weeks
from portmort_pipeline.monitoring.learned_delay import LearnedDelay
from portmort_pipeline.monitoring.recent_level import WEEKS, WEEKS_AHEAD, Reporting, draw_levels

DRAWS = 2000
_RECENT_WEEKS = 13
_SLOWDOWN_CHANCE = 0.04
# Delays grown by a factor, for the deaths of the last so many days; and a share of reports held up for so many days.
_STRETCHES = [(stretch, since) for stretch in (1.3, 1.6, 2, 3) for since in (60, 120, 180, 270, np.inf)]
_BACKLOGS = [(days, held) for days in (10, 20, 31, 45, 62) for held in (0.5, 0.85, 0.99)]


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
class Share:
    """One account of ρ, by the days from death to extract."""

    chance: float
    values: Floats
    errors: Floats  # days × columns, which times standard normal numbers make an error in log ρ
    slowed: bool = False

    def on(self, days_before: Ints) -> tuple[Floats, Floats]:
        place = np.minimum(days_before, len(self.values) - 1)
        return self.values[place], self.errors[place]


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


def learned_shares(delay: LearnedDelay) -> list[Share]:
    """The curves learned, and ways in which reporting may have slowed since the last that the extracts could show."""
    shares = [
        Share(trust, curve.share, np.column_stack([curve.errors, delay.drift * curve.stretch]))
        for curve, trust in zip(delay.curves, delay.trust, strict=True)
        if trust > 0.02
    ]
    best = max(shares, key=lambda share: share.chance)
    days, usual = np.arange(len(best.values)), best.values
    slower = [
        (np.interp(days / np.where(days <= since, stretch, 1), days, usual), 0.6 / len(_STRETCHES))
        for stretch, since in _STRETCHES
    ]
    for length, held in _BACKLOGS:
        before_it = np.where(days > length, usual[np.maximum(days - length, 0)], 0)
        slower.append(((1 - held) * usual + held * before_it, 0.4 / len(_BACKLOGS)))
    return shares + [Share(_SLOWDOWN_CHANCE * part, values, best.errors, slowed=True) for values, part in slower]


def complete(counts: DailyCounts, shares: Sequence[Share], seed: int) -> Completion:
    random, days_before = np.random.default_rng(seed), np.arange(len(counts.days), 0, -1)
    usual = max(shares, key=lambda share: share.chance).on(days_before)[0]
    edges = decimal_years(np.append(counts.days, counts.days[-1] + 1))
    # The unreported dead still stand in the exposure, but cannot die again.
    surely_dead = np.cumsum(counts.expected * (1 - usual)) * counts.hazard_of_the_dying / DAYS_IN_YEAR
    expected = np.maximum(counts.expected - surely_dead, counts.expected / 2)
    weeks = Weeks.pooled(edges, counts.reported, np.maximum(expected * usual, 2e-9), most=len(edges))
    # Weeks that a slowdown could still leave short must not pull the normal level down.
    fresh = int(np.clip(2 * (usual < 0.85).sum() // 7, _RECENT_WEEKS, WEEKS))
    settled = np.arange(len(weeks.opens)) < max(len(weeks.opens) - fresh, len(weeks.opens) // 2, 1)
    pattern = find_shocks(weeks, settled)
    normal, scatter = expected * pattern.level(edges[:-1]), weeks.scatter(pattern.normal)

    first = weeks.opens[-WEEKS:][0]
    opens, years = weeks.opens[-WEEKS:] - first, weeks.years[-WEEKS:]
    by_day = [share.on(days_before[first:]) for share in shares]
    accounts = []
    for share, (values, errors) in zip(shares, by_day, strict=True):
        due = normal[first:] * values
        weekly = np.add.reduceat(due, opens)
        accounts.append(
            Reporting(
                share.chance, weekly, np.add.reduceat(errors * due[:, None], opens) / weekly[:, None], share.slowed
            )
        )
    onward = np.r_[years, years[-1] + np.arange(1, WEEKS_AHEAD + 1) * 7 / DAYS_IN_YEAR]
    winter = (1 + np.cos(2 * np.pi * (onward - pattern.season[1]))) / 2
    known_shock = (pattern.in_shock & (weeks.closes <= len(normal) - 7 * _RECENT_WEEKS))[-WEEKS:]
    drawn = draw_levels(
        weeks.deaths[-WEEKS:], accounts, winter, pattern.errors(onward), known_shock, scatter, DRAWS, random
    )

    between = np.array([np.interp(edges[first:-1], onward, unit) for unit in np.eye(len(onward))])
    occurred, share_draws = normal[first:] * np.exp(drawn.log_level @ between), np.empty((DRAWS, len(normal) - first))
    for number, (values, errors) in enumerate(by_day):
        own, depth = drawn.reporting == number, np.maximum(-np.log(values), 1e-12)
        # On this scale an error cannot take ρ past 1.
        share_draws[own] = np.exp(-depth * np.exp((-drawn.noise[own] @ errors.T / depth).clip(-3, 1.5)))
    expected_draws = occurred * (1 - share_draws)

    level = np.repeat((weeks.deaths + 5) / (pattern.normal + 5), weeks.closes - weeks.opens)
    older = (normal * level * (1 - usual))[:first]
    older_mean = (
        older.sum() * expected_draws[:, :90].sum(axis=1) / max(expected_draws[:, :90].sum(axis=1).mean(), 1e-12)
    )
    return Completion(
        counts=counts,
        share=np.r_[usual[:first], np.median(share_draws[::10], axis=0)],
        normal=normal,
        pattern=pattern,
        weeks=weeks,
        unreported=np.r_[older, expected_draws.mean(axis=0)],
        expected_draws=expected_draws,
        death_draws=scatter * random.poisson(expected_draws / scatter),
        older_draws=scatter * random.poisson(older_mean / scatter),
        level_draws=np.exp(drawn.log_level[:, :-WEEKS_AHEAD]),
        coming_draws=normal[-1]
        * pattern.level(onward[-WEEKS_AHEAD:])
        / pattern.level(edges[-2:-1])
        * np.exp(drawn.log_level[:, -WEEKS_AHEAD:]),
        slowed=float(np.mean([shares[number].slowed for number in drawn.reporting])),
        scatter=scatter,
    )
