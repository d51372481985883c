"""The hazards of members on a percentage of a reference table."""

import numpy as np

from portmort_pipeline.basis.tables.reference_table import ReferenceTable
from portmort_pipeline.basis.valuation.survival import STEP_AGES, STEP_EDGES, STEPS_A_YEAR, Hazards
from portmort_pipeline.dates import Floats

PERIOD, COHORT = "period", "cohort"


def table_hazards(table: ReferenceTable, multiple: float, ages: Floats, year: float, projection: str) -> Hazards:
    """A period basis keeps the rates of `year`. On a cohort basis each age has those of the year it is reached."""
    rates = table.at(year) if projection == PERIOD else table
    log_hazards = np.log(np.maximum(multiple * np.diff(rates.cumulative_hazard(STEP_EDGES)) * STEPS_A_YEAR, 1e-300))
    if projection == PERIOD:
        return Hazards(log_hazards[None], np.zeros(len(ages)))
    log_multiples, cohorts = projected_by_cohort(table, year - ages)
    return Hazards(log_hazards + log_multiples, cohorts)


def projected_by_cohort(table: ReferenceTable, births: Floats) -> tuple[Floats, Floats]:
    """Cohorts × steps: the log of the projected hazard over the published one. And each member's place among them."""
    # These cohorts begin each of the table's years of age on 1 January, when a scale's rate changes.
    first = np.floor(births.min() + table.age_offset) - table.age_offset
    cohorts, ages = first + np.arange(int(births.max() - first) + 2), table.age_in_table(STEP_AGES)
    return table.log_multiple(ages, cohorts[:, None] + ages + table.age_offset), births - first
