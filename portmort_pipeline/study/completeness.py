"""Find when deaths start and stop being all on file, against a rough standard (Delays Appendix A, Figure 14)."""

from dataclasses import dataclass, replace
from datetime import date

import numpy as np
from pydantic import BaseModel
from scipy.special import pdtr, xlogy

from portmort_pipeline.dates import DAYS_IN_YEAR, Floats, Ints, date_of, day_number, decimal_years, to_dates, to_days
from portmort_pipeline.extracts.lives.spells import Lives
from portmort_pipeline.statistics.inference import chance_of_so_many, surprise
from portmort_pipeline.thresholds import ASSUMED_UNSETTLED_DAYS, RARE

# A Gompertz curve near the mortality of pensioners of both genders in 2020, and heavier in earlier years.
_HAZARD_AT_75, _YEARLY_RISE_WITH_AGE, _YEARLY_IMPROVEMENT, _MOST_YEARS_OF_IMPROVEMENT = 0.026, 0.1, 0.012, 70
LIGHTEST, HEAVIEST = 0.3, 2.0  # multiples of it, between which the mortality of ordinary portfolios lies

MONTHS_COMPARED = 36
_LEAST_MONTHS_MISSING, _LEAST_MONTHS_TRIMMED, _MONTHS_OF_A_SHOCK = 3, 9, 4
_MONTHS_ADDED_BY_A_SHOCK = 9  # of normal deaths: well beyond New York's in the spring of 2020
_MONTHS_AT_HAND = 12
_LOWEST_NATURAL_RATIO, _HIGHEST_FAULTY_RATIO = 0.85, 0.7  # of mortality on the light side of a step to the other
_PLAUSIBLE_LOSS = 2.0  # of log-likelihood, against the likeliest date
_SHARE_SPARED = 0.05  # of the study
_TINY = 1e-300


@dataclass(frozen=True)
class DailyExperience:
    days: Ints
    deaths: Floats
    in_force: Floats
    standard: Floats  # the deaths to expect; without ages, only up to a factor
    has_ages: bool

    @classmethod
    def of(cls, lives: Lives) -> "DailyExperience":
        spells, last = lives.spells, day_number(lives.extract_date)
        entry, exit_ = to_days(spells["entry_date"]), to_days(spells["exit_date"])
        days = np.arange(entry.min(initial=last), last + 1)
        deaths = np.bincount(exit_[spells["died"].to_numpy()] - days[0], minlength=len(days)).astype(float)
        standard = in_force = total_at_risk(entry, exit_, days)
        if "date_of_birth" in spells:
            years, birth = decimal_years(days), decimal_years(to_days(spells["date_of_birth"]))
            # Capped, or a few impossibly old lives would outweigh the rest.
            capped = np.maximum(birth, decimal_years(exit_) - 105)
            weight = np.exp(_YEARLY_RISE_WITH_AGE * (years[-1] - capped - 75))
            era = _YEARLY_IMPROVEMENT * np.clip(2020 - years[-1], 0, _MOST_YEARS_OF_IMPROVEMENT)
            daily = _HAZARD_AT_75 / DAYS_IN_YEAR * np.exp(_YEARLY_RISE_WITH_AGE * (years - years[-1]) + era)
            standard = total_at_risk(entry, exit_, days, weight).clip(0) * daily * (in_force > 0)
        return cls(days, deaths, in_force, standard, "date_of_birth" in spells)

    def between(self, first: int | None = None, stop: int | None = None) -> "DailyExperience":
        """Return the days from the day `first`, up to and not including `stop`."""
        kept = slice(*(None if day is None else int(np.searchsorted(self.days, day)) for day in (first, stop)))
        return replace(self, **{name: getattr(self, name)[kept] for name in ("days", "deaths", "in_force", "standard")})

    def settled(self) -> "DailyExperience":
        """Leave out the days before the extract, whose deaths are missing only because they are reported late."""
        return self.between(stop=self.days[-1] + 1 - ASSUMED_UNSETTLED_DAYS)

    def by_month(self) -> tuple[Ints, Floats, Floats]:
        """Return the place of each month's first day, its deaths and its standard."""
        months = to_dates(self.days).astype("datetime64[M]")
        opens = np.flatnonzero(np.append(True, months[1:] != months[:-1]))[: len(months)]
        return opens, np.add.reduceat(self.deaths, opens), np.add.reduceat(self.standard, opens)


