"""Fit models to one body of experience."""

from collections.abc import Hashable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from itertools import chain
from time import perf_counter

import numpy as np
import pandas as pd
from numba.core.event import install_timer

from portmort_pipeline.dates import Floats, date_of, nearest_day
from portmort_pipeline.errors import SettingsError
from portmort_pipeline.extracts.lives.spells import Lives
from portmort_pipeline.models.diagnostics.dimensions import Diagnostics, parameters_shaping
from portmort_pipeline.models.experience import Experience, observe
from portmort_pipeline.models.fitting.fitted_model import FittedModel
from portmort_pipeline.models.fitting.knot_search import search_knots
from portmort_pipeline.models.fitting.maximum_likelihood import find_maximum
from portmort_pipeline.models.fitting.parameter_table import report_parameters
from portmort_pipeline.models.fitting.saved_solution import Problem, SavedSolution
from portmort_pipeline.models.fitting.smoothing import choose_smoothing
from portmort_pipeline.models.likelihood.solution import Solution
from portmort_pipeline.models.terms.amount import TRANSFORM, why_amounts_mislead
from portmort_pipeline.models.terms.model_terms import Terms
from portmort_pipeline.models.terms.spec import AMOUNT, ModelSpec, TimeSplineSpec
from portmort_pipeline.models.terms.time_spline import TimeSpline
from portmort_pipeline.models.window import Window
from portmort_pipeline.statistics.residual_tests import judge_residuals
from portmort_pipeline.statistics.threads import single_threaded_blas
from portmort_pipeline.statistics.weekly import Weeks
from portmort_pipeline.study.period import Study

MOST_DELAY_LEVELS = 12


