"""Tell batches of old deaths from the usual course of reporting, and expect those that tracing will find next."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from datetime import date
from itertools import pairwise

import numpy as np
import pandas as pd

from portmort_pipeline import priors
from portmort_pipeline.dates import DAYS_IN_YEAR, Flags, Floats, date_of, day_number
from portmort_pipeline.nowcasting.delay_fit import CurveFit, LateReports
from portmort_pipeline.nowcasting.late_reports import LONGEST_DELAY_DAYS
from portmort_pipeline.nowcasting.reported_share import Share
from portmort_pipeline.thresholds import LEAST_BACKLOG, LONGEST_TRACING_GAP_DAYS, ONE_EXERCISE_DAYS

_BLOCKS = np.array([45, 90, 135, 180, 270, 365, 550, 900, LONGEST_DELAY_DAYS])  # days from death, where each opens
_EACH_BLOCK = np.arange(len(_BLOCKS))
_RUNS = np.array(
    [(first <= _EACH_BLOCK) & (last >= _EACH_BLOCK) for first in _EACH_BLOCK for last in _EACH_BLOCK[first:]]
)
_RECENT_DAYS = 180
_MOST_ROUNDS = 5
_RULED_OUT = 1  # a loss in log posterior probability
_YOUNGEST_PART = 4  # of a batch: up to this many times its least delay

_TRACING_SD = 0.2  # in proportion, beyond chance: a batch must be told from the usual tail, and exercises differ
_MOST_UNTRACED = 0.5


def fit_without_batches(reports: LateReports) -> tuple[CurveFit, Flags]:
    """Return the fit, and the rows left out of it because they hold a batch.

    A curve that has been bent by a batch no longer shows it, and one that has never seen a long tail takes each
    extract's part of it for a batch. So the search starts from both, and the more probable end is kept.
    """
    start, ends = CurveFit.from_prior(reports), []
    for in_batch in (reports.days_to_earlier >= _BLOCKS[1], np.zeros(len(reports.late), dtype=bool)):
        fit = start
        for _ in range(_MOST_ROUNDS):
            fit, left_out = fit.refitted(1.0 * ~in_batch, fit.variation), in_batch
            in_batch, gain = _likeliest_batches(fit)
            if (in_batch == left_out).all():
                break
        start = fit
        ends.append((reports.log_likelihood(fit.increments).sum() + gain - fit.penalty, fit, left_out))
        if not left_out.any():
            break
    _, fit, in_batch = max(ends, key=lambda end: end[0])
    return _with_recent_part(fit, in_batch) if in_batch.any() else fit, in_batch


def _with_recent_part(fit: CurveFit, in_batch: Flags) -> CurveFit:
    """Among recent deaths a batch is lost in the usual reports. Take it to go on at the same rate, unless ruled out."""
    reports = fit.reports
    for pair in np.unique(reports.pair[in_batch]):
        own = reports.pair == pair
        opens = reports.days_to_earlier[own & in_batch].min()
        first = own & in_batch & (reports.days_to_earlier < _YOUNGEST_PART * opens)
        rate = np.log((reports.deaths * np.exp(-fit.increments))[first].sum() / max(reports.known[first].sum(), 1))
        added = fit.reports.from_batch + max(rate, 0) * (own & (reports.days_to_earlier < opens))
        trial = replace(fit, reports=replace(reports, from_batch=added)).refitted(fit.weights, fit.variation)
        if trial.log_posterior > fit.log_posterior - _RULED_OUT:
            fit = trial
    return fit


def _likeliest_batches(fit: CurveFit) -> tuple[Flags, float]:
    """The rows of each pair's likeliest run of blocks, unless slower reporting could explain them; and their gain."""
    reports = fit.reports
    block = np.searchsorted(_BLOCKS, reports.days_to_earlier, side="right")  # 0 is too recent to be a backlog
    cell, shape = reports.pair * (len(_BLOCKS) + 1) + block, (len(reports.pair_ends), len(_BLOCKS) + 1)

    def by_cell(values: Floats) -> Floats:
        return np.bincount(cell, values, minlength=shape[0] * shape[1])

    def by_run(usual: Floats) -> Floats:
        """Return the gain in log probability from an even addition to these increments in each block."""
        added = np.log((by_cell(reports.deaths * np.exp(-usual)) + 1e-9) / (by_cell(reports.known) + 1e-9)).clip(0)
        gains = by_cell(reports.log_likelihood(usual + added[cell]) - reports.log_likelihood(usual)).reshape(shape)
        return (gains[:, 1:] - priors.BLOCK_COST) @ _RUNS.T - priors.BATCH_COST

    gains, slower = by_run(fit.increments), _as_slow_as_recent_deaths(fit)
    has_batch = by_run(np.maximum(slower, fit.increments)).max(axis=1) > 0
    chosen = _RUNS[gains.argmax(axis=1)] & has_batch[:, None]
    return np.pad(chosen, ((0, 0), (1, 0))).ravel()[cell], float(gains.max(axis=1) @ has_batch)


def _as_slow_as_recent_deaths(fit: CurveFit) -> Floats:
    """Return each row's increment if reporting has slowed or stalled as much as its pair's recent deaths suggest."""
    reports = fit.reports
    longer = [reports.increments_if_slower(fit.coefficients, factor) for factor in priors.LENGTHENINGS]
    stalled = [reports.increments_if_slower(fit.coefficients, stalled_days=days) for days in priors.STALL_DAYS]
    trials = np.array([fit.increments, *longer, *stalled])
    recent = reports.log_likelihood(trials) * (reports.days_to_earlier < _RECENT_DAYS)
    likeliest = np.argmax([np.bincount(reports.pair, each) for each in recent], axis=0)
    return trials[likeliest[reports.pair], np.arange(len(reports.pair))]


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
    """Return the deaths that wait for tracing.

    By Little's law, the deaths waiting are the rate at which they arise times their wait. The first exercise ever finds
    the deaths of an unknown time, so only the later ones show that rate. A lone batch whose deaths span about a year is
    taken to follow an exercise that came before the extracts.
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
