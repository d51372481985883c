"""Set fitted models side by side, and choose among them."""

from collections.abc import Sequence

import pandas as pd

from portmort_pipeline.models.fitting.fitted_model import FittedModel


def fit_tables(models: Sequence[FittedModel]) -> dict[str, pd.DataFrame]:
    """The summaries, parameters, correlations and residuals of several fits, each in one long table."""
    return {
        "fits": fit_summaries(models),
        "parameters": pd.concat([each.parameter_table.assign(model=each.name) for each in models]),
        "correlations": pd.concat([_pairs(each.correlations).assign(model=each.name) for each in models]),
        "residuals": pd.concat([each.residuals.assign(model=each.name) for each in models]),
        "residual_tests": pd.concat([each.residual_tests.assign(model=each.name) for each in models]),
    }


def fit_summaries(models: Sequence[FittedModel]) -> pd.DataFrame:
    return pd.DataFrame([each.summary for each in models])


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
        models.loc[fits["bic"][eligible].round(3).idxmin(), "best"] = True  # of equals, the first
    return models


def _pairs(square: pd.DataFrame) -> pd.DataFrame:
    return (
        square.rename_axis(index="parameter")
        .reset_index()
        .melt("parameter", var_name="other_parameter", value_name="correlation")
    )
