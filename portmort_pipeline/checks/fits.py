"""Checks on the fitted models."""

import numpy as np
import pandas as pd

from portmort_pipeline.checks.check import Evidence, Examination, check
from portmort_pipeline.errors import NotApplicable
from portmort_pipeline.findings import (
    Figure,
    Owner,
    doubt_on,
)
from portmort_pipeline.models.search.stepwise import SELECTION
from portmort_pipeline.thresholds import RARE


@check(
    "ExpectModelsToConverge",
    asset="model_comparison",
    observes="the models that did not converge",
    meaning="Some models could not be fitted.",
    owner=Owner.NOBODY,
    is_of_the_data=False,
)
def fit_converged(models: pd.DataFrame) -> Examination:
    """Every model reached its maximum likelihood."""
    if models.empty:
        raise NotApplicable("there were no models to fit")
    return (~models["converged"]).sum(), [
        Evidence(
            scores=[0.0 if converged else 1.0 for converged in models["converged"]],
            limit=0,
            findings=[f"{model} did not converge" for model in models["model"]],
            remedy="Such a model has no estimates and is never chosen. Try fewer terms, or an earlier 'start'.",
            all_clear=f"All {len(models)} models converged.",
            doubt=doubt_on([Figure.MODELS]),
        )
    ]


@check(
    "ExpectNoSelectionEffect",
    asset="chosen_fit",
    observes="minus log10 of the p-value of a selection term",
    meaning="New pensioners die at a different rate from the others.",
    owner=Owner.NOBODY,
    is_of_the_data=False,
)
def selection_effect(factor_search: pd.DataFrame) -> Examination:
    """Lives whose pensions have just begun die at the same rate as the others."""
    row = next((row for row in factor_search.to_dict("records") if row["term"] == SELECTION), None)
    if row is None or pd.isna(row["p_value"]):
        raise NotApplicable("the deaths, or the pensions that began in the study, are too few")
    score = float(-np.log10(max(row["p_value"], 1e-300)))
    remedy = (
        "Rates by age alone misprice a new annuitant. `portmort value` allows for selection, "
        "given each member's date of commencement."
    )
    return score, [Evidence([score], RARE, [row["detail"]], remedy)]
