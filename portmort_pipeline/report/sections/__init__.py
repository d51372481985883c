"""The sections of the report, in the order of these modules and then of their definitions."""

from portmort_pipeline.report.section import Section
from portmort_pipeline.report.sections import (
    basis,
    credibility,
    delays,
    levels,
    models,
    nowcast,
    quality,
    risk_factors,
    series,
)

_MODULES = (quality, series, delays, nowcast, models, risk_factors, levels, basis, credibility)
SECTIONS = {each.title: each for module in _MODULES for each in vars(module).values() if isinstance(each, Section)}
