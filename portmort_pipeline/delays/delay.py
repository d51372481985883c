"""An extract's one reporting delay: learned from earlier extracts if it can be, and otherwise fitted to this one."""

from dataclasses import dataclass

import numpy as np

from portmort_pipeline.delays.learned import LearnedDelay
from portmort_pipeline.delays.single_extract import SingleExtract, infer_delay
from portmort_pipeline.errors import NotApplicable
from portmort_pipeline.findings import Finding, Result
from portmort_pipeline.models.fitting.fitter import Fitter
from portmort_pipeline.models.summaries.obnr_delay import best_obnr_delay
from portmort_pipeline.monitoring.baseline import Baseline
from portmort_pipeline.monitoring.plausibility import (
    require_recent_deaths,
    require_recent_exposure,
)
from portmort_pipeline.monitoring.reported_share import Share, unsettled_days
from portmort_pipeline.statistics.threads import single_threaded_blas
from portmort_pipeline.study.period import Study

HISTORY, SINGLE_EXTRACT = "history", "single_extract"


@dataclass(frozen=True)
class Delay(Result):
    """The fitted delay is kept beside a learned one, so that the nowcasts of both can be scored."""

    learned: LearnedDelay | None
    fitted: SingleExtract | None
    baseline: Baseline
    why_not_fitted: Finding | None = None

    @property
    def method(self) -> str | None:
        return HISTORY if self.learned else SINGLE_EXTRACT if self.fitted else None

    @property
    def share(self) -> Share:
        if self.learned:
            return self.learned.share()
        return self.fitted.share if self.fitted else Share.with_no_delay()

    @property
    def share_of_all_deaths(self) -> Share:
        """ρ for sums over years, which reaches 1 at the longest delay.

        The tail of one extract's best OBNR function is mostly chance, so all the functions are averaged.
        """
        share = self.fitted.averaged if self.fitted and not self.learned else self.share
        return Share(np.minimum(share.values / share.values[-1], 1), share.errors - share.errors[-1])

    def days_until(self, share: float) -> float:
        curve = self.learned or (self.fitted and self.fitted.delay)
        return curve.days_until(share) if curve else 0

    @property
    def unsettled_days(self) -> float:
        """Those before the extract date whose deaths are not yet nearly all reported."""
        return unsettled_days(self.days_until)

    def describe(self) -> str:
        if self.learned:
            return f"The reporting delay is learned from {self.learned.source}."
        if self.fitted:
            return "The reporting delay is fitted to this extract alone, as no earlier extract shows it."
        return "No reporting delay could be estimated."


def estimate_delay(baseline: Baseline, study: Study, fitter: Fitter, learned: LearnedDelay | None) -> Delay:
    try:
        require_recent_exposure(baseline)
        obnr_delay = None if baseline.is_short else best_obnr_delay(fitter)
        require_recent_deaths(baseline)
        with single_threaded_blas():
            return Delay(learned, infer_delay(baseline, obnr_delay, study.missing_from), baseline)
    except NotApplicable as reason:
        return Delay(learned, None, baseline, Finding.of(reason))
