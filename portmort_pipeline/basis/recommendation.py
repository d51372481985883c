"""Whether to rely on the portfolio's own model or on the scaled table, in one sentence."""

import numpy as np
import pandas as pd

from portmort_pipeline.basis.tables.groups import EVERYONE
from portmort_pipeline.basis.valuation.bases import CREDIBILITY, MODEL
from portmort_pipeline.thresholds import CLOSE_RESERVE, FULL_CREDIBILITY_DEATHS


def recommend(deaths: int, model: pd.Series | None, scaled: pd.Series | None) -> tuple[str | None, str]:
    """The basis and the sentence, from the reserve on each with its range. One that is not to be had is None."""
    needed = f"the {FULL_CREDIBILITY_DEATHS:,.0f} needed for full credibility"
    if deaths < FULL_CREDIBILITY_DEATHS:
        why = f"its {deaths:,} deaths are fewer than {needed}"
    elif model is None:
        why = "the model gives no credible rates at every age"
    elif scaled is not None and _margin(model) > max(CLOSE_RESERVE, _margin(scaled)):
        why = f"the model gives the reserve only to within {_margin(model):.0%}"
    else:
        return MODEL, (
            f"Rely on the portfolio's own model, as its {deaths:,} deaths are more than {needed}, and it gives the "
            f"reserve to within {_margin(model):.1%}."
        )
    if scaled is None:
        return None, (
            f"Do not rely on the portfolio's own model alone, as {why}: a scaled table is safer, and needs "
            "reference_tables that suit all its lives."
        )
    return CREDIBILITY, f"Rely on the scaled table and not on the portfolio's own model, as {why}."


def leading_reserve(valuations: pd.DataFrame) -> pd.Series | None:
    """The row that `portmort value` would give: on the recommended basis, or else the model, in its main projection."""
    whole = valuations[valuations["group"] == EVERYONE].dropna(subset="reserve")
    basis = next(iter(whole["basis"][whole["recommended"].astype(bool)]), MODEL)
    rows = whole[whole["basis"] == basis]
    return rows.iloc[0 if basis == MODEL else -1] if len(rows) else None


def _margin(reserve: pd.Series) -> float:
    return float(
        np.fmax(reserve["high"] - reserve["reserve"], reserve["reserve"] - reserve["low"]) / reserve["reserve"]
    )
