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
    """Years over which the hazard series is averaged. By default the first of 0.1, 0.25 and 0.5 that holds 60
    deaths."""
    max_reject_rate: float = Field(DEFAULT_MAX_REJECT_RATE, ge=0, le=1)
    """A greater share of bad records blocks the run."""
    expectations: SuiteFile | None = None
    """The file of a Great Expectations suite of your own."""
    currency: Annotated[str, StringConstraints(strip_whitespace=True, min_length=1, max_length=5)] | None = None
    """The sign or code that money is shown with, as `"£"` or `"CHF"`. By default the extract's."""
    overdue_days: int | None = Field(None, ge=0, exclude=True)  # changes no result, so it makes none stale
    """The age of the latest extract at which the next is overdue. By default the usual gap and 14 days. 0 is never."""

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
