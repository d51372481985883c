"""The assets whose tables make up an extract's results."""

from portmort_pipeline.assets.basis import adjusted_time_level, mortality_basis, time_levels
from portmort_pipeline.assets.extracts import deduplicated_lives, raw_extract, validated_policies
from portmort_pipeline.assets.history import nowcast_backtest, reporting_history
from portmort_pipeline.assets.models import (
    age_spline_fits,
    amount_fit,
    custom_fits,
    model_comparison,
    obnr_fits,
    stepwise_fits,
    time_spline_fits,
)
from portmort_pipeline.assets.monitoring import delay_analysis, nelson_aalen_series
from portmort_pipeline.assets.nowcast import excess_deaths, obnr_adjusted_hazards

ANALYSES = [
    raw_extract,
    validated_policies,
    deduplicated_lives,
    nelson_aalen_series,
    delay_analysis,
    reporting_history,
    nowcast_backtest,
    stepwise_fits,
    obnr_fits,
    amount_fit,
    time_spline_fits,
    age_spline_fits,
    custom_fits,
    model_comparison,
    time_levels,
    adjusted_time_level,
    mortality_basis,
    obnr_adjusted_hazards,
    excess_deaths,
]
