"""The priors, as mixtures of scenarios: for each week's level against normal, and for this extract's ρ."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, stdtr

from portmort_pipeline import priors
from portmort_pipeline.dates import DAYS_IN_YEAR, Flags, Floats
from portmort_pipeline.models.terms.obnr import OBNR_FUNCTIONS
from portmort_pipeline.nowcasting.late_reports import LONGEST_DELAY_DAYS
from portmort_pipeline.nowcasting.learned_delay import LearnedDelay
from portmort_pipeline.nowcasting.obnr_delay import FittedDelay
from portmort_pipeline.nowcasting.reported_share import ReportingScenario, Share, variability
from portmort_pipeline.statistics.poisson import persistent
from portmort_pipeline.thresholds import MARKEDLY_SLOWER

_SHIFT_WEEKS = 4  # that a shift takes, and between the dates tried for it
_QUARTER_WEEKS = 13

_STRETCHES = np.array([-0.7, -0.45, -0.26, -0.12, 0, 0.12, 0.27, 0.45, 0.7, 1.05])  # in the log of every delay
_LOG_MEDIANS = np.arange(0, 6.4, 0.35)  # from a day to eighteen months
_ROUGH_WEEKS, _BARELY_REPORTED = 8, 0.01
_CELL_SD = 12**-0.5  # of an even spread over one step of a grid


@dataclass(frozen=True)
class LevelScenario:
    probability: float
    mean: Floats
    covariance: Floats
    weeks_since_peak: float = np.nan  # of its shock
    just_begun: bool = False
    is_long_wave: bool = False


def level_scenarios(
    winter: Floats, normal_errors: Floats, known_shock: Flags, unexplained: Floats
) -> list[LevelScenario]:
    """Return an ordinary year, and then scenarios that add to it more volatility, a lasting shift, or a shock.

    `winter` runs from 0 in midsummer to 1 in midwinter. `unexplained` is the share of each week's variance that no
    population's deaths account for. They and `normal_errors` run on through the weeks ahead.
    `known_shock` marks the past weeks that are left free to fit their deaths.
    """
    weeks, seen, own = np.arange(len(winter)), len(known_shock), np.sqrt(unexplained)
    sds = priors.SUMMER_SD + (priors.WINTER_SD - priors.SUMMER_SD) * winter**2
    weekly = persistent(own * sds, priors.PERSISTENCE)
    ordinary = weekly + persistent(own * priors.SLOW_SD, priors.SLOW_PERSISTENCE)
    ordinary += normal_errors @ normal_errors.T
    ordinary[:seen, :seen] += np.diag(known_shock * priors.KNOWN_SHOCK_SD**2)
    volatile = ordinary + (priors.VOLATILE_SCALE**2 - 1) * weekly
    others = [
        LevelScenario(priors.VOLATILE_PROBABILITY, np.zeros(len(weeks)), volatile),
        *_with_a_shift(ordinary, seen, unexplained),
        *_with_a_shock(ordinary, seen, unexplained),
        *_with_a_long_wave(ordinary, seen, unexplained),
    ]
    return [LevelScenario(1 - sum(each.probability for each in others), np.zeros(len(weeks)), ordinary), *others]


def _with_a_shift(ordinary: Floats, seen: int, unexplained: Floats) -> Iterator[LevelScenario]:
    """Yield scenarios that each add a step, which may wander, and a ramp."""
    onsets = range(seen - _SHIFT_WEEKS + 1, -1, -_SHIFT_WEEKS)
    for onset in onsets:
        after = np.arange(len(ordinary)) - onset
        step, ramp = (after / _SHIFT_WEEKS + 0.5).clip(0, 1), (after / _QUARTER_WEEKS).clip(0, 1)
        added = persistent(priors.SHIFT_SD * step, priors.SHIFT_PERSISTENCE) + persistent(priors.RAMP_SD * ramp)
        mean = priors.SHIFT * step + priors.RAMP * ramp
        yield LevelScenario(priors.SHIFT_PROBABILITY * unexplained[onset] / len(onsets), mean, ordinary + added)


def _with_a_shock(ordinary: Floats, seen: int, unexplained: Floats) -> Iterator[LevelScenario]:
    """Yield scenarios that each add a bell, which falls away more slowly than it rises."""
    for width in priors.SHOCK_WIDTHS:
        step = round(width / 2)
        probability = priors.SHOCK_PROBABILITY * step / priors.SHOCK_WEEKS / len(priors.SHOCK_WIDTHS)
        for since_peak in range(-step, priors.SHOCK_WEEKS, step):
            after = np.arange(len(ordinary)) - seen + since_peak
            bell = np.exp(-((after / width / np.where(after > 0, priors.SHOCK_FALL, priors.SHOCK_RISE)) ** 2) / 2)
            added = persistent(priors.SHOCK_SHAPE_SD * bell, priors.SHOCK_PERSISTENCE)
            added += persistent(priors.SHOCK_HEIGHT_SD * bell)
            just_begun = since_peak + 2 * width < priors.JUST_BEGUN_WEEKS
            unseen = unexplained[max(round(seen - since_peak - width), 0)]  # the population would show it rising
            yield LevelScenario(
                probability * unseen, priors.SHOCK_HEIGHT * bell, ordinary + added, since_peak, just_begun
            )


def _with_a_long_wave(ordinary: Floats, seen: int, unexplained: Floats) -> Iterator[LevelScenario]:
    """Yield scenarios that each rise to a plateau, which may wander. A wave can last for a whole winter."""
    onsets = range(seen - _SHIFT_WEEKS, max(seen - priors.SHOCK_WEEKS, 0) - 1, -2)
    for onset in onsets:
        after = np.arange(len(ordinary)) - onset
        plateau = (after / priors.WAVE_RISE_WEEKS).clip(0, 1)
        added = persistent(priors.WAVE_HEIGHT_SD * plateau, priors.SHIFT_PERSISTENCE)
        probability = priors.WAVE_PROBABILITY * unexplained[onset + _SHIFT_WEEKS] / len(onsets)
        since_peak = min(seen - onset - priors.WAVE_RISE_WEEKS, _SHIFT_WEEKS)
        yield LevelScenario(probability, priors.WAVE_HEIGHT * plateau, ordinary + added, since_peak, is_long_wave=True)


def learned_scenarios(delay: LearnedDelay) -> list[ReportingScenario]:
    """Return the usual curve stretched by each amount; and slowdowns too recent for the extracts to show."""
    usual = _with_rough_weeks(delay.share(stretch=False), delay.scale)
    sd = priors.STRETCH_SD * variability(delay.usual.coefficients)
    by_scale = np.diff(stdtr(priors.TAIL_DEGREES, _cell_edges(_STRETCHES) / (sd * delay.scales[:, None])))
    probabilities = (1 - priors.STALL_PROBABILITY - priors.LENGTHENING_PROBABILITY) * delay.probabilities @ by_scale
    errors = _CELL_SD * np.gradient(_STRETCHES)
    errors[_STRETCHES == 0] = errors[_STRETCHES == 0].clip(max=sd * delay.scale)
    scenarios = [
        ReportingScenario(probability, usual.stretched(stretch, error), slowed=stretch > np.log(MARKEDLY_SLOWER))
        for probability, stretch, error in zip(probabilities, _STRETCHES, errors, strict=True)
    ]
    usual = _with_rough_weeks(delay.share(), delay.scale)
    stalls = [usual.stalled(days, held) for days in priors.STALL_DAYS for held in priors.STALL_SHARES]
    longer = [usual.lengthened(each, days) for each in priors.LENGTHENINGS for days in priors.LENGTHENED_DAYS]
    return [
        *scenarios,
        *(
            ReportingScenario(priors.STALL_PROBABILITY / len(stalls), share, slowed=True, hides_the_level=True)
            for share in stalls
        ),
        *(
            ReportingScenario(priors.LENGTHENING_PROBABILITY / len(longer), share, slowed=True, hides_the_level=True)
            for share in longer
        ),
    ]


def obnr_scenarios(study_days: int) -> tuple[list[FittedDelay | None], list[ReportingScenario]]:
    """Return no delay, and each OBNR function at each median.

    One of over half the study cannot be told from a trend.
    """
    log_medians = _LOG_MEDIANS[np.log(study_days / 2) > _LOG_MEDIANS]
    by_median = np.diff(ndtr((_cell_edges(log_medians) - np.log(priors.MEDIAN_DAYS)) / priors.MEDIAN_SD))
    delays: list[FittedDelay | None] = [None]
    scenarios = [ReportingScenario(priors.NO_DELAY_PROBABILITY, share_of(None))]
    for name, function in OBNR_FUNCTIONS.items():
        for decay, part in zip(function.decay_for_median(np.exp(log_medians) / DAYS_IN_YEAR), by_median, strict=True):
            delays.append(FittedDelay(name, float(decay)))
            probability = (1 - priors.NO_DELAY_PROBABILITY) * part / len(OBNR_FUNCTIONS)
            scenarios.append(ReportingScenario(probability, share_of(delays[-1], _CELL_SD * _LOG_MEDIANS[1])))
    return delays, scenarios


def share_of(delay: FittedDelay | None, error: float = 0) -> Share:
    """`error` is the standard error of the log of its length."""
    if delay is None:
        return Share.with_no_delay()
    days = np.arange(LONGEST_DELAY_DAYS + 1)
    values = delay.reported_share((days - 0.5).clip(0.1) / DAYS_IN_YEAR).clip(1e-6)
    shape = priors.OBNR_SHAPE_SD * (1 - values) * (2 * values - 1)
    return Share(values, np.column_stack([-error * np.gradient(np.log(values)) * days, shape]))


def _with_rough_weeks(share: Share, scale: float) -> Share:
    """Each of the latest weeks is given an error of its own, which is the larger the less of it has been reported."""
    in_week = (np.arange(len(share.values))[:, None] - 1) // 7 == np.arange(_ROUGH_WEEKS)
    weekly = (share.values @ in_week / 7).clip(_BARELY_REPORTED)
    rough = in_week * min(scale, 1) * priors.ROUGHNESS * np.log(weekly) ** 2
    return Share(share.values, np.hstack([share.errors, rough]))


def _cell_edges(grid: Floats) -> Floats:
    return np.r_[-np.inf, (grid[:-1] + grid[1:]) / 2, np.inf]
