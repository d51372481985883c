"""Checks on the fitted models."""

import pandas as pd

from portmort_pipeline.checks.evidence import Check, Evidence

FIT_CONVERGED = Check("fit_converged", "Every model reached its maximum likelihood.")


def fit_converged(models: pd.DataFrame) -> list[Evidence]:
    return [
        Evidence(
            FIT_CONVERGED,
            scores=[0.0 if converged else 1.0 for converged in models["converged"]],
            limit=0,
            findings=[f"{model} did not converge" for model in models["model"]],
            remedy="Such a model has no estimates and is never chosen. Try fewer terms, or an earlier 'start'.",
            all_clear=f"All {len(models)} models converged." if len(models) else "There were no models to fit.",
        )
    ]