def total_at_risk(entry: Ints, exit_: Ints, days: Ints, weights: Floats | None = None) -> Floats:
    """A life is at risk on the days after its entry, up to and including its exit."""
    joins = np.bincount(entry - days[0] + 1, weights, minlength=len(days) + 1)
    leaves = np.bincount(exit_ - days[0] + 1, weights, minlength=len(days) + 1)
    return np.cumsum(joins - leaves, dtype=np.float64)[:-1]


class Gap(BaseModel, frozen=True):
    """A period at one end of the history that lacks deaths."""

    edge: date  # the first day with all its deaths, or the first day without
    furthest_edge: date  # as far into the gap as the edge could plausibly lie
    deaths: float
    expected: float
    surprise: float


def early_gap(daily: DailyExperience) -> Gap | None:
    """Find the likeliest step up, and look again after it: a portfolio may have had several systems."""
    opens, deaths, standard = daily.by_month()
    settled = int((opens < len(daily.days) - ASSUMED_UNSETTLED_DAYS).sum())
    previous, first, score = 0, 0, 0.0
    while True:
        own = deaths[first:], standard[first:]
        chances = [_chance_beside_any_shock(*own), _chance_without_heaviest_months(*own, settled - first)]
        chance = np.min(chances, axis=0)
        if daily.has_ages:
            too_heavy = _before(own[0]) > HEAVIEST * _before(own[1])  # then it is survivors that are missing
            chance = np.where(too_heavy, 1, np.minimum(chance, _chance_at_any_level(*own)))
        if not (step := _step_up(*own, chance)):
            break
        previous, first, score = first, first + step[0], max(score, step[1])
    if not first:
        return None
    edge, furthest = _day_of_step(daily.between(daily.days[opens[previous]]), int(daily.days[opens[first]]))
    missing, later = daily.between(stop=edge), daily.between(edge, edge + 30 * MONTHS_COMPARED)
    return _gap(edge, furthest, missing, later, score)


def late_gap(daily: DailyExperience) -> Gap | None:
    """Search as for an early gap, but backwards in time.

    Only the last few years are used, since mortality does fall over decades.
    """
    opens, deaths, standard = (each[::-1][: 2 * MONTHS_COMPARED] for each in daily.by_month())
    months, score = 0, 0.0
    while step := _step_up(
        *(own := (deaths[months:], standard[months:])), _chance_without_heaviest_months(*own, len(deaths) - months)
    ):
        months, score = months + step[0], max(score, step[1])
    if not months:
        return None
    edge = int(daily.days[opens[months - 1]])
    return _gap(edge, edge, daily.between(edge), daily.between(edge - 30 * MONTHS_COMPARED, edge), score)


def _gap(edge: int, furthest: int, missing: DailyExperience, whole: DailyExperience, score: float) -> Gap:
    expected = missing.standard.sum() * whole.deaths.sum() / max(whole.standard.sum(), _TINY)
    return Gap(
        edge=date_of(edge),
        furthest_edge=date_of(furthest),
        deaths=missing.deaths.sum(),
        expected=expected,
        surprise=score,
    )


def _before(monthly: Floats, months: int | None = None) -> Floats:
    """Return the total of all the months before each, or of so many."""
    total = np.cumsum(monthly) - monthly
    return total if months is None else total - total[(np.arange(len(total)) - months).clip(0)]


def _after(monthly: Floats) -> Floats:
    """Return the total of each month and those that follow it, up to the number compared."""
    return _before(np.append(0, monthly)[::-1], MONTHS_COMPARED)[::-1][:-1]


