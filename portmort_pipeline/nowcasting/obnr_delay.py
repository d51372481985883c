"""The reporting delay that the OBNR models found, and how far it depends on the window."""

from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd

from portmort_pipeline.dates import DAYS_IN_YEAR, Floats, day_number, decimal_year
from portmort_pipeline.errors import NotApplicable
from portmort_pipeline.findings import (
    Finding,
)
from portmort_pipeline.models.fitting.fitter import Fitter
from portmort_pipeline.models.fitting.maximum_likelihood import DELAY_OR_TREND
from portmort_pipeline.models.sample import Sample
from portmort_pipeline.models.terms.calendar import DECAY
from portmort_pipeline.models.terms.obnr import OBNR_FUNCTIONS
from portmort_pipeline.models.terms.spec import OBNR_MODELS, SEASONAL

_YEARS_ADDED = (-1, 0, 1, 2, 3)


@dataclass(frozen=True)
class FittedDelay:
    function: str
    decay: float

    def days_until(self, share: float) -> float:
        return float(OBNR_FUNCTIONS[self.function].delay(share, self.decay)) * DAYS_IN_YEAR

    def reported_share(self, years_before: Floats) -> Floats:
        return OBNR_FUNCTIONS[self.function].reported_share(years_before, self.decay)


def best_obnr_delay(fitter: Fitter) -> FittedDelay | None:
    """Return the delay of the OBNR model with the lowest AIC; None if the models agree that there is none.

    The delay shows only in the last months, so these fits run to the extract date whatever `end` says.
    """
    converged = [
        each for each in fitter.over(fitter.sample.window.to_extract_date()).fit_all(OBNR_MODELS) if each.converged
    ]
    if not converged:
        raise _no_delay("No OBNR model converged", "No pattern of reporting could be found")
    found = [each for each in converged if each.solution.delay_found]
    best = min(converged, key=lambda each: each.summary["aic"]).solution
    if DELAY_OR_TREND in best.boundaries.values():
        raise _no_delay(
            "Deaths fall so steadily through the window that a reporting delay cannot be told from a trend",
            "Deaths fall so steadily that late reporting cannot be told from a trend",
            "Check for missing deaths, and the extract date.",
        )
    if not found:
        return None
    best = min(found, key=lambda each: each.summary["aic"]).solution
    return FittedDelay(str(best.terms.spec.obnr), float(best.by_name[DECAY]))


def _no_delay(for_actuary: str, for_trustees: str, advice: str = "") -> NotApplicable:
    ending = ", so unreported deaths cannot be estimated."
    return NotApplicable(Finding("no_delay_fitted", for_actuary + ending, for_trustees + ending, advice=advice))


def decay_by_window(fitter: Fitter, function: str, earliest: date = date.min) -> pd.DataFrame:
    """Refit from starts a year later and up to three years earlier, but not before `earliest` (Delays Table 10)."""
    lives, window = fitter.sample.lives, fitter.sample.window.to_extract_date()
    start, end = window.dates(lives.extract_date)
    spec, first_entry = SEASONAL.changed(obnr=function), lives.spells["entry_date"].min().date()
    moved = {(pd.Timestamp(start) - pd.DateOffset(years=added)).date() for added in _YEARS_ADDED}
    frames = []
    for opens in sorted({max(day, earliest, first_entry) for day in moved}, reverse=True):
        if day_number(end) - day_number(opens) < DAYS_IN_YEAR:
            continue
        try:
            # The other windows are not kept, as each holds arrays as large as the portfolio.
            own = (
                fitter.over(window)
                if opens == start
                else Fitter(Sample(lives, window.model_copy(update={"start": opens})))
            )
            fit = own.fit(f"obnr_{function}", spec)
        except NotApplicable:
            continue
        decay = fit.parameter_table.set_index("parameter").loc[DECAY]
        correlations = fit.correlations[DECAY].drop(DECAY) if DECAY in fit.correlations else pd.Series({None: np.nan})
        row = {"model": fit.name, "start": pd.Timestamp(opens), "years": decimal_year(end) - decimal_year(opens)}
        row |= {"estimate": decay["estimate"], "std_error": decay["std_error"], "note": decay["note"]}
        frames.append(pd.DataFrame(row | {"parameter": correlations.index, "correlation": correlations.to_numpy()}))
    return pd.concat(frames, ignore_index=True) if frames else pd.DataFrame()
