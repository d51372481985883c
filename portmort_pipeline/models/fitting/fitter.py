"""Fit models to one body of experience."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import date
from time import perf_counter
from typing import Any

import numpy as np
import pandas as pd

from portmort_pipeline.dates import Floats, date_of, nearest_day
from portmort_pipeline.errors import SettingsError, suggest
from portmort_pipeline.extracts.lives.spells import Lives
from portmort_pipeline.models.diagnostics.dimensions import Diagnostics, parameters_shaping
from portmort_pipeline.models.experience import Experience, observe
from portmort_pipeline.models.fitting.fitted import Fit, information_criteria
from portmort_pipeline.models.fitting.fitted_model import Estimate
from portmort_pipeline.models.fitting.knot_search import search_knots
from portmort_pipeline.models.fitting.maximum_likelihood import Solution, solve
from portmort_pipeline.models.fitting.parameter_table import report_parameters
from portmort_pipeline.models.fitting.smoothing import choose_smoothing
from portmort_pipeline.models.terms.amount import TRANSFORM, why_amounts_mislead
from portmort_pipeline.models.terms.model_terms import Terms
from portmort_pipeline.models.terms.spec import AMOUNT, BUILT_IN_MODELS, ModelSpec, TimeSplineSpec
from portmort_pipeline.models.terms.time_spline import TimeSpline
from portmort_pipeline.models.window import Window
from portmort_pipeline.options import parse_options
from portmort_pipeline.statistics.residual_tests import judge_residuals
from portmort_pipeline.statistics.threads import single_threaded_blas
from portmort_pipeline.statistics.weekly import Weeks
from portmort_pipeline.study.period import Study, find_study

MOST_DELAY_LEVELS = 12


def fit(
    lives: Lives,
    model: str | None = None,
    *,
    start: date | str | None = None,
    end: date | str | None = None,
    ages: tuple[int, int] | None = None,
    hermite_ages: tuple[int, int] = (50, 110),
    revaluation_rate: float = 0,
    widen_intervals: bool = False,
    **terms: Any,
) -> Fit:
    """Fit a built-in model by name, or one made of terms, or a built-in one with some terms changed.

        fit(lives, "obnr_gaussian")
        fit(lives, age="hermite2", factors=["gender"], trend=True, season=True, obnr="gaussian", obnr_by="gender")

    The terms and the other arguments are the settings of the same names. Time whose deaths are missing from the file
    is left out, unless `start` or `end` says otherwise, and the note says so.
    """
    if model is not None and model not in BUILT_IN_MODELS:
        raise SettingsError(f"There is no built-in model '{model}'. {suggest(str(model), BUILT_IN_MODELS)}")
    spec = parse_options(ModelSpec, (BUILT_IN_MODELS[model].model_dump() if model else {}) | terms)
    shared = {"hermite_ages": hermite_ages, "revaluation_rate": revaluation_rate, "widen_intervals": widen_intervals}
    window = parse_options(Window, {"start": start, "end": end, "ages": ages} | shared)
    study = find_study(lives)
    fitted = Fitter.of_study(lives, study, window).fit(model if model and not terms else "custom", spec)
    period = [study.describe(window)] if study.window(window) != window and not (spec.obnr and study.late) else []
    return replace(
        fitted, note=" ".join(filter(None, [fitted.note, *period, *study.cautions(window, only_faults=True)]))
    )


class Fitter:
    """Remembers its solutions, as many models start from one simpler model. No result depends on the order."""

    def __init__(self, lives: Lives, window: Window, known_share: Floats | None = None) -> None:
        self.experience, self.window = replace(observe(lives, window), known_share=known_share), window
        self.lives = lives
        self.lacks_early_deaths = False  # and so starts later than it would have
        self.for_delays: Fitter | None = None  # that of OBNR models, if this one stops short of the extract unasked
        self.why_no_amounts = why_amounts_mislead(self.experience.amount, self.experience.died)
        self._solutions: dict[tuple[ModelSpec, Experience], Solution] = {}
        self._fits: dict[tuple[str, ModelSpec], Fit] = {}
        self._subsets: dict[tuple[bool, tuple[str, ...]], tuple[Experience, Experience, list[str]]] = {}
        self._diagnostics: dict[Experience, Diagnostics] = {}

    @classmethod
    def of_study(cls, lives: Lives, study: Study, settings: Window) -> "Fitter":
        """Deaths that fall away may be only slow to come, so an OBNR model still runs to the extract date."""
        fitter = cls(study.dating.spread_lives(lives), study.usable_window(settings))
        fitter.lacks_early_deaths = fitter.window.start != settings.start
        if study.ends_early(settings):
            fitter.for_delays = cls(fitter.lives, fitter.window.to_extract_date())
        return fitter

    def is_comparable(self, spec: ModelSpec) -> bool:
        """Whether it covers the same time as the other models."""
        return not (spec.obnr and self.for_delays)

    def fit_all(self, specs: Mapping[str, ModelSpec]) -> list[Fit]:
        return [self.fit(name, spec) for name, spec in specs.items()]

    def fit(self, name: str, spec: ModelSpec) -> Fit:
        if spec.obnr and self.for_delays:
            fitted = self.for_delays.fit(name, spec)
            return replace(fitted, note=f"Runs on to the extract date, so it is not compared. {fitted.note}".strip())
        if (name, spec) not in self._fits:
            self._fits[name, spec] = self._fit(name, spec)
        return self._fits[name, spec]

    def _fit(self, name: str, spec: ModelSpec) -> Fit:
        spec, notes = self.supported(spec)
        whole, fitted_to, left_out = self._subset(spec)
        diagnostics = self._diagnostics.setdefault(fitted_to, Diagnostics(fitted_to, self.amount_transform))
        with single_threaded_blas():
            solution = self._solve(fitted_to, spec)
            by_month = judge_residuals(diagnostics.by_month(solution), parameters_shaping(solution, "month"))
            dispersion = by_month["dispersion"] if solution.converged else np.nan
            widening = dispersion if self.window.widen_intervals and dispersion > 1 else 1.0
            covariance = widening * solution.optimum.covariance() if solution.converged else np.empty((0, 0))
            parameters, correlations = report_parameters(solution, fitted_to, whole, covariance)

        notes += [*left_out, *_spline_notes(solution), *_parameter_notes(solution, parameters)]
        notes += [f"Intervals are widened for a dispersion of {widening:.2f}."] if widening > 1 else []
        freedom, (lives, deaths) = len(parameters) + solution.extra_degrees_of_freedom, whole.lives_and_deaths
        aic, bic = information_criteria(solution.log_likelihood, freedom, lives)
        return Fit(
            model=name,
            converged=solution.converged,
            note=" ".join(notes),
            log_likelihood=solution.log_likelihood,
            degrees_of_freedom=freedom,
            aic=aic,
            bic=bic,
            lives=lives,
            deaths=deaths,
            dispersion=dispersion,
            delay_found=(solution.converged and solution.delay_found) if spec.obnr else None,
            parameters=parameters,
            correlations=correlations,
            _inner=Estimate(solution, fitted_to, covariance, widening, diagnostics),
            seconds=solution.seconds,
        )

    def amount_transform(self) -> float | None:
        """That of the built-in amount model, by which every model's residuals are banded."""
        spec, _ = self.supported(AMOUNT)
        if not spec.amount:
            return None
        with single_threaded_blas():
            return float(self._solve(self._subset(spec)[1], spec).by_name[TRANSFORM])

    def _solve(self, experience: Experience, spec: ModelSpec) -> Solution:
        if (spec, experience) not in self._solutions:
            simpler = spec.simpler()
            start = self._solve(experience, simpler) if simpler else None
            began = perf_counter()
            spline = _chosen_spline(experience, spec.time_spline, start) if spec.time_spline and start else None
            self._solutions[spec, experience] = solve(experience, Terms.of(spec, experience, spline), start)
            self._solutions[spec, experience].seconds = perf_counter() - began + (start.seconds if start else 0)
        return self._solutions[spec, experience]

    def _subset(self, spec: ModelSpec) -> tuple[Experience, Experience, list[str]]:
        """The lives that the model covers, those among them that bear on the likelihood, and what to say of it."""
        key = spec.amount, spec.factors
        if key not in self._subsets:
            whole, notes = self.experience, []
            if spec.amount and whole.amount is not None and (unknown := np.isnan(whole.amount)).any():
                notes.append("Leaves out {:,} lives with no amount, of whom {:,} died.".format(*whole.count(unknown)))
                whole = whole.only(~unknown)
            self._subsets[key] = whole, _without_deathless_levels(whole, spec, notes), notes
        return self._subsets[key]

    def supported(self, spec: ModelSpec) -> tuple[ModelSpec, list[str]]:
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
        if spec.amount and self.why_no_amounts:
            spec = spec.changed(amount=False)
            notes.append(f"No amount term: {self.why_no_amounts}.")
        if spec.obnr_by and (levels := len(experience.factors[spec.obnr_by].levels)) > MOST_DELAY_LEVELS:
            raise SettingsError(f"obnr_by takes up to {MOST_DELAY_LEVELS} levels, and {spec.obnr_by} has {levels}.")
        if spec.obnr and (gap := experience.extract_day - experience.last_day) > 1:
            notes.append(f"The experience ends {gap:,} days before the extract, so a shorter delay cannot be seen.")
        return spec, notes


