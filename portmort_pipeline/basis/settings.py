"""The settings that decide the models and the basis."""

from typing import Literal, Self

from pydantic import Field, NonNegativeInt, field_validator, model_validator

from portmort_pipeline.basis.tables.reference_table import ReferenceTable, TableChoice
from portmort_pipeline.errors import suggest
from portmort_pipeline.models.terms.spec import BUILT_IN_MODELS, HISTORY_SPLINE, ModelSpec
from portmort_pipeline.models.window import Window, YearlyRate
from portmort_pipeline.options import Date

EVERYONE = "all"


class BasisSettings(Window):
    models: dict[str, ModelSpec] = Field(default_factory=dict)
    basis_model: str | None = None
    reference_date: Date | None = None
    reference_tables: dict[Literal["M", "F", "all"], TableChoice] = Field(default_factory=dict)
    discount_rate: YearlyRate = 0
    seed: NonNegativeInt = 0

    @field_validator("models")
    @classmethod
    def _names_are_free(cls, models: dict[str, ModelSpec]) -> dict[str, ModelSpec]:
        if taken := [name for name in models if name in (*BUILT_IN_MODELS, HISTORY_SPLINE)]:
            raise ValueError(f"'{taken[0]}' is the name of a built-in model. Give yours another")
        return models

    @model_validator(mode="after")
    def _basis_model_exists(self) -> Self:
        if self.basis_model is not None and self.basis_model not in self.every_model:
            hint = suggest(self.basis_model, self.every_model)
            raise ValueError(f"basis_model names '{self.basis_model}', which is not a model. {hint}")
        return self

    @property
    def every_model(self) -> dict[str, ModelSpec]:
        return BUILT_IN_MODELS | self.models

    def reference_table(self, gender: str) -> ReferenceTable | None:
        choices = {str(key): choice for key, choice in self.reference_tables.items()}
        choice = choices.get(gender, choices.get(EVERYONE))
        return choice.loaded if choice else None