def _chance(deaths: Floats, standard: Floats, later: tuple[Floats, Floats], natural_ratio: Floats | float) -> Floats:
    """Return, for each month, the p-value of having so few deaths before it.

    It is 1 unless the step is large and also shows in the last year before it, so that a slow drift is not taken for a
    step.
    """
    before, near = [_before(deaths), _before(standard)], [_before(each, _MONTHS_AT_HAND) for each in (deaths, standard)]
    marked = [side[0] * later[1] < _HIGHEST_FAULTY_RATIO * later[0] * side[1] for side in (before, near)]
    share = later[1] / np.maximum(later[1] + natural_ratio * before[1], _TINY)
    return np.where(marked[0] & marked[1], chance_of_so_many(later[0], later[0] + before[0], share), 1)


def _chance_without_heaviest_months(deaths: Floats, standard: Floats, settled: int) -> Floats:
    """Return the most powerful test, which needs enough settled months after the step to leave out those of a shock."""
    later, ratio = np.zeros((2, len(deaths))), deaths / np.maximum(standard, _TINY)
    for split in range(max(settled - _LEAST_MONTHS_TRIMMED + 1, 0)):
        kept = split + np.argsort(ratio[split : min(split + MONTHS_COMPARED, settled)])[:-_MONTHS_OF_A_SHOCK]
        later[:, split] = deaths[kept].sum(), standard[kept].sum()
    return _chance(deaths, standard, (later[0], later[1]), _LOWEST_NATURAL_RATIO)


def _chance_beside_any_shock(deaths: Floats, standard: Floats) -> Floats:
    """Return the test for a step with few months after it, which must be more than the worst shock could explain."""
    months = _after(np.ones(len(deaths)))
    natural_ratio = _LOWEST_NATURAL_RATIO * months / (months + _MONTHS_ADDED_BY_A_SHOCK)
    return _chance(deaths, standard, (_after(deaths), _after(standard)), natural_ratio)


def _chance_at_any_level(deaths: Floats, standard: Floats) -> Floats:
    """Return the test for a step with few deaths after it.

    There must be almost none before it, and fewer than the lightest portfolio would have.
    """
    before, lightest = _before(deaths), LIGHTEST * _before(standard)
    steep = before * _after(standard) < 0.1 * _after(deaths) * _before(standard)
    return np.where(steep & (before < lightest / 3), pdtr(before, lightest), 1)


def _step_up(deaths: Floats, standard: Floats, chances: Floats) -> tuple[int, float] | None:
    """Return the month and surprise of the step with the highest likelihood, among those that are significant."""
    score = surprise(chances, len(chances) // 6) * (np.arange(len(chances)) >= _LEAST_MONTHS_MISSING)
    if not (score > RARE).any():
        return None
    return int(np.argmax(np.where(score > RARE, _two_levels(deaths, standard), -np.inf))), float(score.max())


def _two_levels(deaths: Floats, standard: Floats) -> Floats:
    """The log-likelihood of a step at the start of each month or day."""
    before = np.array([_before(deaths), _before(standard)])
    rest = np.array([[deaths.sum()], [standard.sum()]]) - before
    return np.sum([xlogy(part[0], part[0] / np.maximum(part[1], 1e-9)) for part in (before, rest)], axis=0)


def _day_of_step(daily: DailyExperience, month_start: int) -> tuple[int, int]:
    """Return the day of the step, and the earliest plausible one.

    Purges mostly fall on the first of a month, so that is taken if it is plausible, or if waiting for it loses little
    of the study.
    """
    fit = _two_levels(daily.deaths, daily.standard)
    best = int(np.argmax(np.where(np.abs(daily.days - month_start) <= 45, fit, -np.inf)))
    plausible = (fit >= fit[best] - _PLAUSIBLE_LOSS) & (np.abs(daily.days - month_start) <= 365)
    firsts = daily.by_month()[0]
    next_first = min(firsts[(firsts > best) & (firsts - best < _SHARE_SPARED * (len(fit) - best))], default=best)
    edge = max(firsts[plausible[firsts]], key=fit.__getitem__, default=next_first)
    return int(daily.days[edge]), int(daily.days[plausible.argmax()])