def _chosen_spline(experience: Experience, spec: TimeSplineSpec, without: Solution) -> TimeSpline:
    """`without` is the same model with no time spline."""
    if not (spec.auto or spec.penalised) or not without.converged:
        return TimeSpline.over(experience, spec)
    weeks = Weeks.pooled(experience.years, experience.deaths_by_day(), without.optimum.evaluation.expected[0])
    if spec.penalised:
        return TimeSpline.over(experience, spec, smoothing=choose_smoothing(weeks, spec, experience.years))
    return TimeSpline.over(
        experience, spec, search_knots(weeks, spec, experience.years, experience.lives_and_deaths[0])
    )


def _spline_notes(solution: Solution) -> list[str]:
    spec, spline = solution.terms.spec.time_spline, solution.terms.time.spline
    if not (spec and spline and solution.converged):
        return []
    if spec.auto:
        dates = ", ".join(str(date_of(nearest_day(knot))) for knot in spline.searched)
        return [f"Knots added at {dates}." if dates else "No further knot was worth adding."]
    return [f"The smoothing chosen is {spline.smoothing:.3g}."] if spec.penalised else []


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
    names, notes = parameters["parameter"].to_numpy(), parameters["note"].to_numpy()
    return [f"{', '.join(names[notes == note])}: {note}." for note in dict.fromkeys(notes) if note]
