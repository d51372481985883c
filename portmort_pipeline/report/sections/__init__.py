"""The sections of the report: by their part, then in the order of these modules, and then of their definitions."""

from portmort_pipeline.report.blocks import Part, Section
from portmort_pipeline.report.sections import basis, delays, levels, models, nowcast, quality, valuation

_MODULES = (valuation, nowcast, basis, quality, delays, models, levels)
_DEFINED = [each for module in _MODULES for each in vars(module).values() if isinstance(each, Section)]
SECTIONS = {each.title: each for part in Part for each in _DEFINED if each.part == part}