class Fitter:
    """Remembers its solutions, as many models start from one simpler model. No result depends on the order."""

    def __init__(self, lives: Lives, window: Window, known_share: Floats | None = None) -> None:
        self.lives, self.window, self._known_share = lives, window.without_other_settings(), known_share
        self._stops_before_missing_deaths = False
        self._solutions: dict[Problem, SavedSolution] = {}  # shared with the fitters of other windows
        self._given = 0
        self._other_windows: dict[Window, Fitter] = {}
        self._subsets: dict[Hashable, tuple[Experience, Experience, list[str]]] = {}

    @classmethod
    def of_study(cls, lives: Lives, study: Study, settings: Window) -> "Fitter":
        fitter = cls(study.dating.spread_lives(lives), study.usable_window(settings))
        fitter._stops_before_missing_deaths = study.ends_early(settings)
        return fitter

    def over(self, window: Window) -> "Fitter":
        """For the same lives in another window."""
        if window == self.window:
            return self
        if window not in self._other_windows:
            other = self._other_windows[window] = Fitter(self.lives, window, self._known_share)
            other._solutions = self._solutions
        return self._other_windows[window]

    @cached_property
    def experience(self) -> Experience:
        return replace(observe(self.lives, self.window), known_share=self._known_share)

    @cached_property
    def why_no_amounts(self) -> str | None:
        return why_amounts_mislead(self.experience.amount, self.experience.died)

    def new_solutions(self) -> list[SavedSolution]:
        """Those found since `start_from`."""
        return list(self._solutions.values())[self._given :]

    def start_from(self, solutions: Iterable[SavedSolution]) -> None:
        """Know these solutions, and no others."""
        self._solutions.clear()
        self._solutions.update({each.problem: each for each in solutions})
        self._given = len(self._solutions)

    def know(self, solutions: Iterable[SavedSolution]) -> None:
        """Know these solutions too."""
        self.start_from([*self._solutions.values(), *solutions])

    def is_comparable(self, spec: ModelSpec) -> bool:
        """Deaths that fall away may be only slow to come, so an OBNR model runs on where the others stop."""
        return not (spec.obnr and self._stops_before_missing_deaths)

    def fit_all(self, specs: Mapping[str, ModelSpec]) -> list[FittedModel]:
        return [self.fit(name, spec) for name, spec in specs.items()]

    def fit(self, name: str, spec: ModelSpec) -> FittedModel:
        if not self.is_comparable(spec):
            model = self.over(self.window.to_extract_date()).fit(name, spec)
            return replace(model, note=f"Runs on to the extract date, so it is not compared. {model.note}".strip())
        spec, notes = self.supported(spec)
        whole, fitted_to, left_out = self._subset(spec)
        diagnostics = Diagnostics(fitted_to, self._amount_transform)
        with single_threaded_blas():
            solution = self._solution(spec)
            months = diagnostics.by_month(solution)
            by_month = judge_residuals(months.actual, months.expected, parameters_shaping(solution, "month"))
            dispersion = by_month["dispersion"] if solution.converged else np.nan
            widening = dispersion if self.window.widen_intervals and dispersion > 1 else 1.0
            covariance = widening * solution.optimum.covariance() if solution.converged else np.empty((0, 0))
            parameters, correlations = report_parameters(solution, fitted_to, whole, covariance)
        notes += [*left_out, *_spline_notes(solution), *_parameter_notes(solution, parameters)]
        notes += [f"Intervals are widened for a dispersion of {widening:.2f}."] if widening > 1 else []
        lives, deaths = whole.lives_and_deaths
        return FittedModel(
            name=name,
            note=" ".join(notes),
            solution=solution,
            experience=fitted_to,
            covariance=covariance,
            dispersion=dispersion,
            widening=widening,
            parameter_table=parameters,
            correlations=correlations,
            lives=lives,
            deaths=deaths,
            diagnostics=diagnostics,
        )

    def solve(self, spec: ModelSpec) -> Solution:
        """The maximum likelihood alone, for a caller that needs no table of parameters."""
        with single_threaded_blas():
            return self._solution(self.supported(spec)[0])

    def solve_from(self, spec: ModelSpec, near: Solution) -> None:
        """Find and remember a solution that keeps the searched knots of another, and starts from its parameters."""
        whole, experience, _ = self._subset(spec)
        searched = near.terms.time.spline.searched if near.terms.time.spline else ()
        with _stopwatch() as seconds:
            spline = TimeSpline.over(experience, spec.time_spline, searched) if spec.time_spline else None
            solution = find_maximum(experience, Terms.of(spec, experience, spline), near)
        solution.seconds = sum(seconds) + near.seconds
        problem = Problem(self.window, spec, known_amounts_only=whole is not self.experience)
        self._solutions[problem] = SavedSolution.of(problem, solution)

    def supported(self, spec: ModelSpec) -> tuple[ModelSpec, list[str]]:
        """The model less the terms for which the extract has no column."""
        experience, notes = self.experience, []
        if spec.age != "none" and experience.birth is None:
            spec = spec.changed(age="none", season_by_age=False)
            notes.append("No age term: the extract has no date_of_birth.")
        for name in spec.grouping:
            if name not in experience.factors:
                kept = tuple(factor for factor in spec.factors if factor != name)
                spec = spec.changed(factors=kept, obnr_by=None if spec.obnr_by == name else spec.obnr_by)
                notes.append(f"No {name} term: the extract has no {name}.")
        if spec.amount and self.why_no_amounts:
            spec = spec.changed(amount=False)
            notes.append(f"No amount term: {self.why_no_amounts}.")
        if spec.selection and not experience.has_select_lives:
            spec = spec.changed(selection=False)
            notes.append("No selection term: no pension began in the study or shortly before it.")
        for name, groups in spec.level_groups:
            if name in experience.factors and (unknown := set(chain(*groups)) - {*experience.factors[name].levels}):
                notes.append(f"level_groups names {', '.join(sorted(unknown))}, which no life has as its {name}.")
        if spec.obnr_by and (levels := len(experience.factors[spec.obnr_by].levels)) > MOST_DELAY_LEVELS:
            raise SettingsError(f"obnr_by takes up to {MOST_DELAY_LEVELS} levels, and {spec.obnr_by} has {levels}.")
        if spec.obnr and (gap := experience.extract_day - experience.last_day) > 1:
            notes.append(f"The experience ends {gap:,} days before the extract, so a shorter delay cannot be seen.")
        return spec, notes

    def _amount_transform(self) -> float | None:
        """That of the built-in amount model, by which every model's residuals are banded."""
        return None if self.why_no_amounts else float(self.solve(AMOUNT).by_name[TRANSFORM])

    def _solution(self, spec: ModelSpec, within: ModelSpec | None = None) -> Solution:
        """A simpler model is fitted to the same lives as the model, `within`, that will start from it."""
        whole, experience, _ = self._subset(within or spec)
        problem = Problem(self.window, spec, known_amounts_only=whole is not self.experience)
        if problem in self._solutions:
            return self._solutions[problem].on(experience)
        start = self._solution(simpler, within or spec) if (simpler := spec.simpler()) else None
        with _stopwatch() as seconds:
            spline = _chosen_spline(experience, spec.time_spline, start) if spec.time_spline and start else None
            solution = find_maximum(experience, Terms.of(spec, experience, spline), start)
        solution.seconds = sum(seconds) + (start.seconds if start else 0)
        self._solutions[problem] = SavedSolution.of(problem, solution)
        return solution

    def _subset(self, spec: ModelSpec) -> tuple[Experience, Experience, list[str]]:
        """The lives that the model covers, those among them that bear on the likelihood, and what to say of it."""
        key = spec.amount, spec.factors, spec.level_groups
        if key not in self._subsets:
            whole, notes = self.experience, []
            if spec.amount and whole.amount is not None and (unknown := np.isnan(whole.amount)).any():
                notes.append("Leaves out {:,} lives with no amount, of whom {:,} died.".format(*whole.count(unknown)))
                whole = whole.only(~unknown)
            self._subsets[key] = whole, _without_deathless_levels(whole, spec, notes), notes
        return self._subsets[key]


@contextmanager
def _stopwatch() -> Iterator[list[float]]:
    """Their sum is the time taken, less any that numba spent on compiling the kernel or loading it."""
    began, seconds = perf_counter(), list[float]()
    with install_timer("numba:compiler_lock", lambda loading: seconds.append(-loading)):
        yield seconds
    seconds.append(perf_counter() - began)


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
        groups = spec.grouped(name, {level: code for code, level in enumerate(factor.levels)})
        kept = [group for group in groups if has_deaths[list(group.values())].any()]
        if len(kept) < len(groups):
            keep &= factor.among(code for group in kept for code in group.values())
        if kept[0] != groups[0]:
            notes.append(f"The baseline of {name} is {'+'.join(kept[0])}, the first with deaths.")
    return experience.only(keep)


def _parameter_notes(solution: Solution, parameters: pd.DataFrame) -> list[str]:
    if not solution.converged:
        return ["Did not converge: the deaths may be too few, or too bunched, for these terms."]
    names, notes = parameters["parameter"].to_numpy(), parameters["note"].to_numpy()
    return [f"{', '.join(names[notes == note])}: {note}." for note in dict.fromkeys(notes) if note]
