"""Set fitted models side by side, and choose among them."""

from collections.abc import Sequence
from dataclasses import fields

import pandas as pd

from portmort_pipeline.models.fitting.fitted import Fit


def fit_tables(fits: Sequence[Fit]) -> dict[str, pd.DataFrame]:
    """The summaries, parameters, correlations and residuals of several fits, each in one long table."""
    return {
        "fits": fit_summaries(fits),
        "parameters": pd.concat([fit.parameters.assign(model=fit.model) for fit in fits]),
        "correlations": pd.concat([_pairs(fit.correlations).assign(model=fit.model) for fit in fits]),
        "residuals": pd.concat([fit.residuals.assign(model=fit.model) for fit in fits]),
        "residual_tests": pd.concat([fit.residual_tests.assign(model=fit.model) for fit in fits]),
    }


def fit_summaries(fits: Sequence[Fit]) -> pd.DataFrame:
    return pd.DataFrame([_summary(fit) for fit in fits])


def compare_models(fits: pd.DataFrame, apart: Sequence[str] = ()) -> pd.DataFrame:
    """Mark the best model: the lowest BIC among those that converged on all of the lives, and are not `apart`.

    An OBNR model that found no delay is only a simpler model under another name, and is passed over.
    """
    together = ~fits["model"].isin(apart)
    comparable = together & fits["converged"] & (fits["lives"] == fits["lives"][together].max())
    eligible = comparable & fits["delay_found"].astype("boolean").fillna(True)
    models = fits.assign(best=False)
    for criterion in ("aic", "bic"):
        models[f"delta_{criterion}"] = fits[criterion].where(comparable) - fits[criterion][eligible].min()
    if eligible.any():
        models.loc[fits["bic"][eligible].idxmin(), "best"] = True
    return models


def _summary(fit: Fit) -> dict[str, object]:
    plain = [each.name for each in fields(fit) if each.repr]
    return {name: getattr(fit, name) for name in plain} | {"parameters": len(fit.parameters)}


def _pairs(square: pd.DataFrame) -> pd.DataFrame:
    return (
        square.rename_axis(index="parameter")
        .reset_index()
        .melt("parameter", var_name="other_parameter", value_name="correlation")
    )
