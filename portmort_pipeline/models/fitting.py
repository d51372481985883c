"""Fit models to one body of experience."""

from collections.abc import Mapping
from datetime import date
from time import perf_counter
from typing import Any

import numpy as np
import pandas as pd

from portmort_pipeline.errors import SettingsError, suggest
from portmort_pipeline.extracts.deduplication import Lives
from portmort_pipeline.models.experience import Experience, Window, observe
from portmort_pipeline.models.fitted import Fit, information_criteria
from portmort_pipeline.models.reporting import report_parameters
from portmort_pipeline.models.residuals import monthly_residuals
from portmort_pipeline.models.solver import Solution, solve
from portmort_pipeline.models.spec import BUILT_IN_MODELS, ModelSpec
from portmort_pipeline.models.terms import Terms
from portmort_pipeline.models.threads import single_threaded_blas
from portmort_pipeline.options import parse_options

MOST_DELAY_LEVELS = 12


def fit(
    lives: Lives,
    model: str | None = None,
    *,
    start: date | str | None = None,
    end: date | str | None = None,
    ages: tuple[int, int] | None = None,
    hermite_ages: tuple[int, int] = (50, 110),
    **terms: Any,
) -> Fit:
    """Fit a built-in model by name, or one made of terms, or a built-in one with some terms changed.

        fit(lives, "obnr_gaussian")
        fit(lives, age="hermite2", factors=["gender"], trend=True, season=True, obnr="gaussian", obnr_by="gender")

    The terms and the other arguments are the settings of the same names.
    """
    if model is not None and model not in BUILT_IN_MODELS:
        raise SettingsError(f"There is no built-in model '{model}'. {suggest(str(model), BUILT_IN_MODELS)}")
    spec = parse_options(ModelSpec, (BUILT_IN_MODELS[model].model_dump() if model else {}) | terms)
    window = parse_options(Window, {"start": start, "end": end, "ages": ages, "hermite_ages": hermite_ages})
    return Fitter(lives, window).fit(model if model and not terms else "custom", spec)


class Fitter:
    """Remembers its solutions, so that each model can start from a simpler one."""

    def __init__(self, lives: Lives, window: Window) -> None:
        self.experience = observe(lives, window)
        self._solutions: dict[tuple[ModelSpec, int], Solution] = {}

    def fit_all(self, specs: Mapping[str, ModelSpec]) -> list[Fit]:
        return [self.fit(name, spec) for name, spec in specs.items()]

    def fit(self, name: str, spec: ModelSpec) -> Fit:
        began = perf_counter()
        spec, notes = self._supported(spec)
        whole = self.experience
        if spec.amount and whole.amount is not None and (unknown := np.isnan(whole.amount)).any():
            notes.append(f"Leaves out {whole.count(unknown)[0]:,} lives with no amount.")
            whole = whole.only(~unknown)
        fitted_to = _without_deathless_levels(whole, spec, notes)
        with single_threaded_blas():
            solution = self._solve(fitted_to, spec)

        parameters, correlations = report_parameters(solution, fitted_to, whole)
        evaluation, (lives, deaths) = solution.optimum.evaluation, whole.count()
        aic, bic = information_criteria(evaluation.value, len(parameters), lives)
        return Fit(
            model=name,
            converged=solution.converged,
            note=" ".join([*notes, *_parameter_notes(solution, parameters)]),
            log_likelihood=float(evaluation.value),
            aic=float(aic),
            bic=float(bic),
            lives=lives,
            deaths=deaths,
            delay_found=(solution.converged and solution.delay_found) if spec.obnr else None,
            parameters=parameters,
            correlations=correlations,
            residuals=monthly_residuals(
                fitted_to.first_day, fitted_to.deaths_by_day(), evaluation.expected.sum(axis=0)
            ),
            _solution=solution,
            _levels={factor: fitted_to.factors[factor].present() for factor in spec.factors},
            seconds=perf_counter() - began,
        )

    def _solve(self, experience: Experience, spec: ModelSpec) -> Solution:
        key = spec, hash(experience.life.tobytes())
        if key not in self._solutions:
            simpler = spec.simpler()
            start = self._solve(experience, simpler) if simpler else self._best_within(spec, key[1])
            self._solutions[key] = solve(experience, Terms.of(spec, experience), start)
        return self._solutions[key]

    def _best_within(self, spec: ModelSpec, lives: int) -> Solution | None:
        within = [
            solution
            for (other, other_lives), solution in self._solutions.items()
            if other_lives == lives and solution.converged and other.is_within(spec)
        ]
        return max(within, key=lambda solution: solution.optimum.evaluation.value, default=None)

    def _supported(self, spec: ModelSpec) -> tuple[ModelSpec, list[str]]:
        """The model less the terms for which the extract has no column."""
        experience, notes = self.experience, []
        if spec.age != "none" and experience.birth is None:
            spec = spec.changed(age="none")
            notes.append("No age term: the extract has no date_of_birth.")
        for name in spec.grouping:
            if name not in experience.factors:
                kept = tuple(factor for factor in spec.factors if factor != name)
                spec = spec.changed(factors=kept, obnr_by=None if spec.obnr_by == name else spec.obnr_by)
                notes.append(f"No {name} term: the extract has no {name}.")
        if spec.amount and (experience.amount is None or not (experience.amount[experience.died] > 0).any()):
            spec = spec.changed(amount=False)
            notes.append("No amount term: the extract has no amount for any death.")
        if spec.obnr_by and (levels := len(experience.factors[spec.obnr_by].levels)) > MOST_DELAY_LEVELS:
            raise SettingsError(f"obnr_by takes up to {MOST_DELAY_LEVELS} levels, and {spec.obnr_by} has {levels}.")
        if spec.obnr and (gap := experience.extract_day - experience.last_day) > 1:
            notes.append(f"The experience ends {gap:,} days before the extract, so a shorter delay cannot be seen.")
        return spec, notes


def _without_deathless_levels(experience: Experience, spec: ModelSpec, notes: list[str]) -> Experience:
    """Such a level's hazard is estimated as zero, at which its lives add nothing to the likelihood."""
    keep = np.ones(len(experience.died), dtype=bool)
    for name in spec.factors:
        factor = experience.factors[name]
        has_deaths = np.bincount(factor.codes[experience.died], minlength=len(factor.levels)) > 0
        keep &= has_deaths[factor.codes]
        if not has_deaths[0]:
            notes.append(f"The baseline of {name} is {factor.levels[has_deaths.argmax()]}, the first with deaths.")
    return experience.only(keep)


def _parameter_notes(solution: Solution, parameters: pd.DataFrame) -> list[str]:
    if not solution.converged:
        return ["Did not converge: the deaths may be too few, or too bunched, for these terms."]
    noted = parameters[parameters["note"] != ""].groupby("note", sort=False)["parameter"]
    return [f"{', '.join(names)}: {note}." for note, names in noted]
