"""The backlogs that have been cleared, and the deaths that the next tracing exercise will find."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from datetime import date
from itertools import pairwise

import numpy as np
import pandas as pd

from portmort_pipeline.dates import DAYS_IN_YEAR, Flags, date_of, day_number
from portmort_pipeline.delays.curve_fit import CurveFit
from portmort_pipeline.delays.report_likelihood import LateReports
from portmort_pipeline.monitoring.reported_share import Share
from portmort_pipeline.thresholds import LEAST_BACKLOG, LONGEST_TRACING_GAP_DAYS, ONE_EXERCISE_DAYS

_TRACING_SD = 0.2  # in proportion, beyond chance: a batch must be told from the usual tail, and exercises differ
_MOST_UNTRACED = 0.5


@dataclass(frozen=True)
class Backlog:
    earlier_extract: date
    later_extract: date
    deaths: float  # beyond those that the usual curve expects
    mean_delay_days: float  # from death to the later extract
    pension: float  # yearly; NaN if the amounts are not on file
    overpaid: float
    span_days: float  # of an even spread with the standard deviation of its dates of death


@dataclass(frozen=True)
class Untraced:
    """The deaths that only the next tracing exercise will find: this share of those of the last so many days."""

    share: float
    days: float
    error: float  # the standard error of the share, in proportion

    def applied_to(self, usual: Share) -> Share:
        waiting = self.share * (self.days - np.arange(len(usual.values))).clip(0, 1)
        return Share(usual.values * (1 - waiting), np.column_stack([usual.errors, self.error * waiting]))


def cleared_backlogs(fit: CurveFit, in_batch: Flags, late_pension: pd.Series) -> list[Backlog]:
    """`late_pension` is the yearly pension of each row's late reports."""
    reports, backlogs = fit.reports, []
    usual = reports.deaths * -np.expm1(reports.from_batch - fit.increments)
    # In the rows that stayed in the fit, the batch is only the part that its rate accounts for.
    extra = np.where(in_batch, reports.late - usual, reports.late * reports.from_batch / fit.increments)
    for pair in np.unique(reports.pair[in_batch]):
        own = reports.pair == pair
        if (deaths := extra[own].sum()) < LEAST_BACKLOG:
            continue
        opens, closes = int(reports.earlier_extract[own][0]), int(reports.later_extract[own][0])
        part = (extra / np.maximum(reports.late, 1))[own].clip(0)
        waited, pensions = reports.days_to_earlier[own] + closes - opens, late_pension[own] * part
        paid_for = (waited - (closes - opens) / 2) / DAYS_IN_YEAR  # as they were found between the two extracts
        pension, overpaid = ((pensions * years).sum() or np.nan for years in (1, paid_for))
        mean_delay = np.average(waited, weights=reports.late[own] * part)
        span = np.sqrt(12 * np.average((waited - mean_delay) ** 2, weights=reports.late[own] * part))
        backlogs.append(Backlog(date_of(opens), date_of(closes), deaths, mean_delay, pension, overpaid, span))
    return backlogs


def backlog_table(backlogs: Sequence[Backlog]) -> pd.DataFrame:
    table = pd.DataFrame(map(asdict, backlogs), columns=list(Backlog.__annotations__)).drop(columns="span_days")
    return table.astype(dict.fromkeys(["earlier_extract", "later_extract"], "datetime64[s]"))


def still_untraced(backlogs: Sequence[Backlog], reports: LateReports) -> Untraced | None:
    """By Little's law, the deaths waiting are the rate at which they arise times their wait.

    The first exercise ever finds the deaths of an unknown time, so only the later ones show that rate. A lone batch
    whose deaths span about a year is taken to follow an exercise that came before the extracts.
    """
    later = [each for each in backlogs if (each.later_extract - backlogs[0].later_extract).days > ONE_EXERCISE_DAYS]
    if later:
        span = float((later[-1].later_extract - backlogs[-len(later) - 1].later_extract).days)
    elif backlogs and backlogs[-1].span_days < LONGEST_TRACING_GAP_DAYS:
        later, span = list(backlogs), DAYS_IN_YEAR
    else:
        return None
    deaths = np.array([each.deaths for each in later])
    exercises = 1 + sum((b.later_extract - a.later_extract).days > ONE_EXERCISE_DAYS for a, b in pairwise(later))
    wait = np.average([each.mean_delay_days for each in later], weights=deaths)
    # The stock is at its average half-way between two clearings.
    days = wait + reports.pair_ends[-1] - day_number(later[-1].later_extract) - span / exercises / 2
    share = deaths.sum() / span / reports.daily_deaths
    return Untraced(min(float(share), _MOST_UNTRACED), float(days), float(np.hypot(deaths.sum() ** -0.5, _TRACING_SD)))
