"""B-splines in age alone, compared by the spacing of their knots (Shocks eq. 11, Figures 19 and 20).

With no other term the likelihood depends only on the time lived at each age, so no pass over the lives is needed.
"""

import numpy as np
import pandas as pd

from portmort_pipeline.dates import Floats
from portmort_pipeline.errors import NotApplicable
from portmort_pipeline.models.experience import Experience
from portmort_pipeline.models.terms.age_splines import AgeBasis
from portmort_pipeline.statistics.criteria import information_criteria
from portmort_pipeline.statistics.poisson import poisson_regression

KNOT_SPACINGS = (2, 3, 4, 5, 6, 8, 10, 12, 15, 20, 25, 30)
_CELLS_A_YEAR = 24


def compare_age_splines(experience: Experience) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A row for each spacing; and the crude hazard at each age, beside the curves that the AIC and the BIC choose."""
    if experience.birth is None:
        raise NotApplicable("Splines in age need dates of birth.")
    entry, exit_ = (
        experience.years[days - experience.first_day] - experience.birth for days in (experience.entry, experience.exit)
    )
    whole_ages = np.arange(np.floor(entry.min()), np.floor(exit_.max()) + 1)
    edges = whole_ages[0] + np.arange(len(whole_ages) * _CELLS_A_YEAR + 1) / _CELLS_A_YEAR
    exposure = years_lived(entry, exit_, edges)
    death_ages, middles = exit_[experience.died], (edges[:-1] + edges[1:]) / 2
    deaths = np.histogram(death_ages, edges)[0]
    crude = len(death_ages) / exposure.sum()
    lives = experience.lives_and_deaths[0]

    rows, curves = [], []
    for spacing in KNOT_SPACINGS:
        basis = AgeBasis.over(death_ages, spacing)
        fit = poisson_regression(basis.at(middles), deaths, np.maximum(exposure, 1e-9) * crude)
        at_deaths = basis.sum_at(death_ages) @ fit.coefficients + len(death_ages) * np.log(crude)
        log_likelihood, count = at_deaths - fit.fitted.sum(), len(fit.coefficients)
        rows.append((spacing, count, log_likelihood, *information_criteria(log_likelihood, count, lives)))
        curves.append(crude * np.exp(basis.at(whole_ages + 0.5) @ fit.coefficients))
    spacings = pd.DataFrame(rows, columns=["knot_spacing", "parameters", "log_likelihood", "aic", "bic"])

    yearly = {
        name: each.reshape(-1, _CELLS_A_YEAR).sum(axis=1) for name, each in (("deaths", deaths), ("exposure", exposure))
    }
    hazards = pd.DataFrame({"age": whole_ages.astype(np.int64)} | yearly)
    hazards["crude_hazard"] = hazards["deaths"] / hazards["exposure"]
    for criterion in ("aic", "bic"):
        hazards[f"hazard_by_{criterion}"] = curves[int(spacings[criterion].argmin())]
    return spacings, hazards[hazards["exposure"] > 1e-6].reset_index(drop=True)


def years_lived(entry_ages: Floats, exit_ages: Floats, edges: Floats) -> Floats:
    """Between each edge and the next. The edges must span the ages."""
    return np.diff(_years_beyond(entry_ages, edges) - _years_beyond(exit_ages, edges)).clip(0)


def _years_beyond(ages: Floats, edges: Floats) -> Floats:
    """For each edge, the sum of its excess over each of the ages below it."""
    cell = np.searchsorted(edges, ages)
    count, total = (np.cumsum(np.bincount(cell, weights, len(edges))) for weights in (None, ages))
    return count * edges - total
