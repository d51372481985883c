"""A published table to measure the portfolio against, and its projection."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from portmort_pipeline.basis.tables.files import PublishedRates
from portmort_pipeline.basis.tables.improvement import Improvement
from portmort_pipeline.dates import Floats
from portmort_pipeline.errors import SettingsError
from portmort_pipeline.valuation.grid import LAST_AGE, STEP_AGES, STEP_EDGES, STEPS_A_YEAR

EXACT_AGE = "q runs from exact age x to x + 1"
_STEPS_A_YEAR = 48
_OLD_AGE = 85  # tables of employees stop by 80, and their curve is that of people still fit to work
_AGES_FITTED = 10
_PLATEAU = 0.7  # the hazard of the very oldest, at which q is a half
_HIGHEST_Q = 0.9999  # projected back in time, q could pass 1


@dataclass(frozen=True, eq=False)
class ReferenceTable:
    """Below its first age the hazard is held level. Beyond the last that was published, it goes on along its curve."""

    name: str
    stated_basis: str
    age_offset: float
    ages: Floats
    q: Floats
    base_year: float | None = None  # q is for the year from this date
    improvement: Improvement | None = None
    continued_from: float | None = None  # the first age whose q is not the publisher's
    gender: str | None = None  # that the file names
    calendar_year: int | None = None

    @classmethod
    def of(cls, rates: PublishedRates, age_offset: float = 0) -> "ReferenceTable":
        ages = np.array(sorted(rates.q_by_age))
        q = np.array([rates.q_by_age[age] for age in ages])
        if len(ages) < 3 or (np.diff(ages) != 1).any() or not 0 <= ages[0] < ages[-1] <= 150:
            raise SettingsError("it needs a q at each of three or more ages, a year apart and with none missing")
        if not (possible := (q >= 0) & (q <= 1)).all():
            raise SettingsError(
                f"q is {q[~possible][0]:g} at age {ages[~possible][0]:g}. Give q from 0 to 1, not per cent or per mille"
            )
        open_ages = int(np.append(q == 1, True).argmax())
        if open_ages < 2 or not q[open_ages - 1] > 0:
            raise SettingsError("its values do not look like q, which is above 0 and reaches 1 only at the last age")
        ages, q = ages[:open_ages], q[:open_ages]
        _require_shape_of_mortality(ages, q)
        if (end := ages[-1] + 1) < _OLD_AGE:
            raise SettingsError(
                f"its rates stop at age {ages[-1]:g}, which is too young to tell the mortality of the old. Give a "
                f"table that reaches {_OLD_AGE}, such as that of annuitants and not of employees"
            )
        further = np.arange(end, LAST_AGE)
        return cls(
            rates.name,
            rates.stated_basis,
            age_offset,
            np.r_[ages, further],
            np.r_[q, _continued(ages, q, further)],
            continued_from=end if len(further) else None,
            gender=rates.gender,
            calendar_year=rates.calendar_year,
        )

    @property
    def age_basis(self) -> str:
        shifted = f"q runs from exact age x{self.age_offset:+g} for a year"
        return f"{shifted if self.age_offset else EXACT_AGE} (in the file: {self.stated_basis})"

    @property
    def exact_ages(self) -> tuple[float, float]:
        return self.ages[0] + self.age_offset, self.ages[-1] + 1 + self.age_offset

    @property
    def projection(self) -> str:
        continued = f", and continued along its curve from age {self.continued_from:g}" if self.continued_from else ""
        if self.improvement:
            return f"projected from {self.base_year:g} by {self.improvement.name}{continued}"
        since = f" since {self.base_year:g}" if self.base_year else ""
        return f"as published, with no improvement{since}{continued}"

    def age_in_table(self, exact_ages: Floats) -> Floats:
        return np.floor(exact_ages - self.age_offset - self.ages[0]) + self.ages[0]

    def at(self, year: float) -> "ReferenceTable":
        """Return the period table for the year from this date."""
        if self.improvement is None:
            return self
        return replace(self, q=self._projected(self.ages, np.asarray(year)), base_year=year, improvement=None)

    def cumulative_hazard(self, ages: Floats) -> Floats:
        """Return the cumulative hazard as published."""
        return np.interp(ages, *self._fine_grid)

    def log_hazards(self, births: Floats) -> tuple[Floats, Floats]:
        """Return the projected log hazard as cohorts × steps of age, and each birth's place among the cohorts."""
        published = np.log(np.maximum(np.diff(self.cumulative_hazard(STEP_EDGES)) * STEPS_A_YEAR, 1e-300))
        if self.improvement is None:
            return published[None], np.zeros(len(births))
        # These cohorts begin each of the table's years of age on 1 January, when a scale's rate changes.
        first = np.floor(births.min() + self.age_offset) - self.age_offset
        cohorts, ages = first + np.arange(int(births.max() - first) + 2), self.age_in_table(STEP_AGES)
        projected = self._projected(ages, cohorts[:, None] + ages + self.age_offset)
        return published + np.log(np.log1p(-projected) / np.log1p(-self._published(ages))), births - first

    def rates(self) -> pd.DataFrame:
        labels = {"table": self.name, "age_basis": self.age_basis, "projection": self.projection}
        return pd.DataFrame(labels | {"age": self.ages, "q": self.q})

    def _published(self, ages: Floats) -> Floats:
        return np.maximum(np.interp(ages, self.ages, self.q), 1e-12)

    def _projected(self, ages: Floats, years: Floats) -> Floats:
        log_factor = np.zeros(np.shape(years))
        if self.improvement and self.base_year:
            log_factor = self.improvement.log_factor(ages, self.base_year, years)
        return np.minimum(self._published(ages) * np.exp(log_factor), _HIGHEST_Q)

    @cached_property
    def _fine_grid(self) -> tuple[Floats, Floats]:
        """A monotone cubic through the cumulative hazard at whole ages keeps every q, and has no steps."""
        yearly, (first, last) = -np.log1p(-self.q), self.exact_ages
        from scipy.interpolate import PchipInterpolator  # slow to import, and the settings import this

        curve = PchipInterpolator(first + np.arange(len(yearly) + 1), np.append(0, np.cumsum(yearly)))
        inside, far = np.linspace(first, last, len(yearly) * _STEPS_A_YEAR + 1), 1000
        outside = -far * yearly[0], yearly.sum() + far * yearly[-1]
        return np.r_[first - far, inside, last + far], np.r_[outside[0], curve(inside), outside[1]]


def _continued(ages: Floats, q: Floats, further: Floats) -> Floats:
    """Return q at further ages, by Gompertz's law through the last rates, until the hazard levels off."""
    ages, log_hazards = ages[-_AGES_FITTED:], np.log(-np.log1p(-np.maximum(q[-_AGES_FITTED:], 1e-12)))
    slope = max(np.polyfit(ages, log_hazards, 1)[0], 0)
    rising = log_hazards[-1] + slope * (further - ages[-1])
    return -np.expm1(-np.exp(np.minimum(rising, max(log_hazards[-1], np.log(_PLATEAU)))))


def _require_shape_of_mortality(ages: Floats, q: Floats) -> None:
    """Refuse a table that is not of mortality.

    Rates of remarriage, lapse or improvement fall in old age, and factors for improvement stay near 1.
    """
    old = q[ages >= 50]
    if len(old) >= 10 and old[len(old) // 2 :].mean() < 0.99 * old[: len(old) // 2].mean():
        raise SettingsError("its values fall with age after 50, so they are not rates of mortality. Give a table of q")
    if len(at_60 := q[ages == 60]) and at_60[0] > 0.5:
        raise SettingsError(f"it has {at_60[0]:g} at age 60, which is not a rate of mortality. Give a table of q")
