"""Deaths by day beside a rough standard, so that periods can be compared before any model is fitted."""

from dataclasses import dataclass, replace

import numpy as np

from portmort_pipeline.dates import DAYS_IN_YEAR, Floats, Ints, day_number, decimal_years, to_dates, to_days
from portmort_pipeline.extracts.lives.spells import Lives
from portmort_pipeline.thresholds import ASSUMED_UNSETTLED_DAYS

# A Gompertz curve near the mortality of pensioners of both genders in 2020, and heavier in earlier years.
_HAZARD_AT_75, _YEARLY_RISE_WITH_AGE, _YEARLY_IMPROVEMENT, _MOST_YEARS_OF_IMPROVEMENT = 0.026, 0.1, 0.012, 70
LIGHTEST, HEAVIEST = 0.3, 2.0  # multiples of it, between which the mortality of ordinary portfolios lies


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
        """From the day `first`, up to and not including `stop`."""
        kept = slice(*(None if day is None else int(np.searchsorted(self.days, day)) for day in (first, stop)))
        return replace(self, **{name: getattr(self, name)[kept] for name in ("days", "deaths", "in_force", "standard")})

    def settled(self) -> "DailyExperience":
        """Short of the extract date, where deaths are missing only because they are reported late."""
        return self.between(stop=self.days[-1] + 1 - ASSUMED_UNSETTLED_DAYS)

    def by_month(self) -> tuple[Ints, Floats, Floats]:
        """The place of each month's first day, its deaths and its standard."""
        months = to_dates(self.days).astype("datetime64[M]")
        opens = np.flatnonzero(np.append(True, months[1:] != months[:-1]))[: len(months)]
        return opens, np.add.reduceat(self.deaths, opens), np.add.reduceat(self.standard, opens)


def total_at_risk(entry: Ints, exit_: Ints, days: Ints, weights: Floats | None = None) -> Floats:
    """A life is at risk on the days after its entry, up to and including its exit."""
    joins = np.bincount(entry - days[0] + 1, weights, minlength=len(days) + 1)
    leaves = np.bincount(exit_ - days[0] + 1, weights, minlength=len(days) + 1)
    return np.cumsum(joins - leaves, dtype=np.float64)[:-1]
