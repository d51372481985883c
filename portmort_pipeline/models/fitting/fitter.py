"""Fit models to one sample, and keep their solutions in a form that can be stored."""

from collections.abc import Hashable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, fields, replace
from time import perf_counter
from typing import Any

import numpy as np
import pandas as pd
from numba.core.event import install_timer

from portmort_pipeline.dates import date_of, nearest_day
from portmort_pipeline.models.experience import Experience
from portmort_pipeline.models.fitting.fitted_model import FittedModel, report_parameters
from portmort_pipeline.models.fitting.knots import choose_smoothing, search_knots
from portmort_pipeline.models.fitting.maximum_likelihood import find_maximum
from portmort_pipeline.models.likelihood.log_likelihood import LikelihoodAt
from portmort_pipeline.models.likelihood.solution import Solution
from portmort_pipeline.models.residuals import Diagnostics, judge_residuals, parameters_shaping
from portmort_pipeline.models.sample import Sample
from portmort_pipeline.models.terms.calendar import TimeSpline
from portmort_pipeline.models.terms.curves import TRANSFORM
from portmort_pipeline.models.terms.model_terms import Terms
from portmort_pipeline.models.terms.spec import AMOUNT, ModelSpec, TimeSplineSpec
from portmort_pipeline.models.window import Window
from portmort_pipeline.statistics.newton import Optimum
from portmort_pipeline.statistics.poisson import Weeks
from portmort_pipeline.statistics.threads import single_threaded_blas


@dataclass(frozen=True)
class Problem:
    """Within one extract, this decides a solution."""

    window: Window
    spec: ModelSpec
    known_amounts_only: bool  # lives with no amount were left out


@dataclass(frozen=True)
class SavedSolution:
    problem: Problem
    spline: TimeSpline | None
    optimum: Optimum[LikelihoodAt]
    converged: bool
    panel_years: float
    boundaries: dict[str, str]
    without_std_error: dict[str, str]
    delay_found: bool
    seconds: float

    @classmethod
    def of(cls, problem: Problem, solution: Solution) -> "SavedSolution":
        return cls(problem, solution.terms.time.spline, **_shared_fields(solution))

    def on(self, experience: Experience) -> Solution:
        return Solution(Terms.of(self.problem.spec, experience, self.spline), **_shared_fields(self))


def _shared_fields(source: Solution | SavedSolution) -> dict[str, Any]:
    return {each.name: getattr(source, each.name) for each in fields(Solution) if each.name != "terms"}


class Fitter:
    """Fits models to one sample, for one step. No result depends on their order.

    It remembers its solutions, as many models start from one simpler model. `known` are those of earlier steps.
    """

    def __init__(self, sample: Sample, known: Iterable[SavedSolution] = ()) -> None:
        self.sample = sample
        self._solutions = {each.problem: each for each in known}  # shared with the fitters of other windows
        self._other_windows: dict[Window, Fitter] = {}
        self._subsets: dict[Hashable, tuple[Experience, Experience, list[str]]] = {}

    @property
    def solutions(self) -> tuple[SavedSolution, ...]:
        return tuple(self._solutions.values())

    def over(self, window: Window) -> "Fitter":
        """Return the fitter of the same lives in another window."""
        if window == self.sample.window:
            return self
        if window not in self._other_windows:
            other = self._other_windows[window] = Fitter(Sample(self.sample.lives, window, self.sample.known_share))
            other._solutions = self._solutions
        return self._other_windows[window]

    def fit_all(self, specs: Mapping[str, ModelSpec]) -> list[FittedModel]:
        return [self.fit(name, spec) for name, spec in specs.items()]

    def fit(self, name: str, spec: ModelSpec) -> FittedModel:
        if not self.sample.is_comparable(spec):
            model = self.over(self.sample.window.to_extract_date()).fit(name, spec)
            return replace(model, note=f"Runs on to the extract date, so it is not compared. {model.note}".strip())
        spec, notes = self.sample.supported(spec)
        whole, fitted_to, left_out = self._subset(spec)
        diagnostics = Diagnostics(fitted_to, self._amount_transform)
        with single_threaded_blas():
            solution = self._solution(spec)
            months = diagnostics.by_month(solution)
            by_month = judge_residuals(months.actual, months.expected, parameters_shaping(solution, "month"))
            dispersion = by_month["dispersion"] if solution.converged else np.nan
            widening = dispersion if self.sample.window.widen_intervals and dispersion > 1 else 1.0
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
        """Return the maximum likelihood alone, for a caller that needs no table of parameters."""
        with single_threaded_blas():
            return self._solution(self.sample.supported(spec)[0])

    def solve_from(self, spec: ModelSpec, near: Solution) -> None:
        """Find and remember a solution that keeps the searched knots of another, and starts from its parameters."""
        whole, experience, _ = self._subset(spec)
        searched = near.terms.time.spline.searched if near.terms.time.spline else ()
        with _stopwatch() as seconds:
            spline = TimeSpline.over(experience, spec.time_spline, searched) if spec.time_spline else None
            solution = find_maximum(experience, Terms.of(spec, experience, spline), near)
        solution.seconds = sum(seconds) + near.seconds
        problem = Problem(self.sample.window, spec, known_amounts_only=whole is not self.sample.experience)
        self._solutions[problem] = SavedSolution.of(problem, solution)

    def _amount_transform(self) -> float | None:
        """Return the transform of the built-in amount model, by which every model's residuals are banded."""
        return None if self.sample.why_no_amounts else float(self.solve(AMOUNT).by_name[TRANSFORM])

    def _solution(self, spec: ModelSpec, within: ModelSpec | None = None) -> Solution:
        """A simpler model is fitted to the same lives as the model, `within`, that will start from it."""
        whole, experience, _ = self._subset(within or spec)
        problem = Problem(self.sample.window, spec, known_amounts_only=whole is not self.sample.experience)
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
        """Return the lives that the model covers, those that bear on the likelihood, and what to say of it."""
        key = spec.amount, spec.factors, spec.level_groups
        if key not in self._subsets:
            whole, notes = self.sample.experience, []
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
