"""The prior for the present extract's ρ, as scenarios that the nowcast weighs against one another."""

import numpy as np
from scipy.special import ndtr, stdtr

from portmort_pipeline import priors
from portmort_pipeline.dates import DAYS_IN_YEAR, Floats
from portmort_pipeline.delays.learned import LearnedDelay
from portmort_pipeline.delays.report_counts import LONGEST_DELAY_DAYS
from portmort_pipeline.delays.share_curve import variability
from portmort_pipeline.models.summaries.obnr_delay import FittedDelay
from portmort_pipeline.models.terms.obnr import OBNR_FUNCTIONS
from portmort_pipeline.monitoring.reported_share import ReportingScenario, Share
from portmort_pipeline.thresholds import MARKEDLY_SLOWER

_STRETCHES = np.array([-0.7, -0.45, -0.26, -0.12, 0, 0.12, 0.27, 0.45, 0.7, 1.05])  # in the log of every delay
_LOG_MEDIANS = np.arange(0, 6.4, 0.35)  # from a day to eighteen months
_ROUGH_WEEKS, _BARELY_REPORTED = 8, 0.01
_CELL_SD = 12**-0.5  # of an even spread over one step of a grid


def learned_scenarios(delay: LearnedDelay) -> list[ReportingScenario]:
    """The usual curve stretched by each amount; and slowdowns too recent for the extracts to show."""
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
    """No delay, and each OBNR function at each median. One of over half the study cannot be told from a trend."""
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
