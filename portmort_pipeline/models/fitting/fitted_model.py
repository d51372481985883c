"""A fitted model, with its parameters in the papers' form and their errors."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from portmort_pipeline.dates import DAYS_IN_YEAR, Floats, Ints
from portmort_pipeline.models.experience import Experience
from portmort_pipeline.models.likelihood.solution import Solution
from portmort_pipeline.models.residuals import Diagnostics, Residuals, residual_table, residual_tests
from portmort_pipeline.models.terms.calendar import DECAY, TimeSpline
from portmort_pipeline.models.terms.curves import SELECTION_PARAMETERS, TERM
from portmort_pipeline.models.terms.life import TREND_ORIGIN, group_name, level_name
from portmort_pipeline.models.terms.model_terms import Terms
from portmort_pipeline.models.terms.spec import SEASON_BY_AGE_PARAMETERS, SEASON_PARAMETERS
from portmort_pipeline.statistics.inference import information_criteria
from portmort_pipeline.statistics.poisson import amplitude_and_peak, spline_basis

UNDETERMINED = "not determined by the data"
NO_DEATHS = "runs to minus infinity, as it has no deaths"
_STD_ERROR_OF_NO_INFORMATION = 500


@dataclass(frozen=True)
class FittedModel:
    name: str
    note: str  # names terms left out and parameters on a boundary
    solution: Solution
    experience: Experience
    covariance: Floats  # of the parameters as fitted, times `widening`
    dispersion: float  # of the monthly residuals
    widening: float  # the dispersion if intervals are to allow for it, else 1
    parameter_table: pd.DataFrame  # in the papers' form
    correlations: pd.DataFrame
    lives: int
    deaths: int
    diagnostics: Diagnostics

    @property
    def converged(self) -> bool:
        return self.solution.converged

    @property
    def terms(self) -> Terms:
        return self.solution.terms

    @property
    def parameters(self) -> Floats:
        return self.solution.optimum.parameters

    @cached_property
    def summary(self) -> dict[str, Any]:
        """The model's row of the `models` table, before any comparison."""
        solution = self.solution
        freedom = len(self.parameter_table) + solution.extra_degrees_of_freedom
        aic, bic = information_criteria(solution.log_likelihood, freedom, self.lives)
        return {
            "model": self.name,
            "converged": self.converged,
            "note": self.note,
            "log_likelihood": solution.log_likelihood,
            "parameters": len(self.parameter_table),
            "degrees_of_freedom": freedom,
            "aic": aic,
            "bic": bic,
            "lives": self.lives,
            "deaths": self.deaths,
            "seconds": solution.seconds,
            "dispersion": self.dispersion,
            "delay_found": (self.converged and solution.delay_found) if self.terms.spec.obnr else None,
        }

    @cached_property
    def residuals(self) -> pd.DataFrame:
        return residual_table(self._residuals)

    @cached_property
    def residual_tests(self) -> pd.DataFrame:
        return residual_tests(self.solution, self._residuals)

    @cached_property
    def _residuals(self) -> dict[str, Residuals]:
        """They take longer than the fit, so wait until asked for."""
        return self.diagnostics.residuals(self.solution)

    def draws(self, count: int, seed: int) -> Floats:
        """Return a column for each draw from the parameters' normal distribution. They come in opposite pairs."""
        scale = np.sqrt(np.maximum(np.diag(self.covariance), 1e-300))
        values, vectors = np.linalg.eigh(self.covariance / np.outer(scale, scale))
        # The symmetric root, since the signs of eigenvectors are arbitrary and would change the draws.
        root = scale[:, None] * (vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T)
        errors = root @ np.random.default_rng(seed).standard_normal((len(scale), count // 2))
        return self.parameters[:, None] + np.hstack([errors, -errors])


def report_parameters(
    solution: Solution, fitted_to: Experience, whole: Experience, fitted_covariance: Floats
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the parameters, and their correlations as a square table. One on a boundary has a note and no estimate.

    `whole` also has the factor levels with no deaths, which `fitted_to` leaves out.
    """
    names, estimates, jacobian = _published_form(solution)
    remarks = solution.without_std_error | solution.boundaries
    notes = np.array([remarks.get(name, "") for name in solution.terms.names], dtype=object)
    if solution.converged:
        covariance = jacobian @ fitted_covariance @ jacobian.T
        variance_of_effect = np.diag(covariance) * _largest_effect(solution, fitted_to) ** 2
        notes[(notes == "") & ~(variance_of_effect < _STD_ERROR_OF_NO_INFORMATION**2)] = UNDETERMINED
    else:
        covariance = np.full((len(names), len(names)), np.nan)
        notes[:] = "the fit did not converge"

    ordinary = notes == ""
    std_errors = np.sqrt(np.where(ordinary, np.diag(covariance), np.nan))
    estimates[~(ordinary | np.isin(notes, list(solution.without_std_error.values())))] = np.nan
    contributing = _contributing_spells(solution, fitted_to, whole)
    deathless = [name for name in contributing if name not in solution.terms.names]
    numbers = {"estimate": estimates, "std_error": std_errors, "z": estimates / std_errors}
    lives, deaths = np.transpose([contributing.get(name, whole.lives_and_deaths) for name in names + deathless])
    table = pd.DataFrame(
        {"parameter": names + deathless}
        | {name: np.append(values, [np.nan] * len(deathless)) for name, values in numbers.items()}
        | {"note": [*notes, *[NO_DEATHS] * len(deathless)], "lives": lives, "deaths": deaths}
    )
    correlations = (covariance / np.outer(std_errors, std_errors))[np.ix_(ordinary, ordinary)]
    correlated = pd.Index(names)[ordinary]
    return table, pd.DataFrame(correlations, index=correlated, columns=correlated)


def _largest_effect(solution: Solution, experience: Experience) -> Floats:
    """Return the most that a unit of each parameter moves the log hazard. A last spline may barely enter the window."""
    terms, reach = solution.terms, np.ones(len(solution.terms.names))
    if spline := terms.time.spline:
        tallest = spline_basis(spline.knots, spline.degree, experience.years).max(axis=0).toarray()
        reach[terms.spline_part] = tallest[spline.fitted]
    return reach


def _published_form(solution: Solution) -> tuple[list[str], Floats, Floats]:
    """Return the names, estimates, and the estimates' derivatives in the parameters as fitted."""
    terms, fitted = solution.terms, solution.optimum.parameters
    names, estimates, jacobian = list(terms.names), fitted.copy(), np.eye(len(fitted))
    if terms.spec.trend:
        time = names.index("Time")
        jacobian[0, time] = TREND_ORIGIN - terms.life.centre
        estimates[0] += jacobian[0, time] * fitted[time]
    if terms.spec.season:
        pair = slice(first := names.index(SEASON_PARAMETERS[0]), first + 2)
        cosine, sine = fitted[pair]
        square = max(cosine**2 + sine**2, 1e-30)
        estimates[pair] = np.log(square) / 2, amplitude_and_peak(cosine, sine)[1]
        jacobian[pair, pair] = np.array([[cosine, sine], [-sine / (2 * np.pi), cosine / (2 * np.pi)]]) / square
        if terms.spec.season_by_age:
            # Turned so that the first is in step with the season, and the second a quarter of a year after it.
            by_age = slice(first := names.index(SEASON_BY_AGE_PARAMETERS[0]), first + 2)
            jacobian[by_age, by_age] = np.array([[cosine, sine], [-sine, cosine]]) / np.sqrt(square)
            growth, shift = estimates[by_age] = jacobian[by_age, by_age] @ fitted[by_age]
            jacobian[by_age, pair] = np.outer([shift, -growth], [-sine, cosine]) / square
    if terms.spec.selection:
        term = names.index(TERM)
        estimates[term] = jacobian[term, term] = np.exp(fitted[term])
    if terms.spec.obnr_by:
        # Each level is fitted with its own decay, and reported as an addition to the first with a sound estimate.
        positions = range(terms.decay_part.start, len(names))
        estimated = [index for index in positions if solution.optimum.free[index]] or [positions[0]]
        baseline = min(estimated, key=lambda index: names[index] in solution.without_std_error)
        others = [index for index in estimated if index != baseline]
        names[baseline] = DECAY
        estimates[others] -= fitted[baseline]
        jacobian[others, baseline] = -1
    return names, estimates, jacobian


def _contributing_spells(solution: Solution, fitted_to: Experience, whole: Experience) -> dict[str, tuple[int, int]]:
    """Return the lives and deaths behind each parameter that does not draw on all of them."""
    terms, counts = solution.terms, {}
    spec = terms.spec
    for name in spec.factors:
        factor, baseline = whole.factors[name], spec.grouped(name, fitted_to.factors[name].present())[0]
        for group in spec.grouped(name, factor.present()):
            if group != baseline:
                label = group_name(name, group)
                counts[label] = whole.count(factor.among(group.values()))
                if spec.acts_at_oldest_age(name):
                    counts[f"{label}:Oldest"] = counts[label]
    if spec.obnr_by:
        factor = whole.factors[spec.obnr_by]
        for code, level in enumerate(factor.levels):
            counts[f"{level_name(spec.obnr_by, level)}:{DECAY}"] = whole.count(factor.codes == code)
    if spec.selection:
        ends = whole.commenced + np.exp(solution.by_name[TERM]) * DAYS_IN_YEAR
        lives, deaths = (whole.count(whole.is_new & (days < ends)) for days in (whole.entry, whole.exit))
        counts |= dict.fromkeys(SELECTION_PARAMETERS, (lives[0], deaths[1]))
    if spline := terms.time.spline:
        indices = np.delete(np.arange(len(spline.has_deaths)), spline.has_deaths.argmax())
        for index, count in zip(indices, _under_splines(spline, indices, whole), strict=True):
            counts[f"TimeSpline.{index}"] = count
    return counts


def _under_splines(spline: TimeSpline, indices: Ints, experience: Experience) -> list[tuple[int, int]]:
    """A life counts once if any of its spells meets the spline, so spells that follow one of its own are taken out."""
    opens, closes = spline.knots[indices], spline.knots[indices + spline.degree + 1]
    years = experience.years
    entry = experience.entry - experience.first_day
    exit_ = experience.exit - experience.first_day
    first_in, first_out = np.searchsorted(years, opens, side="right"), np.searchsorted(years, closes)

    def before(days: Ints, limits: Ints) -> Ints:
        return np.append(0, np.cumsum(np.bincount(days, minlength=len(years))))[limits]

    lives = before(entry, first_out) - before(exit_, first_in)
    several = np.flatnonzero(np.bincount(experience.life)[experience.life] > 1)
    several = several[np.lexsort((entry[several], experience.life[several]))]
    follows = experience.life[several[1:]] == experience.life[several[:-1]]
    earlier_exit, later_entry = exit_[several[:-1][follows]], entry[several[1:][follows]]
    lives -= [np.sum((earlier_exit >= a) & (later_entry < b)) for a, b in zip(first_in, first_out, strict=True)]
    first_counted = np.searchsorted(years, opens, side="right" if spline.degree else "left")
    deaths = before(exit_[experience.died], first_out) - before(exit_[experience.died], first_counted)
    return list(zip(lives.tolist(), deaths.tolist(), strict=True))
