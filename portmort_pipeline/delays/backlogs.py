"""The backlogs that have been cleared, and the hidden stock of deaths that a run of them implies."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from datetime import date

import numpy as np
import pandas as pd

from portmort_pipeline.dates import DAYS_IN_YEAR, Flags, date_of, day_number
from portmort_pipeline.delays.curve_fit import CurveFit
from portmort_pipeline.statistics.intervals import poisson_interval
from portmort_pipeline.thresholds import LEAST_BACKLOG, ONE_EXERCISE_DAYS


@dataclass(frozen=True)
class Backlog:
    earlier_extract: date
    later_extract: date
    deaths: float  # beyond those that the usual curve expects
    mean_delay_days: float  # from death to the later extract
    pension: float  # yearly; NaN if the amounts are not on file
    overpaid: float


@dataclass(frozen=True)
class HiddenStock:
    hidden_deaths: float = np.nan
    hidden_low: float = np.nan
    hidden_high: float = np.nan
    hidden_pension: float = np.nan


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
        backlogs.append(Backlog(date_of(opens), date_of(closes), deaths, mean_delay, pension, overpaid))
    return backlogs


def backlog_table(backlogs: Sequence[Backlog]) -> pd.DataFrame:
    table = pd.DataFrame(map(asdict, backlogs), columns=list(Backlog.__annotations__))
    return table.astype(dict.fromkeys(["earlier_extract", "later_extract"], "datetime64[s]"))


def hidden_stock(backlogs: Sequence[Backlog], extract_date: date) -> HiddenStock:
    """The deaths waiting for the next clearing, by Little's law: the rate at which they arise times their wait.

    The first exercise found the deaths of an unknown time, so only the later ones show that rate.
    """
    later = [each for each in backlogs if (each.later_extract - backlogs[0].later_extract).days > ONE_EXERCISE_DAYS]
    if not later:
        return HiddenStock()
    last = day_number(later[-1].later_extract)
    span = last - day_number(backlogs[-len(later) - 1].later_extract)
    deaths = np.array([each.deaths for each in later])
    wait = np.average([each.mean_delay_days for each in later], weights=deaths)
    # The stock is at its average half-way between two clearings.
    multiple = max(wait + day_number(extract_date) - last - span / len(later) / 2, 0) / span
    stock = deaths.sum() * multiple
    low, high = poisson_interval(stock, 1 + multiple)
    return HiddenStock(stock, float(low), float(high), sum(each.pension for each in later) * multiple)
