"""A published table to measure the portfolio against, as a setting names it."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
import pandas as pd
from pydantic import Field, PrivateAttr
from scipy.interpolate import PchipInterpolator

from portmort_pipeline.basis.tables.files import PublishedRates, read_rates
from portmort_pipeline.dates import Floats
from portmort_pipeline.errors import SettingsError
from portmort_pipeline.options import NamedFile

EXACT_AGE = "q runs from exact age x to x + 1"
_STEPS_A_YEAR = 48


@dataclass(frozen=True, eq=False)
class ReferenceTable:
    """Outside its ages the hazard is held at the nearest one's. So it is at a closing q of 1."""

    name: str
    stated_basis: str
    age_offset: float
    ages: Floats  # as published
    q: Floats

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
        _require_shape_of_mortality(ages[:open_ages], q[:open_ages])
        return cls(rates.name, rates.stated_basis, age_offset, ages[:open_ages], q[:open_ages])

    @property
    def age_basis(self) -> str:
        shifted = f"q runs from exact age x{self.age_offset:+g} for a year"
        return f"{shifted if self.age_offset else EXACT_AGE} (in the file: {self.stated_basis})"

    @property
    def exact_ages(self) -> tuple[float, float]:
        return self.ages[0] + self.age_offset, self.ages[-1] + 1 + self.age_offset

    def cumulative_hazard(self, ages: Floats) -> Floats:
        return np.interp(ages, *self._fine_grid)

    def rates(self) -> pd.DataFrame:
        return pd.DataFrame({"table": self.name, "age_basis": self.age_basis, "age": self.ages, "q": self.q})

    @cached_property
    def _fine_grid(self) -> tuple[Floats, Floats]:
        """A monotone cubic through the cumulative hazard at whole ages keeps every q, and has no steps."""
        yearly, (first, last) = -np.log1p(-self.q), self.exact_ages
        curve = PchipInterpolator(first + np.arange(len(yearly) + 1), np.append(0, np.cumsum(yearly)))
        inside, far = np.linspace(first, last, len(yearly) * _STEPS_A_YEAR + 1), 1000
        outside = -far * yearly[0], yearly.sum() + far * yearly[-1]
        return np.r_[first - far, inside, last + far], np.r_[outside[0], curve(inside), outside[1]]


def _require_shape_of_mortality(ages: Floats, q: Floats) -> None:
    """Rates of remarriage, lapse or improvement fall in old age, and factors for improvement stay near 1."""
    old = q[ages >= 50]
    if len(old) >= 10 and old[len(old) // 2 :].mean() < 0.99 * old[: len(old) // 2].mean():
        raise SettingsError("its values fall with age after 50, so they are not rates of mortality. Give a table of q")
    if len(at_60 := q[ages == 60]) and at_60[0] > 0.5:
        raise SettingsError(f"it has {at_60[0]:g} at age 60, which is not a rate of mortality. Give a table of q")


@lru_cache(maxsize=64)
def _read(content: bytes, name: str, table: int | str | None, year: int | None, age_offset: float) -> ReferenceTable:
    """Hundreds of portfolios may name one file, and the settings are read at every step."""
    return ReferenceTable.of(read_rates(content, name, table, year), age_offset)


class TableChoice(NamedFile):
    table: int | str | None = None
    year: int | None = None
    age_offset: float = Field(0, ge=-10, le=10)
    _loaded: ReferenceTable = PrivateAttr()

    def read(self, content: bytes) -> None:
        self._loaded = _read(content, self.file.stem, self.table, self.year, self.age_offset)

    @property
    def loaded(self) -> ReferenceTable:
        return self._loaded
