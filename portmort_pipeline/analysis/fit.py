"""A fitted model, as a notebook gets it."""

from dataclasses import dataclass, field
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from portmort_pipeline.dates import as_date, day_number, decimal_year
from portmort_pipeline.errors import SettingsError, suggest
from portmort_pipeline.models.fitting.fitted_model import FittedModel
from portmort_pipeline.models.time_level import improvement_rate, time_level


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
        """The residuals by month, age, duration, amount and each factor."""
        return self._model.residuals

    @property
    def residual_tests(self) -> pd.DataFrame:
        return self._model.residual_tests

    def time_level(self, reference_date: date | str) -> pd.DataFrame:
        """Return the time spline on each day with its band, as a multiplier that is 1 at the reference date."""
        if not (self.converged and self._model.terms.time.spline):
            raise SettingsError(f"Model '{self.model}' has no fitted time spline. Try 'spline_auto'.")
        return time_level(self._model, day_number(as_date(reference_date)))

    def log_hazard(self, age: float, when: date | str | float, *, amount: float | None = None, **levels: str) -> float:
        """Return the log of the ultimate hazard: `log_hazard(70, "2019-10-01", gender="F")`. It has no delay."""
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
        """Return the yearly rate at which the hazard at this age fell between two dates (Shocks eq. 10)."""
        first, last = _year(start), _year(end)
        return improvement_rate(self.log_hazard(age, first, **life), self.log_hazard(age, last, **life), last - first)


def as_fit(model: FittedModel) -> Fit:
    summary: dict[str, Any] = model.summary | {"parameters": model.parameter_table}
    return Fit(**summary, correlations=model.correlations, _model=model)


def _year(when: date | str | float) -> float:
    return decimal_year(as_date(when)) if isinstance(when, date | str) else when
