"""The sections of the report: by their part, then in the order of these modules, and then of their definitions."""

from portmort_pipeline.report.section import Part, Section
from portmort_pipeline.report.sections import (
    actual_expected,
    basis,
    changes,
    credibility,
    delays,
    levels,
    models,
    nowcast,
    quality,
    risk_factors,
    series,
)

_MODULES = (
    nowcast,
    actual_expected,
    credibility,
    basis,
    changes,
    quality,
    delays,
    models,
    risk_factors,
    levels,
    series,
)
_DEFINED = [each for module in _MODULES for each in vars(module).values() if isinstance(each, Section)]
SECTIONS = {each.title: each for part in Part for each in _DEFINED if each.part == part}
