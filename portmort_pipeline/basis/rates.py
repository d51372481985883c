"""A basis as a table by age alone, which is all that most valuation systems can take."""

from dataclasses import replace

import numpy as np
import pandas as pd

from portmort_pipeline.basis.bases import ValuationBasis
from portmort_pipeline.basis.effects import AGE, AMOUNT, SELECTION, TABLE_GROUP, Effects, Term
from portmort_pipeline.dates import Floats
from portmort_pipeline.valuation.engine import VALUE_COLUMNS
from portmort_pipeline.valuation.steps import LAST_AGE, STEP_AGES

_YEARS_OF_AGE_MIXED = 5  # the standard deviation of the ages whose lives make up the mix at one age


def averaged(basis: ValuationBasis, points: pd.DataFrame, weights: pd.Series) -> ValuationBasis:
    """Return the basis whose ultimate hazard at each age is the mean over the members of about that age."""
    hazards = basis.estimate.hazards(points)
    ages, effects = hazards.ages.clip(0, LAST_AGE - 1).astype(np.int64), hazards.effects[0]
    nearness = np.exp(-(((STEP_AGES[:, None] - np.arange(LAST_AGE) - 0.5) / _YEARS_OF_AGE_MIXED) ** 2) / 2) + 1e-9

    def by_age(values: Floats | float) -> Floats:
        return nearness @ np.bincount(ages, (weights.to_numpy() + 1e-9) * values, LAST_AGE)

    fades, ends = hazards.fades, range(2)
    mean = sum(fades[a] * by_age(effects[:, a]) for a in ends) / by_age(1)
    square = sum(fades[a] * fades[b] * by_age(effects[:, a] * effects[:, b]) for a in ends for b in ends) / by_age(1)
    log_hazards = hazards.by_age + mean + (square - mean**2) / 2  # as for the mean of a lognormal
    return replace(basis, effects=Effects(basis.effects.day, {AGE: Term.curve(STEP_AGES, log_hazards)}))


def rates_by_age(basis: ValuationBasis, table_group: str, youngest: float) -> pd.DataFrame:
    """Return q, life expectancy and the annuity factor at each exact age, on a basis that depends on age alone."""
    ages = np.arange(int(np.clip(youngest, 0, LAST_AGE - 2)), LAST_AGE)
    values = basis.estimate.values(pd.DataFrame({AGE: ages, AMOUNT: np.nan, SELECTION: 0, TABLE_GROUP: table_group}))
    return pd.DataFrame({"age": ages} | {name: getattr(values, name)[0] for name in VALUE_COLUMNS})
