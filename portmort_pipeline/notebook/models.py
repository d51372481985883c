"""Fit one model."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from portmort_pipeline.dates import as_date, day_number, decimal_year
from portmort_pipeline.errors import SettingsError, suggest
from portmort_pipeline.extracts.lives.spells import Lives
from portmort_pipeline.models.fitting.fitted_model import FittedModel
from portmort_pipeline.models.fitting.fitter import Fitter
from portmort_pipeline.models.search.stepwise import search_terms
from portmort_pipeline.models.summaries.time_level import improvement_rate, time_level
from portmort_pipeline.models.terms.spec import BUILT_IN_MODELS, CHOSEN, ModelSpec
from portmort_pipeline.models.window import Window
from portmort_pipeline.monitoring.pension_increases import in_todays_money
from portmort_pipeline.options import parse_options
from portmort_pipeline.study.period import find_study


@dataclass(frozen=True)
class Fit:
    """Read `converged` and `note` before the numbers: the note names terms left out and parameters on a boundary."""

    model: str
    converged: bool
    note: str
    log_likelihood: float
    degrees_of_freedom: float
    aic: float
    bic: float
    lives: int
    deaths: int
    seconds: float
    dispersion: float
    delay_found: bool | None  # None for a model with no OBNR term
    parameters: pd.DataFrame = field(repr=False)
    correlations: pd.DataFrame = field(repr=False)
    _model: FittedModel = field(repr=False)

    @property
    def residuals(self) -> pd.DataFrame:
        """By month, age, duration, amount and each factor."""
        return self._model.residuals

    @property
    def residual_tests(self) -> pd.DataFrame:
        return self._model.residual_tests

    def time_level(self, reference_date: date | str) -> pd.DataFrame:
        """The time spline on each day with its band, as a multiplier that is 1 at the reference date."""
        if not (self.converged and self._model.terms.time.spline):
            raise SettingsError(f"Model '{self.model}' has no fitted time spline. Try 'spline_auto'.")
        return time_level(self._model, day_number(as_date(reference_date)))

    def log_hazard(self, age: float, when: date | str | float, *, amount: float | None = None, **levels: str) -> float:
        """The log of the ultimate hazard, with no reporting delay: `log_hazard(70, "2019-10-01", gender="F")`."""
        terms = self._model.terms
        if not self.converged:
            raise SettingsError(f"Model '{self.model}' did not converge, so it has no hazard. Try fewer terms.")
        if terms.spec.amount and amount is None:
            raise SettingsError(f"Model '{self.model}' has an amount term, so give the amount.")
        codes = {}
        for factor in terms.spec.factors:
            known = self._model.experience.factors[factor].present()
            if (level := levels.get(factor, "")) not in known:
                raise SettingsError(f"Give a level of {factor} that has deaths. {suggest(level, known)}")
            codes[factor] = np.array([known[level]])
        year = _year(when)
        if terms.time.spline and not terms.time.spline.covers(year):
            raise SettingsError("A time spline says nothing outside the period fitted. Give a date within it.")
        ages, years, amounts = (np.array([value], dtype=float) for value in (age, year, amount or 0))
        return float(terms.log_hazard(self._model.parameters, ages, years, codes, amounts)[0])

    def improvement(self, age: float, start: date | str | float, end: date | str | float, **life: Any) -> float:
        """The yearly rate at which the hazard at this age fell between two dates (Shocks eq. 10)."""
        first, last = _year(start), _year(end)
        return improvement_rate(self.log_hazard(age, first, **life), self.log_hazard(age, last, **life), last - first)


def fit(
    lives: Lives,
    model: str | None = None,
    *,
    start: date | str | None = None,
    end: date | str | None = None,
    ages: tuple[int, int] | None = None,
    hermite_ages: tuple[int, int] = (50, 110),
    revaluation_rate: float | None = None,
    widen_intervals: bool = False,
    baselines: Mapping[str, str] | None = None,
    **terms: Any,
) -> Fit:
    """Fit a built-in model by name, or one made of terms, or a built-in one with some terms changed.

        fit(lives, "obnr_gaussian")
        fit(lives, "chosen", baselines={"product": "Standard"})
        fit(lives, age="hermite2", factors=["gender"], trend=True, season=True, obnr="gaussian", obnr_by="gender")

    The terms and the other arguments are the settings of the same names. Time whose deaths are missing from the file
    is left out, unless `start` or `end` says otherwise, and the note says so.
    """
    if model is not None and model not in (names := [*BUILT_IN_MODELS, CHOSEN]):
        raise SettingsError(f"There is no built-in model '{model}'. {suggest(str(model), names)}")
    if baselines and model != CHOSEN:
        raise SettingsError("baselines is for the model 'chosen'. In another, list the baseline first in level_groups.")
    shared = {"hermite_ages": hermite_ages, "revaluation_rate": revaluation_rate, "widen_intervals": widen_intervals}
    window = parse_options(Window, {"start": start, "end": end, "ages": ages} | shared)
    study = find_study(lives)
    fitter = Fitter.of_study(in_todays_money(lives, study, window), study, window)
    search = search_terms(fitter, baselines or {}) if model == CHOSEN else None
    named = search.spec if search else BUILT_IN_MODELS[model] if model else ModelSpec()
    spec = parse_options(ModelSpec, named.model_dump() | terms)
    fitted = fitter.fit(model if model and not terms else "custom", spec)
    period = [study.describe(window)] if study.window(window) != window and not (spec.obnr and study.late) else []
    notes = [fitted.note, *(search.warnings if search else []), *period, *study.cautions(window, only_faults=True)]
    return as_fit(replace(fitted, note=" ".join(filter(None, notes))))


def as_fit(model: FittedModel) -> Fit:
    summary: dict[str, Any] = model.summary | {"parameters": model.parameter_table}
    return Fit(**summary, correlations=model.correlations, _model=model)


def _year(when: date | str | float) -> float:
    return decimal_year(as_date(when)) if isinstance(when, date | str) else when
