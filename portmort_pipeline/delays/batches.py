"""Tell a one-off clearing of old deaths from the usual course of reporting, and keep it out of the curve."""

from dataclasses import replace

import numpy as np

from portmort_pipeline import priors
from portmort_pipeline.dates import Flags, Floats
from portmort_pipeline.delays.curve_fit import CurveFit
from portmort_pipeline.delays.report_counts import LONGEST_DELAY_DAYS
from portmort_pipeline.delays.report_likelihood import LateReports

_BLOCKS = np.array([45, 90, 135, 180, 270, 365, 550, 900, LONGEST_DELAY_DAYS])  # days from death, where each opens
_EACH_BLOCK = np.arange(len(_BLOCKS))
_RUNS = np.array(
    [(first <= _EACH_BLOCK) & (last >= _EACH_BLOCK) for first in _EACH_BLOCK for last in _EACH_BLOCK[first:]]
)
_RECENT_DAYS = 180
_MOST_ROUNDS = 5
_RULED_OUT = 1  # a loss in log posterior probability
_YOUNGEST_PART = 4  # of a batch: up to this many times its least delay


def fit_without_batches(reports: LateReports) -> tuple[CurveFit, Flags]:
    """The fit, and the rows left out of it because they hold a batch.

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
        """The gain in log probability from an even addition to these increments in each block."""
        added = np.log((by_cell(reports.deaths * np.exp(-usual)) + 1e-9) / (by_cell(reports.known) + 1e-9)).clip(0)
        gains = by_cell(reports.log_likelihood(usual + added[cell]) - reports.log_likelihood(usual)).reshape(shape)
        return (gains[:, 1:] - priors.BLOCK_COST) @ _RUNS.T - priors.BATCH_COST

    gains, slower = by_run(fit.increments), _as_slow_as_recent_deaths(fit)
    has_batch = by_run(np.maximum(slower, fit.increments)).max(axis=1) > 0
    chosen = _RUNS[gains.argmax(axis=1)] & has_batch[:, None]
    return np.pad(chosen, ((0, 0), (1, 0))).ravel()[cell], float(gains.max(axis=1) @ has_batch)


def _as_slow_as_recent_deaths(fit: CurveFit) -> Floats:
    """Each row's increment if reporting has lengthened, or had stalled, as much as its pair's recent deaths suggest."""
    reports = fit.reports
    longer = [reports.increments_if_slower(fit.coefficients, factor) for factor in priors.LENGTHENINGS]
    stalled = [reports.increments_if_slower(fit.coefficients, stalled_days=days) for days in priors.STALL_DAYS]
    trials = np.array([fit.increments, *longer, *stalled])
    recent = reports.log_likelihood(trials) * (reports.days_to_earlier < _RECENT_DAYS)
    likeliest = np.argmax([np.bincount(reports.pair, each) for each in recent], axis=0)
    return trials[likeliest[reports.pair], np.arange(len(reports.pair))]
