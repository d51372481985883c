"""The reference tables as the settings name them, and the one that each life takes."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import BeforeValidator, Field, PrivateAttr, field_validator

from portmort_pipeline.basis.tables.files import read_rates
from portmort_pipeline.basis.tables.improvement import ImprovementSetting, scale_of
from portmort_pipeline.basis.tables.reference_table import ReferenceTable
from portmort_pipeline.dates import Flags
from portmort_pipeline.errors import SettingsError
from portmort_pipeline.extracts.layout import FactorName
from portmort_pipeline.models.experience import Experience, Factor
from portmort_pipeline.options import NamedFile

EVERYONE, GENDERS = "all", ("M", "F")
_OTHERS = "others"


def _as_levels(given: Any) -> Any:
    levels = given if isinstance(given, list | tuple) else [given]
    return [str(level) if isinstance(level, int) else level for level in levels]


@lru_cache(maxsize=64)
def _read(content: bytes, name: str, table: int | str | None, year: int | None, age_offset: float) -> ReferenceTable:
    """Hundreds of portfolios may name one file, and the settings are read at every step."""
    return ReferenceTable.of(read_rates(content, name, table, year), age_offset)


class TableChoice(NamedFile):
    table: int | str | None = None
    """In a file of several tables, columns or sheets: its number, or words of its title."""
    year: int | None = None
    """In a table with two axes: the year of birth if it is generational, and otherwise the calendar year."""
    age_offset: float = Field(0, ge=-10, le=10)
    """The q at x runs for a year from exact age x + this. Give 0.5 if its lives are aged x + ½ on average."""
    base_year: float | None = Field(None, ge=1800, le=2200)
    """The table's q is for the year that starts then, such as 2014 or 2002.7."""
    improvement: ImprovementSetting = None
    """A flat yearly rate, or the file of a scale."""
    where: dict[FactorName, Annotated[tuple[str, ...], BeforeValidator(_as_levels), Field(min_length=1)]] = Field(
        default_factory=dict
    )
    """For a key other than `M`, `F` and `all`: the level, or levels, of each factor that its lives have."""
    _loaded: ReferenceTable = PrivateAttr()

    @field_validator("where")
    @classmethod
    def _genders_are_ours(cls, where: dict[str, tuple[str, ...]]) -> dict[str, tuple[str, ...]]:
        if not {gender.upper() for gender in where.get("gender", ())} <= {"M", "F"}:
            raise ValueError('give gender as "M" or "F", whatever codes the file has')
        return where

    def read(self, content: bytes) -> None:
        table = _read(content, self.file.stem, self.table, self.year, self.age_offset)
        base_year = self.base_year or table.calendar_year
        if self.improvement is not None and self.year is not None and not table.calendar_year:
            raise SettingsError("a table by year of birth is projected already. Remove 'improvement'")
        if self.improvement is not None and base_year is None:
            raise SettingsError("'improvement' needs 'base_year', the year to which the table's rates apply. Add it")
        self._loaded = replace(table, base_year=base_year, improvement=scale_of(self.improvement))

    @property
    def loaded(self) -> ReferenceTable:
        return self._loaded


@dataclass(frozen=True)
class TableGroup:
    name: str
    key: str  # of its table, in the settings
    table: ReferenceTable
    rows: Flags


def conditions(key: str, choice: TableChoice) -> dict[str, tuple[str, ...]]:
    return ({"gender": (key,)} if key in GENDERS else {}) | choice.where


def groups_of_spells(choices: Mapping[str, TableChoice], experience: Experience) -> list[TableGroup]:
    return [] if experience.birth is None else _groups(choices, experience.factors, len(experience.died))


def groups_of_rows(choices: Mapping[str, TableChoice], rows: pd.DataFrame) -> list[TableGroup]:
    named = {"gender", *(name for choice in choices.values() for name in choice.where)}
    factorised = {name: pd.factorize(rows[name], use_na_sentinel=False) for name in named if name in rows}
    factors = {name: Factor(tuple(map(str, levels)), codes) for name, (codes, levels) in factorised.items()}
    return _groups(choices, factors, len(rows))


def _groups(choices: Mapping[str, TableChoice], factors: Mapping[str, Factor], count: int) -> list[TableGroup]:
    """Return the groups that hold a life, in the order of the settings.

    One table for all is taken for each gender in turn.
    """

    def matching(name: str, levels: tuple[str, ...]) -> Flags:
        if name not in factors:
            return np.zeros(count, dtype=bool)
        wanted = {level.strip().casefold() for level in levels}
        return np.array([level.casefold() in wanted for level in factors[name].levels])[factors[name].codes]

    def generality(key: str) -> tuple[int, bool]:
        own = conditions(key, choices[key])
        return -len(own), "gender" in own

    groups, left = [], np.ones(count, dtype=bool)
    for key in sorted(choices, key=generality):
        own = conditions(key, choices[key])
        parts = {key: own}
        if key == EVERYONE and not own:
            parts = {gender: {"gender": (gender,)} for gender in GENDERS if gender not in choices}
            parts[_OTHERS if len(choices) > 1 or "gender" in factors else EVERYONE] = {}
        for name, part in parts.items():
            rows = np.all([left, *(matching(*each) for each in part.items())], axis=0)
            groups.append(TableGroup(name, key, choices[key].loaded, rows))
            left = left & ~rows
    return sorted((group for group in groups if group.rows.any()), key=lambda group: list(choices).index(group.key))
