"""Checks on the fitted models."""

import pandas as pd

from portmort_pipeline.cautions import Figure
from portmort_pipeline.checks.evidence import Check, Evidence, not_tested

FIT_CONVERGED = Check(
    "fit_converged",
    "Every model reached its maximum likelihood.",
    frozenset({Figure.MODELS}),
    "Some models did not converge.",
)


def fit_converged(models: pd.DataFrame) -> list[Evidence]:
    if models.empty:
        return not_tested(FIT_CONVERGED, "there were no models to fit")
    return [
        Evidence(
            FIT_CONVERGED,
            scores=[0.0 if converged else 1.0 for converged in models["converged"]],
            limit=0,
            findings=[f"{model} did not converge" for model in models["model"]],
            remedy="Such a model has no estimates and is never chosen. Try fewer terms, or an earlier 'start'.",
            all_clear=f"All {len(models)} models converged.",
        )
    ]
