"""The deaths that the reference tables expect to have been reported by the extract date: ∫ μ ρ, while a life is alive.

A life on file may be dead and not yet reported, and cannot then die again. Its odds of that grow with ∫ μ (1 − ρ).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numba import njit, prange

from portmort_pipeline.basis.tables.choice import TableGroup
from portmort_pipeline.dates import Cuts, Flags, Floats, Ints, decimal_years, to_dates, to_days
from portmort_pipeline.models.experience import Experience
from portmort_pipeline.nowcasting.reported_share import Share
from portmort_pipeline.valuation.grid import STEP_AGES, STEPS_A_YEAR

_FIRST_MONTH = 2  # quarters begin in March, June, September and December, so that each holds one season


@dataclass(frozen=True)
class ExpectedDeaths:
    edges: Ints  # of the bins, in days from the experience's first. They are quarters, cut at the given days
    rates: Floats  # spells × bins: the hazard, times the probability of being alive
    reported: Floats  # of each day: its length in years, times ρ
    errors: Floats  # of each day: a square root of the covariance of log ρ
    covered: Flags  # the spells that have a table

    @classmethod
    def of(
        cls, experience: Experience, groups: Sequence[TableGroup], share: Share, cut_at: Sequence[int] = ()
    ) -> "ExpectedDeaths":
        assert experience.birth is not None
        first, extract_day = experience.first_day, experience.extract_day
        days = np.arange(min(first, extract_day - len(share.values)), experience.last_day + 2)
        dates = to_dates(days)
        months = dates.astype("datetime64[M]")
        opens_quarter = (to_days(months) == days) & (months.astype(np.int64) % 3 == _FIRST_MONTH)
        edges = np.flatnonzero(opens_quarter | np.isin(days, [days[0], first, days[-1], *cut_at]))
        before = (extract_day - days[:-1]).clip(min(1, len(share.values) - 1), len(share.values) - 1)
        values, years, start = share.values[before], decimal_years(days), first - days[0]
        unreported = 1 - np.add.reduceat(values, edges[:-1]) / np.diff(edges)

        rates, earlier_bins = np.zeros((len(experience.died), len(edges) - 1), np.float32), int((edges < start).sum())
        spell_years = [
            years[(each - days[0]).clip(0)] for each in (experience.commenced, experience.entry, experience.exit)
        ]
        for group in groups:
            by_cohort, cohorts = group.table.log_hazards(experience.birth[group.rows])
            lives = np.flatnonzero(group.rows), cohorts, experience.birth, *spell_years
            _hazards_by_bin(np.vstack([by_cohort, by_cohort[-1]]), *lives, years[edges], rates)

        covered = np.any([group.rows for group in groups], axis=0)
        reported = (values * np.diff(years))[start:]
        made = cls(
            edges[earlier_bins:] - start, rates[:, earlier_bins:], reported, share.errors[before][start:], covered
        )
        whole = (np.column_stack([experience.entry, experience.exit]) - first).astype(np.int32)
        level = (experience.died[covered].sum() + 1) / (made.between(whole).sum() + 1)
        _allow_for_the_unreported(rates, level, spell_years[0], years[edges], unreported)
        return made

    @property
    def cumulative(self) -> Floats:
        return np.r_[0, np.cumsum(self.reported)]

    def between(self, cuts: Cuts, by_day: Floats | float = 1) -> Floats:
        """Return each spell's expected deaths from each cut to the next, with each day's multiplied by `by_day`."""
        expected = np.zeros((len(cuts), cuts.shape[1] - 1))
        cumulative = np.r_[0, np.cumsum(self.reported * by_day)]
        _between(self.rates, self.edges, cumulative, np.ascontiguousarray(cuts, np.int32), expected)
        return expected

    def by_day(self, experience: Experience, bin_number: int, weights: Sequence[Floats]) -> Floats:
        """Return weights × the days of one bin: the total hazard, which is a yearly rate, of the spells at risk."""
        opens, closes = self.edges[bin_number : bin_number + 2]
        totals = np.zeros((len(weights), closes - opens + 1))
        rates, first = np.ascontiguousarray(self.rates[:, bin_number]), experience.first_day + opens
        for each, own in zip(weights, totals, strict=True):
            _changes_by_day(rates, each, experience.entry, experience.exit, first, own)
        return np.cumsum(totals, axis=1)[:, :-1].clip(0)

    def errors_between(self, cuts: Cuts) -> Floats:
        """Return the standard errors of `between` that come from ρ, taking those of all days to move together."""
        return self.between(cuts, np.linalg.norm(self.errors, axis=1))


@njit(parallel=True, cache=True, error_model="numpy")
def _hazards_by_bin(
    by_cohort: Floats,
    spells: Ints,
    cohorts: Floats,
    birth: Floats,
    commenced: Floats,
    entry: Floats,
    exit_: Floats,
    edges: Floats,
    rates: Floats,
) -> None:
    """Each hazard is that in the middle of the part of the bin that is observed, or lived before the entry."""
    for row in prange(len(spells)):
        i, cohort, share = spells[row], int(cohorts[row]), cohorts[row] % 1
        for k in range(len(edges) - 1):
            opens = max(edges[k], entry[i] if edges[k + 1] > entry[i] else commenced[i])
            closes = min(edges[k + 1], exit_[i])
            if closes > opens:
                place = min(max(((opens + closes) / 2 - birth[i]) * STEPS_A_YEAR - 0.5, 0.0), len(STEP_AGES) - 1.001)
                step, part = int(place), place % 1
                younger = (1 - share) * by_cohort[cohort, step] + share * by_cohort[cohort + 1, step]
                older = (1 - share) * by_cohort[cohort, step + 1] + share * by_cohort[cohort + 1, step + 1]
                rates[i, k] = math.exp((1 - part) * younger + part * older)


@njit(parallel=True, cache=True, error_model="numpy")
def _allow_for_the_unreported(
    rates: Floats, level: float, commenced: Floats, edges: Floats, unreported: Floats
) -> None:
    for i in prange(len(rates)):
        odds = 0.0
        for k in range(rates.shape[1]):
            growth = math.expm1(min(level * rates[i, k], 1.0) * max(edges[k + 1] - max(edges[k], commenced[i]), 0.0))
            rise = growth * (odds + unreported[k])
            rates[i, k] /= 1 + odds + rise / 2
            odds += rise


@njit(parallel=True, cache=True, error_model="numpy")
def _between(rates: Floats, edges: Ints, cumulative: Floats, cuts: Cuts, expected: Floats) -> None:
    for i in prange(len(cuts)):
        k = 0
        for part in range(cuts.shape[1] - 1):
            day, closes = np.int64(cuts[i, part]), np.int64(cuts[i, part + 1])
            while day < closes:
                while edges[k + 1] <= day:
                    k += 1
                until = min(edges[k + 1], closes)
                expected[i, part] += rates[i, k] * (cumulative[until] - cumulative[day])
                day = until


@njit(cache=True, error_model="numpy")
def _changes_by_day(rates: Floats, weights: Floats, entry: Ints, exit_: Ints, first: int, changes: Floats) -> None:
    for i in range(len(rates)):
        opens, closes = max(entry[i] - first, 0), min(exit_[i] - first, len(changes) - 1)
        if closes > opens:
            changes[opens] += rates[i] * weights[i]
            changes[closes] -= rates[i] * weights[i]
