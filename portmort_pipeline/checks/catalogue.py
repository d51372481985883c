"""Every check, in the order of these modules and then of their definitions."""

from portmort_pipeline.checks import (
    alarms,
    amounts,
    completeness,
    continuity,
    death_dates,
    fits,
    in_force,
    own_suite,
    people,
    records,
    seasonality,
    succession,
)
from portmort_pipeline.checks.check import Check

_MODULES = (
    records,
    succession,
    own_suite,
    people,
    death_dates,
    completeness,
    seasonality,
    in_force,
    continuity,
    amounts,
    fits,
    alarms,
)
CHECKS = {each.name: each for module in _MODULES for each in vars(module).values() if isinstance(each, Check)}
