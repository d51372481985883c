"""The fitted amount effect, and the lives along it (Shocks Figures 7 and 8)."""

import numpy as np
import pandas as pd

from portmort_pipeline.dates import Flags
from portmort_pipeline.models.diagnostics.cells import TRANSFORMED_BANDS, transformed_bands
from portmort_pipeline.models.experience import Experience
from portmort_pipeline.models.fitting.fitted_model import FittedModel
from portmort_pipeline.models.terms.amount import amount_shape

_SIZE_BANDS = 40


def amount_effect(model: FittedModel) -> pd.DataFrame:
    """A row for each equal band of the transformed amount. `effect` is the addition to the Intercept at its middle."""
    experience = model.experience
    if not (model.solution.converged and model.terms.spec.amount and experience.amount is not None):
        return pd.DataFrame()
    ultimate, transform = model.parameters[model.terms.amount_part]
    band = transformed_bands(experience.amount, transform).first
    opens = np.arange(TRANSFORMED_BANDS) / TRANSFORMED_BANDS
    middles = opens + 0.5 / TRANSFORMED_BANDS
    lowest, typical = (tau / (1 - tau) * np.exp(-transform) for tau in (opens, middles))
    lives, deaths = np.array([experience.count(band == number) for number in range(TRANSFORMED_BANDS)]).T
    columns = {
        "transformed_amount": middles,
        "amount": typical,
        "amount_from": lowest,
        "lives": lives,
        "deaths": deaths,
    }
    columns["pension"] = np.bincount(
        band, np.nan_to_num(experience.amount) * _last_spells(experience), TRANSFORMED_BANDS
    )
    return pd.DataFrame(columns | {"effect": ultimate * amount_shape(typical, transform)})


def amount_sizes(experience: Experience) -> pd.DataFrame:
    """The histogram of amounts as they are. `amount` is the middle of each band."""
    amounts = np.empty(0) if experience.amount is None else experience.amount[_last_spells(experience)]
    if not (amounts > 0).any():
        return pd.DataFrame()
    width = float(f"{np.quantile(amounts[amounts > 0], 0.99) / _SIZE_BANDS:.1g}")
    lives = np.bincount(np.minimum(amounts[amounts >= 0] // width, _SIZE_BANDS - 1).astype(int), minlength=_SIZE_BANDS)
    return pd.DataFrame({"amount": (np.arange(_SIZE_BANDS) + 0.5) * width, "lives": lives})


def _last_spells(experience: Experience) -> Flags:
    return ~pd.Series(experience.life).duplicated(keep="last").to_numpy()
