"""Learn ρ from the late reports of earlier extracts, and how far the present extract may stray from it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from portmort_pipeline import priors
from portmort_pipeline.dates import MONTH_DAYS, Floats
from portmort_pipeline.delays.backlogs import Backlog, Untraced, backlog_table, cleared_backlogs, still_untraced
from portmort_pipeline.delays.batches import fit_without_batches
from portmort_pipeline.delays.groups import GroupDelay, group_delays, group_table
from portmort_pipeline.delays.own_variation import with_own_variation
from portmort_pipeline.delays.report_counts import whole_and_groups
from portmort_pipeline.delays.report_likelihood import LateReports
from portmort_pipeline.delays.share_curve import ShareCurve, deviations
from portmort_pipeline.errors import NotApplicable
from portmort_pipeline.monitoring.reported_share import Share
from portmort_pipeline.statistics.intervals import Z_95
from portmort_pipeline.statistics.threads import single_threaded_blas

_LEAST_RECENT_DEATHS = 10
_FORMER_DAYS = 90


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
        """The whole of ρ: the usual curve, less the deaths that wait for tracing.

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
