"""Learn ρ from earlier extracts, for all deaths and for any groups that are reported more slowly."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import logsumexp, softmax

from portmort_pipeline import priors
from portmort_pipeline.dates import MONTH_DAYS, Floats
from portmort_pipeline.errors import NotApplicable
from portmort_pipeline.nowcasting.backlogs import (
    Backlog,
    Untraced,
    backlog_table,
    cleared_backlogs,
    fit_without_batches,
    still_untraced,
)
from portmort_pipeline.nowcasting.delay_fit import LateReports, with_own_variation
from portmort_pipeline.nowcasting.late_reports import whole_and_groups
from portmort_pipeline.nowcasting.reported_share import Share, ShareCurve, deviations
from portmort_pipeline.statistics.inference import Z_95
from portmort_pipeline.statistics.threads import single_threaded_blas

_STRETCHES = np.linspace(-2, 2, 101)
_STRAY_INCREMENT = 1e-3  # so that one very late report does not decide its group's speed

_LEAST_RECENT_DEATHS = 10
_FORMER_DAYS = 90


@dataclass(frozen=True)
class GroupDelay:
    by: str  # "amount", or a factor
    level: str
    stretch: float  # the log of its delays over those of the usual curve
    error: float


def group_delays(by_group: pd.DataFrame, usual: Share, dispersion: float) -> list[GroupDelay]:
    """Return the delays of the grouping that the late reports favour most, if they favour it over none."""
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


@dataclass(frozen=True)
class LearnedDelay:
    usual: ShareCurve
    scales: Floats  # of the present extract's deviation from it, as multiples of a real registry's
    probabilities: Floats  # of the scales
    recent: ShareCurve  # of the latest pair of extracts
    former: ShareCurve | None  # of the pairs up to three months before
    backlogs: list[Backlog]
    untraced: Untraced | None
    groups: list[GroupDelay]  # the quickest first; none if the groups seem alike
    source: str  # what it was learned from, in words

    @property
    def scale(self) -> float:
        return float(np.sqrt(self.probabilities @ self.scales**2))

    def days_until(self, share: float) -> int:
        return int(np.argmax(self.usual.share.values[1:] >= share)) + 1

    def share(self, stretch: bool = True) -> Share:
        """Return the whole of ρ: the usual curve, less the deaths that wait for tracing.

        Its errors include this extract's straying from that curve, with or without the stretch of all delays.
        """
        straying = self.scale * deviations(self.usual.coefficients)[:, 0 if stretch else 1 :]
        share = ShareCurve(self.usual.coefficients, np.hstack([self.usual.errors, straying])).share
        return self.untraced.applied_to(share) if self.untraced else share

    def tables(self) -> dict[str, pd.DataFrame]:
        return {
            "reporting_delay": self.table(),
            "backlogs": backlog_table(self.backlogs),
            "group_delays": group_table(self.groups, self.days_until(0.5)),
        }

    def table(self) -> pd.DataFrame:
        share = self.usual.share
        band = {"low": share.moved(-Z_95).values, "high": share.moved(Z_95).values}
        return pd.DataFrame({"days": np.arange(len(share.values)), "reported_share": share.values} | band)[1:]


@single_threaded_blas()
def learn_delay(late_reports: pd.DataFrame, source: str = "earlier extracts") -> LearnedDelay:
    table, by_group = whole_and_groups(late_reports[late_reports["known"] + late_reports["late"] > 0])
    reports = LateReports.of(table)
    if reports.deaths[reports.days_to_earlier <= 180].sum() < _LEAST_RECENT_DEATHS:
        raise NotApplicable("The extracts have too few recent deaths to learn the reporting delay from.")
    fit, in_batch = fit_without_batches(reports)
    dispersion = reports.dispersion(fit.increments)
    fit, scales, probabilities, _ = with_own_variation(fit, fit.weights / dispersion)

    ends = reports.pair_ends
    drift = priors.DRIFT * np.sqrt((ends[-1] - reports.earlier_extract.max()) / MONTH_DAYS)  # by the next extract
    usual, former = fit.curve(np.zeros(len(ends))), ends <= ends[-1] - _FORMER_DAYS
    row = ["later_extract", "days_from"]
    by_group = by_group[~pd.MultiIndex.from_frame(by_group[row]).isin(pd.MultiIndex.from_frame(table[row][in_batch]))]
    backlogs = cleared_backlogs(fit, in_batch, table["late_pension"])
    return LearnedDelay(
        usual=usual,
        scales=np.hypot(scales[:, 0], scales[:, 1] * drift),
        probabilities=probabilities,
        recent=fit.curve(1.0 * (ends == ends[-1])),
        former=fit.curve(former / former.sum()) if former.any() else None,
        backlogs=backlogs,
        untraced=still_untraced(backlogs, reports),
        groups=group_delays(by_group, usual.share, dispersion),
        source=source,
    )
