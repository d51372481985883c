"""A reference table as a setting names it: its file, its projection, and the lives that it is for."""

from dataclasses import replace
from functools import lru_cache
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, PrivateAttr, ValidationInfo, field_validator

from portmort_pipeline.basis.tables.files import read_rates
from portmort_pipeline.basis.tables.improvement import Improvement, ScaleFile
from portmort_pipeline.basis.tables.reference_table import ReferenceTable
from portmort_pipeline.errors import SettingsError
from portmort_pipeline.extracts.layout import FactorName
from portmort_pipeline.options import NamedFile, parse_options

_FLAT_RATES = (-0.1, 0.1)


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
    improvement: float | ScaleFile | None = None
    where: dict[FactorName, Annotated[tuple[str, ...], BeforeValidator(_as_levels), Field(min_length=1)]] = Field(
        default_factory=dict
    )
    _loaded: ReferenceTable = PrivateAttr()

    @field_validator("improvement", mode="before")
    @classmethod
    def _is_a_rate_or_a_scale(cls, given: Any, info: ValidationInfo) -> float | ScaleFile | None:
        if given is None or isinstance(given, ScaleFile):
            return given
        if not isinstance(given, int | float):
            try:
                return parse_options(ScaleFile, given, folder=(info.context or {})["folder"])
            except SettingsError as error:
                raise ValueError(str(error)) from None
        if not _FLAT_RATES[0] <= given <= _FLAT_RATES[1]:
            raise ValueError("give a yearly rate from -0.1 to 0.1, so that 1.5% is 0.015, or the file of a scale")
        return float(given)

    @field_validator("where")
    @classmethod
    def _genders_are_ours(cls, where: dict[str, tuple[str, ...]]) -> dict[str, tuple[str, ...]]:
        if not {gender.upper() for gender in where.get("gender", ())} <= {"M", "F"}:
            raise ValueError('give gender as "M" or "F", whatever codes the file has')
        return where

    def read(self, content: bytes) -> None:
        if self.improvement is not None and self.base_year is None:
            raise SettingsError("'improvement' needs 'base_year', the year to which the table's rates apply. Add it")
        if self.improvement is not None and self.year is not None:
            raise SettingsError("a table with years of its own is projected already. Remove 'improvement'")
        scale = Improvement.flat(self.improvement) if isinstance(self.improvement, float) else None
        self._loaded = replace(
            _read(content, self.file.stem, self.table, self.year, self.age_offset),
            base_year=self.base_year,
            improvement=self.improvement.loaded if isinstance(self.improvement, ScaleFile) else scale,
        )

    @property
    def loaded(self) -> ReferenceTable:
        return self._loaded
