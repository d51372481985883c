"""Find whether deaths are reported more slowly for some sizes of pension, or some levels of a factor, than others."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import logsumexp, softmax

from portmort_pipeline import priors
from portmort_pipeline.dates import Floats
from portmort_pipeline.delays.report_likelihood import LateReports
from portmort_pipeline.monitoring.reported_share import Share
from portmort_pipeline.statistics.intervals import Z_95

_STRETCHES = np.linspace(-2, 2, 101)
_STRAY_INCREMENT = 1e-3  # so that one very late report does not decide its group's speed


@dataclass(frozen=True)
class GroupDelay:
    by: str  # "amount", or a factor
    level: str
    stretch: float  # the log of its delays over those of the usual curve
    error: float


def group_delays(by_group: pd.DataFrame, usual: Share, dispersion: float) -> list[GroupDelay]:
    """Of the one grouping that the late reports favour most, if they favour it over all being alike."""
    if by_group.empty:
        return []
    log_prior = -((_STRETCHES / priors.GROUP_SD) ** 2) / 2
    log_prior -= logsumexp(log_prior)
    best, hurdle = [], np.log(1 / priors.GROUPING_PROBABILITY - 1)
    minus_log = -np.log([usual.stretched(stretch).values for stretch in _STRETCHES])
    for by, table in by_group.groupby("by"):
        reports, (codes, levels) = LateReports.of(table), pd.factorize(table["level"])
        to_later = np.minimum(reports.days_to_later, minus_log.shape[1] - 1)
        increments = minus_log[:, reports.days_to_earlier] - minus_log[:, to_later] + _STRAY_INCREMENT
        by_level = np.array([np.bincount(codes, each) for each in reports.log_likelihood(increments)]).T / dispersion
        gain = logsumexp(by_level + log_prior, axis=1).sum() - logsumexp(by_level.sum(axis=0) + log_prior)
        if gain > hurdle:
            posteriors = softmax(by_level + log_prior, axis=1)
            best = [
                GroupDelay(str(by), level, *_mean_and_sd(each)) for level, each in zip(levels, posteriors, strict=True)
            ]
            hurdle = gain
    return sorted(best, key=lambda each: each.stretch)


def group_table(groups: Sequence[GroupDelay], median_days: float) -> pd.DataFrame:
    rows = [
        (each.by, each.level, *(median_days * np.exp(each.stretch + np.array([0, -Z_95, Z_95]) * each.error)))
        for each in groups
    ]
    return pd.DataFrame(rows, columns=["by", "level", "median_days", "low", "high"])


def _mean_and_sd(probabilities: Floats) -> tuple[float, float]:
    mean = probabilities @ _STRETCHES
    return float(mean), float(np.sqrt(probabilities @ (_STRETCHES - mean) ** 2))
