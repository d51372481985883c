"""A made-up reference table, of which a simulated portfolio's mortality is a known percentage."""

import numpy as np
import pandas as pd

from portmort_pipeline.dates import decimal_year
from portmort_pipeline.simulation.scenario import Scenario

_AGES, _STEPS = np.arange(50, 120), (np.arange(12) + 0.5) / 12


def simulated_table(scenario: Scenario, gender: str, base_year: float, percentage: float) -> pd.Series:
    """q by age, for the year from `base_year`. It leaves out the effects of amount, factors, trend and selection."""
    t = np.minimum((_AGES[:, None] + _STEPS - 50) / 60, 1)
    old, female = t**2 * (3 - 2 * t), gender == "F"
    young, oldest = scenario.intercept + scenario.female * female, scenario.oldest + scenario.female_oldest * female
    level = np.i0(scenario.season_amplitude) * (1 - scenario.improvement) ** (
        base_year + 0.5 - decimal_year(scenario.start)
    )
    hazards = level * np.exp(young * (1 - old) + oldest * old).mean(axis=1) * 100 / percentage
    return pd.Series(-np.expm1(-hazards), _AGES)
