"""Every check, in the order of these modules and then of their definitions."""

from portmort_pipeline.checks import completeness, estimates, own_suite, records, series, succession
from portmort_pipeline.checks.check import Check

_MODULES = (records, succession, own_suite, series, completeness, estimates)
CHECKS = {each.name: each for module in _MODULES for each in vars(module).values() if isinstance(each, Check)}
