"""A reference table as a setting names it: its file, its projection, and the lives that it is for."""

from dataclasses import replace
from functools import lru_cache
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, PrivateAttr, field_validator

from portmort_pipeline.basis.tables.files import read_rates
from portmort_pipeline.basis.tables.improvement import ImprovementSetting, scale_of
from portmort_pipeline.basis.tables.reference_table import ReferenceTable
from portmort_pipeline.errors import SettingsError
from portmort_pipeline.extracts.layout import FactorName
from portmort_pipeline.options import NamedFile


def _as_levels(given: Any) -> Any:
    levels = given if isinstance(given, list | tuple) else [given]
    return [str(level) if isinstance(level, int) else level for level in levels]


@lru_cache(maxsize=64)
def _read(content: bytes, name: str, table: int | str | None, year: int | None, age_offset: float) -> ReferenceTable:
    """Hundreds of portfolios may name one file, and the settings are read at every step."""
    return ReferenceTable.of(read_rates(content, name, table, year), age_offset)


class TableChoice(NamedFile):
    table: int | str | None = None
    year: int | None = None
    age_offset: float = Field(0, ge=-10, le=10)
    base_year: float | None = Field(None, ge=1800, le=2200)
    improvement: ImprovementSetting = None
    where: dict[FactorName, Annotated[tuple[str, ...], BeforeValidator(_as_levels), Field(min_length=1)]] = Field(
        default_factory=dict
    )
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
