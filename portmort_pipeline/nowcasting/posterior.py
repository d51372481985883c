"""The level of mortality in each week of the last year, and ρ, inferred together from the deaths reported so far.

Each pair of a level scenario and a reporting scenario is weighted by its marginal likelihood. So the estimate is steady
in quiet months and still follows a shock, and nothing is divided by ρ.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy.ndimage import binary_dilation
from scipy.special import logit, logsumexp, softmax

from portmort_pipeline import priors
from portmort_pipeline.dates import DAYS_IN_YEAR, Flags, Floats, Ints
from portmort_pipeline.nowcasting.normal_deaths import NormalDeaths
from portmort_pipeline.nowcasting.reported_share import ReportingScenario
from portmort_pipeline.nowcasting.scenarios import LevelScenario, level_scenarios
from portmort_pipeline.statistics.poisson import laplace
from portmort_pipeline.statistics.threads import at_once
from portmort_pipeline.thresholds import RECENT_WEEKS

WEEKS, WEEKS_AHEAD = 53, 13  # whose levels are inferred, and forecast
_POOLS = np.r_[0:12, 12:26:2, 26:WEEKS:4]  # weeks back at which each count opens: older weeks are pooled, for speed
_FIRST_TRIED = 10  # one pair in so many, on a lattice
_BATCH = 128  # pairs weighed together: few enough for their matrices to stay in the cache
_NEGLIGIBLE = 7  # in log probability, below the best


@dataclass(frozen=True)
class LevelDraws:
    log_level: Floats  # draws × weeks, against normal
    reporting: Ints  # the reporting scenario of each draw
    noise: Floats  # the standard normal numbers behind each draw's error in log ρ


class _Counts(NamedTuple):
    """The reported deaths of the last year. All but `deaths` have a first axis for the reporting scenario."""

    deaths: Floats
    normal: Floats
    parts: Floats  # of each week in each count
    errors: Floats  # in the log of each count, from those in ρ


class _Pairs(NamedTuple):
    """A row for each pair of scenarios that has been tried."""

    level: Ints
    reporting: Ints
    log_probability: Floats
    covariance: Floats  # of the log counts
    scaled_mode: Floats  # their posterior mode, times the inverse of that
    fitted: Floats


_last_answer: list[tuple[tuple[Floats, ...], _Pairs]] = []


@dataclass(frozen=True)
class Posterior:
    normal: NormalDeaths
    years: Floats  # of the weeks, those ahead included
    dispersion: float
    levels: Sequence[LevelScenario]
    reporting: Sequence[ReportingScenario]
    counts: _Counts
    pairs: _Pairs

    @cached_property
    def probabilities(self) -> Floats:
        return softmax(self.pairs.log_probability)

    @property
    def reporting_probabilities(self) -> Floats:
        return np.bincount(self.pairs.reporting, self.probabilities, len(self.reporting))

    @property
    def level_probabilities(self) -> Floats:
        return np.bincount(self.pairs.level, self.probabilities, len(self.levels))

    def given(self, reporting: Flags) -> "Posterior":
        """If one of these reporting scenarios is true."""
        return replace(self, pairs=_Pairs(*(column[reporting[self.pairs.reporting]] for column in self.pairs)))

    def with_room_for_a_shock(self) -> "Posterior":
        """Return the posterior with a shock that has just begun made likely enough to set the top of any range.

        After an earlier shock, or in a known one, a long wave is made likelier too. Neither needs room while a
        population's deaths would show it.
        """
        baseline = self.normal.baseline
        rising = np.array(baseline.extract_day - priors.UNSEEN_RISE_DAYS)
        unseen = float(baseline.population.unseen(rising)) if baseline.population else 1
        inside, in_wave = np.array([(each.just_begun, each.is_long_wave) for each in self.levels])[self.pairs.level].T
        after_a_shock = baseline.in_known_shock or self.normal.in_shock[-priors.WAVE_WITHIN_WEEKS :].any()
        log_probability = self.pairs.log_probability + in_wave * after_a_shock * unseen * np.log(priors.ROOM_FOR_A_WAVE)
        log_odds = logsumexp(log_probability[inside]) - logsumexp(log_probability[~inside])
        raised = log_probability + inside * max(logit(unseen * priors.ROOM_FOR_A_SHOCK) - log_odds, 0)
        return replace(self, pairs=self.pairs._replace(log_probability=raised))

    def draw(self, count: int, random: np.random.Generator) -> LevelDraws:
        """Draw from the posterior by Matheron's rule: each draw from the prior is corrected by the deaths."""
        pairs, counts, weeks = self.pairs, self.counts, len(self.years)
        chosen = np.searchsorted(np.cumsum(self.probabilities), (np.arange(count) + 0.5) / count)
        level, reporting, weight = pairs.level[chosen], pairs.reporting[chosen], np.sqrt(pairs.fitted[chosen])
        widths = weeks + counts.errors.shape[-1], len(counts.deaths)
        by_pair = [[random.standard_normal((n, width)) for width in widths] for n in np.unique_counts(chosen).counts]
        errors, chance = map(np.vstack, zip(*by_pair, strict=True))  # in each week's level and in ρ; and in each count

        covariances = {each: self.levels[each].covariance for each in np.unique(level)}
        roots = {each: np.linalg.cholesky(covariance).T for each, covariance in covariances.items()}
        effects = {each: np.hstack([counts.parts[each], counts.errors[each]]) for each in np.unique(reporting)}
        errors[:, :weeks] = _times_own(errors[:, :weeks], level, roots)
        residuals = _times_own(errors, reporting, {each: own.T for each, own in effects.items()}) * weight + chance

        total = pairs.covariance[chosen] * weight[:, :, None] * weight[:, None] + np.eye(weight.shape[1])
        misfit = pairs.scaled_mode[chosen] - np.linalg.solve(total, residuals[..., None])[..., 0] * weight
        correction = _times_own(misfit, reporting, effects)
        correction[:, :weeks] = _times_own(correction[:, :weeks], level, covariances)
        log_level, noise = np.hsplit(errors + correction, [weeks])
        return LevelDraws(np.array([each.mean for each in self.levels])[level] + log_level, reporting, noise)


