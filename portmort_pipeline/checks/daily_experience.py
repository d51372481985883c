"""Deaths by day beside a rough standard, so that periods can be compared before any model is fitted."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from portmort_pipeline.dates import Floats, Ints, decimal_years, to_dates, to_days
from portmort_pipeline.extracts.deduplication import Lives
from portmort_pipeline.monitoring.hazard_series import total_at_risk

_YEARLY_RISE_WITH_AGE = 0.1
_UNSETTLED_DAYS = 180


@dataclass(frozen=True)
class DailyExperience:
    days: Ints
    deaths: Floats
    standard: Floats  # the deaths to expect, up to a factor, from the numbers in force and their ages

    @classmethod
    def of(cls, lives: Lives, series: pd.DataFrame, deaths: Floats) -> "DailyExperience":
        """It stops short of the extract date, where deaths are missing only because they are reported late."""
        days, spells = to_days(series["date"]), lives.spells
        standard = series["in_force"].to_numpy(float)
        if "date_of_birth" in spells:
            years, birth = decimal_years(days), decimal_years(to_days(spells["date_of_birth"]))
            exit_ = to_days(spells["exit_date"])
            # Capped, or a few impossibly old lives would outweigh the rest.
            capped = np.maximum(birth, decimal_years(exit_) - 105)
            weight = np.exp(_YEARLY_RISE_WITH_AGE * (years[-1] - capped - 100))
            ageing = np.exp(_YEARLY_RISE_WITH_AGE * (years - years[-1]))
            standard = (
                total_at_risk(to_days(spells["entry_date"]), exit_, days, weight).clip(0) * ageing * (standard > 0)
            )
        kept = slice(0, max(len(days) - _UNSETTLED_DAYS, 1))
        return cls(days[kept], deaths[kept], standard[kept] * deaths[kept].sum() / max(standard[kept].sum(), 1e-300))

    def by_month(self) -> tuple[Ints, Floats, Floats]:
        """The place of each month's first day, its deaths and its standard."""
        months = to_dates(self.days).astype("datetime64[M]")
        opens = np.flatnonzero(np.append(True, months[1:] != months[:-1]))
        return opens, np.add.reduceat(self.deaths, opens), np.add.reduceat(self.standard, opens)

    def since(self, day: int) -> "DailyExperience":
        kept = self.days >= day
        return DailyExperience(self.days[kept], self.deaths[kept], self.standard[kept])
