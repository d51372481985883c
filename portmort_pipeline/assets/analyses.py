"""The steps whose tables make up an extract's results, in the order in which their rows are published."""

from portmort_pipeline.assets import basis, delays, extracts, models, monitoring, nowcast

ANALYSES = [
    extracts.raw_extract,
    extracts.validated_policies,
    extracts.deduplicated_lives,
    monitoring.nelson_aalen_series,
    delays.delay_analysis,
    delays.reporting_history,
    nowcast.nowcast_backtest,
    models.stepwise_fits,
    models.obnr_fits,
    models.amount_fit,
    models.time_spline_fits,
    models.age_spline_fits,
    models.custom_fits,
    models.chosen_fit,
    models.model_comparison,
    delays.delay_estimate,
    monitoring.normal_deaths,
    basis.time_levels,
    basis.adjusted_time_level,
    basis.mortality_basis,
    nowcast.obnr_adjusted_hazards,
    basis.scaled_table,
    nowcast.excess_deaths,
]
