"""Deaths by day, as reported and as the valuation basis expects: in lives, in pension and in reserve."""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from portmort_pipeline.basis.bases import ValuationBasis
from portmort_pipeline.basis.expected_deaths import ExpectedDeaths
from portmort_pipeline.basis.members import AMOUNTS, LIVES, Members
from portmort_pipeline.basis.reserves import Annuities
from portmort_pipeline.basis.tables.choice import groups_of_spells
from portmort_pipeline.dates import Flags, Floats, Ints, decimal_years, to_dates, to_days
from portmort_pipeline.models.sample import Sample
from portmort_pipeline.nowcasting.completion import UnreportedByDate, overdispersed_counts
from portmort_pipeline.nowcasting.reported_share import Share

RESERVE = "reserve"  # a weighting, beside lives and amounts
_MOST_DEATHS_AVERAGED = 2000  # for the mean pension of the unreported


class Totals(NamedTuple):
    """Of one period and weighting."""

    reported: float
    unreported: float
    expected: float
    seasonal: float  # the expected deaths with the usual seasons
    variance: float  # of the deaths, by chance
    expected_draws: Floats  # of the unreported
    outcome_draws: Floats  # the same, with chance

    @property
    def estimated(self) -> float:
        return self.reported + self.unreported


@dataclass(frozen=True)
class Ledger:
    """Each array has a value for every day up to the eve of the extract."""

    days: Ints
    sums: dict[str, Floats]  # for each weighting: reported, expected, its variance, and the squares of the reported
    share: Floats  # ρ
    share_errors: Floats
    season: Floats
    population: Floats  # what a population's deaths imply, over normal; 1 with none
    is_ordinary: Flags  # outside shocks
    unreported: UnreportedByDate
    weights_of_unreported: dict[str, float]  # their mean, in each weighting
    seed: int

    @property
    def extract_day(self) -> int:
        return int(self.days[-1]) + 1

    def edges(self, months: int, first_day: int) -> Ints:
        """Return the first day, each later start of a calendar period of so many months, and the extract day."""
        first_day, month = max(first_day, self.days[0]), to_dates(self.days).astype("datetime64[M]")
        opens = (to_days(month) == self.days) & (month.astype(np.int64) % months == 0) & (self.days > first_day)
        return np.r_[first_day, self.days[opens], self.extract_day]

    def totals(self, weighting: str, opens: int, closes: int) -> Totals:
        within = (self.days >= opens) & (self.days < closes)
        reported, expected, variance, _ = self.sums[weighting][:, within].sum(axis=1)
        count, draws = self.unreported.between(opens, closes)
        random, mean = np.random.default_rng(self.seed), self.weights_of_unreported[weighting]
        outcomes = overdispersed_counts(draws, self.unreported.dispersion, random)
        on_file, (total, _, _, squares) = self.sums[LIVES][0].sum(), self.sums[weighting].sum(axis=1)
        if weighting != LIVES and total:  # a sum of unequal pensions is taken to be gamma
            inequality = max(squares * on_file / total**2 - 1, 1e-6)  # the squared coefficient of variation
            averaged = min(on_file, _MOST_DEATHS_AVERAGED) / inequality
            errors = random.gamma(averaged, 1 / averaged, len(draws))
            draws, outcomes = draws * errors, random.gamma(outcomes / inequality, inequality) * errors
        seasonal = self.sums[weighting][1, within] @ self.season[within]
        return Totals(reported, count * mean, expected, seasonal, variance, draws * mean, outcomes * mean)


def daily_sums(sample: Sample, basis: ValuationBasis, share: Share, in_money: bool) -> tuple[Ints, dict[str, Floats]]:
    """Return a ledger's days and sums. A life is expected to die only in so far as it is not already dead."""
    experience = sample.experience
    assert experience.birth_day is not None
    groups = groups_of_spells(basis.settings.reference_tables, experience)
    expected = ExpectedDeaths.of(experience, [replace(each, table=basis.tables[each.key]) for each in groups], share)
    rows = pd.DataFrame(
        {
            name: pd.Categorical.from_codes(each.codes, pd.Index(each.levels))
            for name, each in experience.factors.items()
        }
        | {"life_id": experience.life, "date_of_birth": to_dates(experience.birth_day)}
    )
    pensions = np.nan_to_num(experience.amount) if in_money and experience.amount is not None else np.ones(len(rows))
    annuities = Annuities.of(basis, Members(rows.assign(amount=pensions), basis.day, False, sample.lives.escalation))
    multiples = annuities.shares @ np.exp(basis.effects.of_members(annuities.points)[0, :, 0])

    days = np.arange(experience.first_day, experience.extract_day + 1)
    sums = {name: np.zeros((4, len(days))) for name in ([LIVES, AMOUNTS, RESERVE] if in_money else [LIVES])}
    dead, lengths = np.flatnonzero(experience.died), decimal_years(days + 1) - decimal_years(days)
    for number, (opens, closes) in enumerate(pairwise(expected.edges)):
        weights = {LIVES: np.ones(len(rows))}
        if in_money:
            weights |= {AMOUNTS: pensions, RESERVE: pensions * annuities.on(days[(opens + closes) // 2])}
        dying = dead[(experience.exit[dead] >= days[opens]) & (experience.exit[dead] <= days[closes - 1])]
        for name, each in weights.items():
            own, of_the_dead = sums[name][:, opens:closes], (each[dying], each[dying] ** 2)
            own[[0, 3]] = [
                np.bincount(experience.exit[dying] - days[opens], one, closes - opens) for one in of_the_dead
            ]
            own[1:3] = (
                expected.by_day(experience, number, [multiples * each, multiples * each**2]) * lengths[opens:closes]
            )
    return days[:-1], {name: each[:, :-1] for name, each in sums.items()}
