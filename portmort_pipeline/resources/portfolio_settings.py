"""The settings of one portfolio."""

from pydantic import Field, field_validator

from portmort_pipeline.extracts.layout import Layout
from portmort_pipeline.models.experience import Window
from portmort_pipeline.models.spec import BUILT_IN_MODELS, ModelSpec
from portmort_pipeline.monitoring.hazard_series import DEFAULT_BANDWIDTH, LEAST_BANDWIDTH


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
