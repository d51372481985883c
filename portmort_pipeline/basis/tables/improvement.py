"""Yearly rates of improvement in q, from a flat rate or from a scale in XTbML, CSV or a workbook."""

import re
from dataclasses import dataclass
from functools import lru_cache
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, PrivateAttr, ValidationInfo

from portmort_pipeline.basis.tables import files
from portmort_pipeline.basis.tables.files import Grid, is_number, number, read_grids
from portmort_pipeline.dates import Floats
from portmort_pipeline.errors import SettingsError
from portmort_pipeline.options import NamedFile, parse_options
from portmort_pipeline.thresholds import FASTEST_IMPROVEMENT

_EVERY_YEAR = 2000.0  # stands for the year of a scale by age alone, since its last year carries on
_FLAT_RATES = (-0.1, 0.1)
_OF_A_SCALE = re.compile(r"improv|scale|reduction", re.IGNORECASE)
_OF_OTHER_RATES = re.compile(r"^q ?\(?x?\)?$|lapse|claim|withdraw|terminat|^mortality( rate)?$", re.IGNORECASE)
_YEAR = re.compile(r"\D{0,12}([12]),?(\d{3})(?:\.0+)?\D{0,16}")  # as in 2020, "2026+" and "2026 and later"
_NEARLY_EVERYWHERE = 0.9  # of a scale's rates; in the SOA's MP scales, up to a quarter are negative
Rates = dict[float, dict[float, float]]  # by age, and then by year
Cells = list[tuple[float, float, str]]  # age, year and rate


@dataclass(frozen=True, eq=False)
class Improvement:
    """A year's rate takes q from the year before to that year. The nearest age and year carry on beyond the scale."""

    name: str
    ages: Floats
    years: Floats
    log_changes: Floats  # ages × years: log(1 − rate)
    gender: str | None = None
    is_reversed: bool = False  # the file is negative where mortality falls

    @classmethod
    def flat(cls, rate: float) -> "Improvement":
        return cls(f"{100 * rate:g}% a year", np.zeros(1), np.array([_EVERY_YEAR]), np.log1p([[-rate]]))

    @classmethod
    def of(cls, name: str, rates: Rates, gender: str | None = None, worsening: bool = False) -> "Improvement":
        """Some publishers give the change in q, and not its fall. No other scale worsens nearly everywhere."""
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
        is_reversed = not worsening and bool((values < 0).sum() > _NEARLY_EVERYWHERE * (values != 0).sum())
        name += ", read as negative where mortality falls" * is_reversed
        changes = values if is_reversed else -values
        return cls(name, np.array(ages), np.array(years), np.log1p(changes), gender, is_reversed)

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
    worsening: bool = False
    _loaded: Improvement = PrivateAttr()

    def read(self, content: bytes) -> None:
        self._loaded = _read(content, self.file.stem, self.table, self.worsening)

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
def _read(content: bytes, name: str, choice: int | str | None, worsening: bool) -> Improvement:
    if not files.is_xml(content):
        scales = [(grid, *each) for grid in read_grids(content) for each in _scales_in(grid)]
        _, header, cells, title, gender = files.chosen_column(scales, choice, name)
        if _OF_OTHER_RATES.search(header):
            raise SettingsError(f"its column is headed '{header}', so it is no scale. Give one headed 'age, rate'")
        return Improvement.of(title, _rates(cells), gender, worsening)
    document = files.Xtbml.parse(content)
    if not _OF_A_SCALE.search(document.kind or document.name or "scale"):
        raise SettingsError(f"its content is '{document.kind}', and not rates of improvement. Give a projection scale")
    table = document.chosen(choice)
    if files.has_years(table):
        rates = files.values_by_age_and_year(table)
    else:
        rates = {age: {_EVERY_YEAR: rate} for age, rate in files.values_by_age(table).items()}
    return Improvement.of(document.name, rates, files.gender_in(document.name), worsening)


def _scales_in(grid: Grid) -> list[tuple[str, Cells]]:
    """Years run across the top, or are a column, or are absent. Otherwise each column of numbers is a scale."""
    numbers = [(header, cells) for header, cells in grid.columns if any(map(is_number, cells))]
    if any(_year(header) for header, _ in numbers) and (len(numbers) > 1 or numbers[0][0].isdigit()):
        if unknown := [header for header, _ in numbers if not _year(header)]:
            raise SettingsError(f"a column is headed '{unknown[0][:20]}', which is not one year. Correct or remove it")
        across = [(age, _year(year), cell) for year, own in numbers for age, cell in zip(grid.ages, own, strict=True)]
        return [("", across)]
    years = next(([*map(_year, cells)] for _, cells in grid.columns if all(map(_year, cells))), None)
    return [
        (header, list(zip(grid.ages, years or [_EVERY_YEAR] * len(cells), cells, strict=True)))
        for header, cells in numbers
        if not all(map(_year, cells))
    ]


def _year(text: str) -> float:
    return float(found[1] + found[2]) if (found := _YEAR.fullmatch(text)) else 0


def _rates(cells: Cells) -> Rates:
    rates: Rates = {}
    for age, year, cell in cells:
        if year in rates.setdefault(age, {}):
            raise SettingsError("an age and year appear more than once. Give each scale a sheet or a file of its own")
        rates[age][year] = number(cell)
    return rates
