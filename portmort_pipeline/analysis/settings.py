"""The settings of one portfolio."""

from typing import Annotated

from pydantic import Field, StringConstraints

from portmort_pipeline.checks.own_suite import SuiteFile
from portmort_pipeline.extracts.layout import Layout, Matching
from portmort_pipeline.extracts.validation import HistorySettings
from portmort_pipeline.models.hazard_series import LEAST_BANDWIDTH
from portmort_pipeline.monitoring.settings import MonitoringSettings
from portmort_pipeline.thresholds import DEFAULT_MAX_REJECT_RATE


class PortfolioSettings(Layout, HistorySettings, Matching, MonitoringSettings):
    bandwidth: float | None = Field(None, ge=LEAST_BANDWIDTH, le=5)
    max_reject_rate: float = Field(DEFAULT_MAX_REJECT_RATE, ge=0, le=1)
    expectations: SuiteFile | None = None
    currency: Annotated[str, StringConstraints(strip_whitespace=True, min_length=1, max_length=5)] | None = None
    overdue_days: int | None = Field(None, ge=0, exclude=True)  # changes no result, so it makes none stale

    @property
    def layout(self) -> Layout:
        """A factor that a model or a reference table names is kept, whether or not `factors` lists it."""
        in_models = [name for spec in self.models.values() for name in spec.grouping]
        in_tables = [name for choice in self.reference_tables.values() for name in choice.where]
        factors = dict.fromkeys([*self.factors, *in_models, *in_tables])
        kept = self.model_dump(include=set(Layout.model_fields))
        return Layout(
            **kept | {"date_in_names": self.date_in_names, "factors": [name for name in factors if name != "gender"]}
        )
