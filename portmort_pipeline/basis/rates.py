"""The model as a table by age and gender, which is all that most valuation systems can take."""

import numpy as np
import pandas as pd

from portmort_pipeline.basis.annuities import annuity_factors
from portmort_pipeline.basis.members import UNFITTED
from portmort_pipeline.basis.model_points import ModelPoints
from portmort_pipeline.basis.tables.reference_table import EXACT_AGE
from portmort_pipeline.dates import Floats, decimal_years, to_dates

_YEARS_OF_AGE_MIXED = 5  # the standard deviation of the ages whose lives make up the mix at one age


def basis_rates(points: ModelPoints, reference_day: int, discount_rate: float) -> pd.DataFrame:
    """At each age the hazard is averaged over the lives in force of about that age, by lives or by amounts."""
    ages, steps = points.ages, round(1 / points.step)
    death_ages, frames = points.model.experience.at_death[0], []
    fitted = [each for each in points.genders if points.of_gender(each)[0].codes.get("gender") != UNFITTED]
    for gender in fitted or points.genders:
        for weighting in points.weightings:
            exact, over_step = (
                _mixed_hazard(points, gender, weighting, at, reference_day) for at in (ages, ages + points.step / 2)
            )
            expectancy, annuity = (
                np.concatenate(list(annuity_factors(over_step[::-1, None], points.step, rate)))[::-steps]
                for rate in (0, discount_rate)
            )
            columns = {"gender": gender, "weighting": weighting, "age": ages[::steps].astype(np.int64)}
            columns |= {"hazard": exact[::steps], "q": -np.expm1(-over_step.reshape(-1, steps).mean(axis=1))}
            frames.append(pd.DataFrame(columns | {"life_expectancy": expectancy, "annuity_factor": annuity}))
    rates = pd.concat(frames, ignore_index=True).dropna(subset="q")
    rates["extrapolated"] = ~rates["age"].between(np.floor(death_ages.min()), death_ages.max())
    return rates.assign(reference_date=to_dates([reference_day])[0], age_basis=EXACT_AGE)


def _mixed_hazard(points: ModelPoints, gender: str, weighting: str, ages: Floats, day: int) -> Floats:
    nearness = np.exp(-(((ages[:, None] - points.ages) / _YEARS_OF_AGE_MIXED) ** 2) / 2) + 1e-9
    total, weight = np.zeros(len(ages)), np.zeros(len(ages))
    for profile in points.of_gender(gender):
        hazards = np.array(list(points.hazards(profile, ages, points.model.parameters[:, None], decimal_years([day]))))
        mix = nearness @ profile.weights[weighting]
        total += (mix * hazards[:, :, 0]).sum(axis=1)
        weight += mix.sum(axis=1)
    return total / np.where(weight > 0, weight, np.nan)
