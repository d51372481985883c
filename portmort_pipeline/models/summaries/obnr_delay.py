"""The reporting delay that the OBNR models found, and how far it depends on the window."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd

from portmort_pipeline.dates import DAYS_IN_YEAR, day_number, decimal_year
from portmort_pipeline.errors import NotApplicable
from portmort_pipeline.extracts.lives.spells import Lives
from portmort_pipeline.models.fitting.fitted import Fit
from portmort_pipeline.models.fitting.fitter import Fitter
from portmort_pipeline.models.fitting.maximum_likelihood import DELAY_OR_TREND
from portmort_pipeline.models.terms.calendar import DECAY
from portmort_pipeline.models.terms.obnr import OBNR_FUNCTIONS
from portmort_pipeline.models.terms.spec import OBNR_MODELS, SEASONAL
from portmort_pipeline.models.window import Window

SETTLED_SHARE = 0.99
_YEARS_ADDED = (-1, 0, 1, 2, 3)


@dataclass(frozen=True)
class FittedDelay:
    function: str
    decay: float

    @property
    def median_days(self) -> float:
        return float(OBNR_FUNCTIONS[self.function].delay(0.5, self.decay)) * DAYS_IN_YEAR

    @property
    def unsettled_days(self) -> float:
        """Until nearly all deaths are reported. One extract cannot see a long thin tail, so that is cut short."""
        days = float(OBNR_FUNCTIONS[self.function].delay(SETTLED_SHARE, self.decay)) * DAYS_IN_YEAR
        return min(days, 10 * self.median_days)


def fit_delay(lives: Lives, window: Window) -> FittedDelay | None:
    return best_delay(Fitter(lives, window).fit_all(OBNR_MODELS))


def best_delay(fits: Sequence[Fit]) -> FittedDelay | None:
    """The delay of the OBNR model with the lowest AIC; None if the models agree that there is none."""
    converged = [fit for fit in fits if fit.converged]
    if not converged:
        raise NotApplicable("No OBNR model converged, so unreported deaths cannot be estimated.")
    found = [fit for fit in converged if fit.delay_found]
    best = min(converged, key=lambda fit: fit.aic)._inner.solution
    if DELAY_OR_TREND in best.boundaries.values():
        raise NotApplicable(
            "Deaths fall so steadily through the window that a reporting delay cannot be told from a trend, so "
            "unreported deaths cannot be estimated. Check for missing deaths, and the extract date."
        )
    if not found:
        return None
    best = min(found, key=lambda fit: fit.aic)._inner.solution
    return FittedDelay(str(best.terms.spec.obnr), float(best.by_name[DECAY]))


def decay_by_window(lives: Lives, window: Window, function: str, earliest: date = date.min) -> pd.DataFrame:
    """Delays Table 10: refit from starts a year later and up to three years earlier, but not before `earliest`."""
    start, end = window.dates(lives.extract_date)
    spec, first_entry = SEASONAL.changed(obnr=function), lives.spells["entry_date"].min().date()
    moved = {(pd.Timestamp(start) - pd.DateOffset(years=added)).date() for added in _YEARS_ADDED}
    frames = []
    for opens in sorted({max(day, earliest, first_entry) for day in moved}, reverse=True):
        if day_number(end) - day_number(opens) < DAYS_IN_YEAR:
            continue
        try:
            fit = Fitter(lives, window.model_copy(update={"start": opens})).fit(f"obnr_{function}", spec)
        except NotApplicable:
            continue
        decay = fit.parameters.set_index("parameter").loc[DECAY]
        correlations = fit.correlations[DECAY].drop(DECAY) if DECAY in fit.correlations else pd.Series({None: np.nan})
        row = {"model": fit.model, "start": pd.Timestamp(opens), "years": decimal_year(end) - decimal_year(opens)}
        row |= {"estimate": decay["estimate"], "std_error": decay["std_error"], "note": decay["note"]}
        frames.append(pd.DataFrame(row | {"parameter": correlations.index, "correlation": correlations.to_numpy()}))
    return pd.concat(frames, ignore_index=True) if frames else pd.DataFrame()
