"""Checks on the fitted models."""

import pandas as pd

from portmort_pipeline.cautions import Figure
from portmort_pipeline.checks.check import Evidence, Examination, check
from portmort_pipeline.errors import NotApplicable


@check(
    "ExpectModelsToConverge",
    asset="model_comparison",
    observes="the models that did not converge",
    bears_on=frozenset({Figure.MODELS}),
    mark="Some models did not converge.",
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
        )
    ]
