"""Estimate the increases in pensions and the delay, as the pipeline does from the extracts that it has stored."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import pandas as pd

from portmort_pipeline.delays.comparison import compare_validated
from portmort_pipeline.delays.delay import Delay, estimate_delay
from portmort_pipeline.delays.late_reports import delay_evidence, last_three_years
from portmort_pipeline.delays.learned import learn_delay
from portmort_pipeline.errors import NotApplicable
from portmort_pipeline.extracts.lives.deduplication import deduplicate
from portmort_pipeline.extracts.lives.spells import Lives
from portmort_pipeline.extracts.validation import Validated
from portmort_pipeline.models.fitting.fitter import Fitter
from portmort_pipeline.models.window import Window
from portmort_pipeline.monitoring.baseline import fit_baseline
from portmort_pipeline.monitoring.hazard_series import DEFAULT_BANDWIDTH, hazard_series
from portmort_pipeline.monitoring.normal_deaths import NormalDeaths
from portmort_pipeline.monitoring.pension_increases import in_todays_money, increases_between
from portmort_pipeline.nowcasting.methods import NowcastTables, make_nowcast
from portmort_pipeline.study.period import Study, find_study


@dataclass(frozen=True)
class Reporting:
    delay: Delay
    normal: NormalDeaths
    warnings: list[str]


def revalued(lives: Lives, earlier: Sequence[Validated], study: Study, settings: Window) -> Lives:
    extracts = [*sorted(earlier, key=lambda each: each.extract_date), lives.validated] if lives.validated else []
    increases = [
        increases_between(first.policies, second.policies, first.extract_date, second.extract_date)
        for first, second in pairwise(extracts)
    ]
    return in_todays_money(lives, study, settings, last_three_years(increases))


def estimate_reporting(lives: Lives, earlier: Sequence[Validated], study: Study, fitter: Fitter) -> Reporting:
    learned, warnings = None, list[str]()
    if latest := lives.validated:
        extracts = [*sorted(earlier, key=lambda each: each.extract_date), latest]
        pairs = [
            compare_validated(
                first, second, study if second is latest else find_study(deduplicate(second)), DEFAULT_BANDWIDTH
            )
            for first, second in pairwise(extracts)
        ]
        late_reports = (
            last_three_years([table for pair in pairs for table in (pair.late_reports, pair.group_late_reports)])
            if pairs
            else None
        )
        try:
            evidence, source, warnings = delay_evidence(
                latest.policies, lives.extract_date, late_reports, study, latest.factors
            )
            learned = learn_delay(evidence, source)
        except NotApplicable as reason:
            warnings += [str(reason)] if pairs else []
    baseline = fit_baseline(fitter)
    delay = estimate_delay(baseline, study, fitter, learned)
    return Reporting(delay, delay.normal_deaths(baseline, study), warnings)


def nowcast_tables(lives: Lives, study: Study, reporting: Reporting, bandwidth: float, seed: int) -> NowcastTables:
    series, no_backtest = hazard_series(lives, study.dating, bandwidth, by=()), pd.DataFrame()
    return make_nowcast(
        lives, series, study, reporting.delay, reporting.normal, no_backtest, bandwidth=bandwidth, seed=seed
    )


def unreported_deaths(lives: Lives, study: Study, reporting: Reporting, seed: int) -> pd.DataFrame:
    """Return the table `unreported`, which is empty if no nowcast can be made."""
    try:
        return nowcast_tables(lives, study, reporting, DEFAULT_BANDWIDTH, seed).unreported
    except NotApplicable:
        return pd.DataFrame()
