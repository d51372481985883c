"""The sections of the report. Each yields its blocks, or raises NotApplicable with the reason in one line."""

from portmort_pipeline.report.sections import basis, delays, levels, models, nowcast, quality, risk_factors, series

SECTIONS = {
    "Data quality": quality.data_quality,
    "Mortality in time": series.hazard_series,
    "Reporting delays": delays.two_extracts,
    "The delay as estimated": delays.estimated_delay,
    "Backtest": delays.backtest,
    "Unreported deaths": nowcast.unreported_deaths,
    "Excess deaths": nowcast.excess_deaths,
    "Models": models.model_comparison,
    "Residuals": models.residuals,
    "Age": risk_factors.by_age,
    "Amount": risk_factors.by_amount,
    "Time level": levels.time_level,
    "Improvements": levels.improvements,
    "Actual against expected": basis.actual_expected,
    "Basis": basis.basis,
}
