"""A solution in a form that can be stored, and set up again on the same experience without another search."""

from dataclasses import dataclass, fields
from typing import Any

from portmort_pipeline.models.experience import Experience
from portmort_pipeline.models.likelihood.log_likelihood import LikelihoodAt
from portmort_pipeline.models.likelihood.solution import Solution
from portmort_pipeline.models.terms.model_terms import Terms
from portmort_pipeline.models.terms.spec import ModelSpec
from portmort_pipeline.models.terms.time_spline import TimeSpline
from portmort_pipeline.models.window import Window
from portmort_pipeline.statistics.newton import Optimum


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
