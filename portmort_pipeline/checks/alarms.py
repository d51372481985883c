"""Warnings about mortality and reporting themselves, as opposed to the data."""

from datetime import date

import numpy as np
import pandas as pd
from scipy.special import ndtr

from portmort_pipeline.checks.check import Evidence, Examination, check
from portmort_pipeline.dates import MONTH_DAYS
from portmort_pipeline.errors import NotApplicable
from portmort_pipeline.findings import RECENT, Figure, Level, Owner, doubt_on
from portmort_pipeline.nowcasting.excess import describe_shock, recent_shocks
from portmort_pipeline.statistics.significance import surprise
from portmort_pipeline.thresholds import MARKEDLY_SLOWER, RARE, RECENT_WEEKS
from portmort_pipeline.wording import Money, Style

_UNREPORTED = (Figure.NOWCAST, Figure.UNREPORTED_PENSION)
_SURE = 0.9
_LEAST_DAYS_SLOWER = 3  # in the mean delay: less hardly moves a nowcast


@check(
    "ExpectNoRecentShock",
    asset="excess_deaths",
    observes="the shocks in the last three months",
    meaning="A shock is under way or just past, and the estimate is less sure in one.",
    owner=Owner.ACTUARY,
    level=Level.ALARM,
    is_of_the_data=False,
)
def mortality_shock(excess_peaks: pd.DataFrame, extract_date: date | None = None) -> Examination:
    """Mortality in the last three months is no higher than in a hard winter."""
    findings = [
        describe_shock(peak, Style())
        for _, peak in recent_shocks(excess_peaks, extract_date or date.today()).iterrows()
    ]
    remedy = "Check the dates of death. If they are sound, keep these weeks out of any basis."
    return len(findings), [Evidence([1] * len(findings), 0, findings, remedy, doubt=doubt_on(_UNREPORTED))]


@check(
    "ExpectReportingNoSlower",
    asset="excess_deaths",
    observes="the recent mean delay in days",
    meaning="Reporting has become slower.",
    is_of_the_data=False,
)
def slower_reporting(reporting_speed: pd.DataFrame) -> Examination:
    """Deaths are reported about as quickly as before."""
    if reporting_speed.empty:
        raise NotApplicable("it needs an earlier extract, or notification dates")
    speed = reporting_speed.astype(float).iloc[0]
    now, before = speed["mean_days"], speed["former_mean_days"]
    remedy = "Ask the administrator about a backlog. The nowcast allows for one, with a wider range."
    lacking = "Far fewer deaths of the last few weeks have been reported than is usual by now"
    doubt = doubt_on(RECENT | {Figure.DELAY})
    evidence = [Evidence([speed["probability_slowed"]], _SURE, [lacking], remedy, doubt=doubt)]
    if pd.notna(before):
        marked = now > max(MARKEDLY_SLOWER * before, before + _LEAST_DAYS_SLOWER)
        error = np.hypot(speed["std_error"], speed["former_std_error"])
        told = f"Deaths have lately taken {now:.0f} days on average to be reported, against {before:.0f} before"
        evidence.append(
            Evidence(
                [float(surprise(ndtr((before - now) / error) if marked else 1))], RARE, [told], remedy, doubt=doubt
            )
        )
    return now, evidence


@check(
    "ExpectNoBacklogCleared",
    asset="reporting_history",
    observes="the old deaths reported in batches in the last three months",
    meaning="A backlog of old deaths has been cleared, and this does not allow for another.",
    is_of_the_data=False,
    given=lambda validated_policies: {"currency": validated_policies.currency},
)
def backlog_cleared(backlogs: pd.DataFrame, extract_date: date | None = None, currency: str = "") -> Examination:
    """No batch of old deaths has been reported out of the usual course in the last three months."""
    if backlogs.columns.empty:
        raise NotApplicable("it needs a delay learned from earlier extracts, or from notification dates")
    since = pd.Timestamp(extract_date or date.today()) - pd.Timedelta(weeks=RECENT_WEEKS)
    recent = backlogs[backlogs["later_extract"] > since]
    findings = [
        f"About {row['deaths']:,.0f} more old deaths than usual came in between {row['earlier_extract']:%Y-%m-%d} "
        f"and {row['later_extract']:%Y-%m-%d}, on average {row['mean_delay_days'] / MONTH_DAYS:.0f} months after death"
        + (
            f", with pensions of about {Money(currency).exact(row['overpaid'])} overpaid"
            if pd.notna(row["overpaid"])
            else ""
        )
        for row in recent.to_dict("records")
    ]
    remedy = (
        "They count as deaths, but are kept out of the usual delay. Ask the administrator how they were found, and "
        "whether the search will be repeated."
    )
    return recent["deaths"].sum(), [Evidence(list(recent["deaths"]), 0, findings, remedy, doubt=doubt_on(_UNREPORTED))]