def _times_own(rows: Floats, scenario: Ints, matrices: Mapping[int, Floats]) -> Floats:
    """Return each row times the matrix of its scenario."""
    products = np.empty((len(rows), matrices[scenario[0]].shape[1]))
    for each, matrix in matrices.items():
        own = scenario == each
        products[own] = rows[own] @ matrix
    return products


def weigh_scenarios(normal: NormalDeaths, reporting: Sequence[ReportingScenario]) -> Posterior:
    weeks, pattern = normal.weeks, normal.pattern
    years = np.r_[weeks.years[-WEEKS:], weeks.years[-1] + np.arange(1, WEEKS_AHEAD + 1) * 7 / DAYS_IN_YEAR]
    winter = (1 + np.cos(2 * np.pi * (years - pattern.season[1]))) / 2
    known_shock = (normal.in_shock & (weeks.closes <= len(normal.daily) - 7 * RECENT_WEEKS))[-WEEKS:]
    edges = normal.baseline.days[0] + np.r_[weeks.opens[-WEEKS:], weeks.closes[-1] + 7 * np.arange(WEEKS_AHEAD + 1)]
    population = normal.baseline.population
    unexplained = population.unexplained(edges[:-1] + 3.5) if population else np.ones(len(years))
    levels = level_scenarios(winter, pattern.errors(years), known_shock, unexplained)
    if population:
        mean, covariance = population.effect(edges)
        levels = [replace(each, mean=each.mean + mean, covariance=each.covariance + covariance) for each in levels]
    dispersion = weeks.dispersion(normal.weekly_reported)
    counts = _counts(normal, reporting, dispersion)
    return Posterior(normal, years, dispersion, levels, reporting, counts, _likely_pairs(counts, levels, reporting))


