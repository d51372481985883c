"""Yearly rates of improvement in q, from a flat rate or from a scale in XTbML or CSV."""

import re
from dataclasses import dataclass
from functools import lru_cache
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, PrivateAttr, ValidationInfo

from portmort_pipeline.basis.tables import files
from portmort_pipeline.dates import Floats
from portmort_pipeline.errors import SettingsError
from portmort_pipeline.options import NamedFile, parse_options
from portmort_pipeline.thresholds import FASTEST_IMPROVEMENT

_EVERY_YEAR = 2000.0  # stands for the year of a scale by age alone, since its last year carries on
_FLAT_RATES = (-0.1, 0.1)
_RATE_HEADERS = ("rate", "improvement", "improvementrate", "f", "fx", "scale", "value")
Rates = dict[float, dict[float, float]]  # by age, and then by year


@dataclass(frozen=True, eq=False)
class Improvement:
    """A year's rate takes q from the year before to that year. The nearest age and year carry on beyond the scale."""

    name: str
    ages: Floats
    years: Floats
    log_changes: Floats  # ages × years: log(1 − rate)

    @classmethod
    def flat(cls, rate: float) -> "Improvement":
        return cls(f"{100 * rate:g}% a year", np.zeros(1), np.array([_EVERY_YEAR]), np.log1p([[-rate]]))

    @classmethod
    def of(cls, name: str, rates: Rates) -> "Improvement":
        ages, years = sorted(rates), sorted({year for row in rates.values() for year in row})
        whole = all((np.diff(axis) == 1).all() for axis in (ages, years))
        if not (years and whole and all(len(row) == len(years) for row in rates.values())):
            raise SettingsError("it needs a rate at every age and in every year, with none missing between")
        values = np.array([[rates[age][year] for year in years] for age in ages])
        if not (np.abs(values) <= FASTEST_IMPROVEMENT).all():
            raise SettingsError(
                f"it has a rate of {values.flat[np.abs(values).argmax()]:g}. Give yearly rates of improvement as "
                "fractions, so that 1.5% is 0.015, and not factors or rates of mortality"
            )
        return cls(name, np.array(ages), np.array(years), np.log1p(-values))

    def log_factor(self, ages: Floats, start: float, end: Floats | float) -> Floats:
        """The log of q in the year from `end` over q in the year from `start`."""
        rows = np.clip(np.round(ages - self.ages[0]), 0, len(self.ages) - 1).astype(np.int64)
        return self._cumulative(rows, np.asarray(end)) - self._cumulative(rows, np.asarray(start))

    def typical_rate(self, year: float) -> float:
        """Return the rate at age 80, over the five years to this one."""
        return float(-self.log_factor(np.array(80.0), year - 5, year) / 5)

    def _cumulative(self, rows: np.ndarray, years: Floats) -> Floats:
        columns = np.clip(np.ceil(years) - self.years[0], 0, len(self.years) - 1).astype(np.int64)
        to_whole_year = np.cumsum(self.log_changes, axis=1)[rows, columns]
        return to_whole_year + (years - self.years[columns]) * self.log_changes[rows, columns]


class ScaleFile(NamedFile):
    table: int | str | None = None
    _loaded: Improvement = PrivateAttr()

    def read(self, content: bytes) -> None:
        self._loaded = _read(content, self.file.stem, self.table)

    @property
    def loaded(self) -> Improvement:
        return self._loaded


def _as_rate_or_scale(given: Any, info: ValidationInfo) -> float | ScaleFile | None:
    if given is None or isinstance(given, ScaleFile):
        return given
    if isinstance(given, str) and (typed := re.fullmatch(r"(-?\d*\.?\d+) ?(%?)", given.strip())):
        given = float(typed[1]) / (100 if typed[2] else 1)
    if not isinstance(given, int | float):
        try:
            return parse_options(ScaleFile, given, folder=(info.context or {})["folder"])
        except SettingsError as error:
            raise ValueError(str(error)) from None
    if not _FLAT_RATES[0] <= given <= _FLAT_RATES[1]:
        raise ValueError("give a yearly rate from -0.1 to 0.1, so that 1.5% is 0.015, or the file of a scale")
    return float(given)


ImprovementSetting = Annotated[float | ScaleFile | None, BeforeValidator(_as_rate_or_scale)]


def scale_of(setting: float | ScaleFile | None) -> Improvement | None:
    if setting is None:
        return None
    return setting.loaded if isinstance(setting, ScaleFile) else Improvement.flat(setting)


@lru_cache(maxsize=64)
def _read(content: bytes, name: str, choice: int | str | None) -> Improvement:
    if not files.is_xml(content):
        return Improvement.of(name, _from_csv(files.csv_rows(content)))
    document = files.Xtbml.parse(content)
    if re.search("mortality", document.kind, re.IGNORECASE) and not re.search("improv|proj|scale", document.name, re.I):
        raise SettingsError(f"its content is '{document.kind}', and not rates of improvement. Give a projection scale")
    table = document.chosen(choice)
    if files.has_years(table):
        return Improvement.of(document.name, files.values_by_age_and_year(table))
    return Improvement.of(document.name, {age: {_EVERY_YEAR: rate} for age, rate in files.values_by_age(table).items()})


def _from_csv(rows: list[list[str]]) -> Rates:
    """Ages run down the file. Years are a column, or run across the top, or are absent."""
    headers = files.csv_headers(rows)
    age = next((place for place, header in enumerate(headers) if header in files.AGE_HEADERS), 0)
    rate = next((place for place, header in enumerate(headers) if header in _RATE_HEADERS), None)
    across = {place: float(header) for place, header in enumerate(headers) if re.fullmatch(r"[12]\d{3}", header)}
    if (rate is None) == (not across) or any(len(row) != len(headers) for row in rows):
        raise SettingsError(
            "it is neither XTbML nor a CSV headed 'age, rate', or 'age, year, rate', or 'age' and then each year"
        )
    rates: Rates = {}
    for row in rows[1:]:
        year = files.number(row[headers.index("year")]) if "year" in headers else _EVERY_YEAR
        own = rates.setdefault(files.number(row[age]), {})
        for place, its_year in (across if rate is None else {rate: year}).items():
            if its_year in own:
                raise SettingsError("an age and year appear more than once. Give each scale a file of its own")
            text = row[place].strip()
            own[its_year] = files.number(text.removesuffix("%")) / (100 if text.endswith("%") else 1)
    return rates
