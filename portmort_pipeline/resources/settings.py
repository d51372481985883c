"""portmort.toml: defaults, and the settings of each portfolio."""

import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ConfigDict, Field, field_validator

from portmort_pipeline.errors import SettingsError
from portmort_pipeline.extracts.layout import Layout
from portmort_pipeline.models.experience import Window
from portmort_pipeline.models.spec import BUILT_IN_MODELS, ModelSpec
from portmort_pipeline.monitoring.hazard_series import DEFAULT_BANDWIDTH, LEAST_BANDWIDTH
from portmort_pipeline.options import parse_options


class PortfolioSettings(Layout, Window):
    bandwidth: float = Field(DEFAULT_BANDWIDTH, ge=LEAST_BANDWIDTH, le=5)
    max_reject_rate: float = Field(0.05, ge=0, le=1)
    models: dict[str, ModelSpec] = Field(default_factory=dict)

    @field_validator("models")
    @classmethod
    def _names_are_free(cls, models: dict[str, ModelSpec]) -> dict[str, ModelSpec]:
        if taken := [name for name in models if name in BUILT_IN_MODELS]:
            raise ValueError(f"'{taken[0]}' is the name of a built-in model. Give yours another")
        return models

    @property
    def layout(self) -> Layout:
        """A factor that any model names is kept, whether or not `factors` lists it."""
        factors = dict.fromkeys([*self.factors, *(name for spec in self.models.values() for name in spec.grouping)])
        kept = self.model_dump(include=set(Layout.model_fields))
        return Layout(**kept | {"factors": [name for name in factors if name != "gender"]})


class _File(BaseModel):
    model_config = ConfigDict(extra="forbid")

    defaults: dict[str, Any] = {}
    portfolios: dict[str, dict[str, Any]] = {}


@dataclass(frozen=True)
class Settings:
    defaults: PortfolioSettings
    portfolios: dict[str, PortfolioSettings]

    def of(self, portfolio: str) -> PortfolioSettings:
        return self.portfolios.get(portfolio, self.defaults)


def load_settings(path: Path) -> Settings:
    """Every portfolio is checked, so that a slip is found at once and not in the month it first matters."""
    try:
        file = parse_options(_File, tomllib.loads(path.read_text("utf-8-sig")) if path.exists() else {})
        return Settings(
            parse_options(PortfolioSettings, file.defaults, "defaults"),
            {
                name: parse_options(PortfolioSettings, _over_defaults(own, file.defaults), f"portfolios.{name}")
                for name, own in file.portfolios.items()
            },
        )
    except UnicodeDecodeError:
        raise SettingsError(f"{path} is not UTF-8 text. Save it as UTF-8.") from None
    except (tomllib.TOMLDecodeError, SettingsError, OSError) as error:
        raise SettingsError(f"{path}: {error}") from None


def _over_defaults(own: dict[str, Any], defaults: dict[str, Any]) -> dict[str, Any]:
    """A portfolio's mappings and models add to the default ones; its other settings replace them."""
    tables = [key for key in own if isinstance(own[key], dict) and isinstance(defaults.get(key), dict)]
    return defaults | own | {key: defaults[key] | own[key] for key in tables}