def _counts(normal: NormalDeaths, reporting: Sequence[ReportingScenario], dispersion: float) -> _Counts:
    opens = normal.weeks.opens[-WEEKS:]
    pool = np.searchsorted(_POOLS, np.arange(len(opens))[::-1], side="right") - 1
    in_pool = np.eye(pool.max() + 1)[pool].T / dispersion
    by_week = [each.share.by_week(normal.daily[opens[0] :], opens - opens[0]) for each in reporting]
    weekly, most = np.array([deaths for deaths, _ in by_week]), max(errors.shape[1] for _, errors in by_week)
    pooled = weekly @ in_pool.T
    parts = in_pool * weekly[:, None] / pooled[..., None]
    errors = parts @ np.array([np.pad(errors, ((0, 0), (0, most - errors.shape[1]))) for _, errors in by_week])
    parts = np.pad(parts, ((0, 0), (0, 0), (0, WEEKS_AHEAD)))
    return _Counts(in_pool @ normal.weeks.deaths[-WEEKS:], pooled, parts, errors)


def _likely_pairs(counts: _Counts, levels: Sequence[LevelScenario], reporting: Sequence[ReportingScenario]) -> _Pairs:
    """Return the likely pairs of scenarios.

    The delay and then the nowcast of an extract usually ask for the same pairs, so the last answer is kept.
    """
    is_shock = np.isfinite([each.weeks_since_peak for each in levels])
    arrays = (
        np.array([each.mean for each in levels]),
        np.array([each.covariance for each in levels]),
        np.log(np.outer([each.probability for each in levels], [each.probability for each in reporting])),
        ~np.outer(is_shock, [each.hides_the_level for each in reporting]),
        np.array([each.just_begun for each in levels]),
    )
    for asked, pairs in _last_answer:
        if all(map(np.array_equal, asked, (*counts, *arrays))):
            return pairs
    _last_answer[:] = [((*counts, *arrays), pairs := _search_pairs(counts, *arrays))]
    return pairs


def _search_pairs(
    counts: _Counts, means: Floats, covariances: Floats, prior: Floats, possible: Flags, just_begun: Flags
) -> _Pairs:
    """Most pairs are hopeless. Working outward from a sample finds the others at a fraction of the cost."""
    found, tried, untried = [], np.full(prior.shape, -np.inf), possible.copy()
    wanted = np.add.outer(np.arange(len(prior)), 3 * np.arange(prior.shape[1])) % _FIRST_TRIED == 0
    wanted[0] = True
    seen, from_errors = slice(-WEEKS_AHEAD), counts.errors @ counts.errors.mT

    def weigh(batch: Ints) -> _Pairs:
        level, share = batch.T
        parts = counts.parts[share, :, seen]
        covariance = parts @ covariances[level, seen, seen] @ parts.mT + from_errors[share]
        expected = counts.normal[share] * np.exp(np.matvec(parts, means[level, seen]))
        log_likelihood, scaled_mode, fitted = laplace(counts.deaths, expected, covariance)
        return _Pairs(level, share, log_likelihood + prior[level, share], covariance, scaled_mode, fitted)

    while (wanted := wanted & untried).any():
        batches = np.array_split(np.argwhere(wanted), math.ceil(wanted.sum() / _BATCH))
        found += (latest := at_once(*(partial(weigh, batch) for batch in batches)))
        tried[wanted], untried[wanted] = np.concatenate([each.log_probability for each in latest]), False
        # Scenarios that stand side by side are alike, so the neighbours of a likely pair may be likely too.
        best = np.where(just_begun, tried[just_begun].max(), tried.max())[:, None]  # those may be given more room
        wanted = binary_dilation(tried > best - _NEGLIGIBLE, np.ones((3, 3), dtype=bool))
        wanted[tried.max(axis=1).argmax()] = wanted[:, tried.max(axis=0).argmax()] = True
    return _Pairs(*(np.concatenate(column) for column in zip(*found, strict=True)))
