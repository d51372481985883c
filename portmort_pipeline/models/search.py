"""Try each term in turn, with and without, and go round until the model with the lowest BIC stays the same."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import cycle, islice
from time import perf_counter

import numpy as np
from scipy.special import chdtrc, stirling2

from portmort_pipeline.dates import Floats, is_in_force
from portmort_pipeline.extracts.columns.records import BLANK_LEVEL
from portmort_pipeline.findings import Finding, Owner
from portmort_pipeline.models.cells import factor_dimension, whole_spells
from portmort_pipeline.models.experience import Experience
from portmort_pipeline.models.fitting.fitted_model import FittedModel
from portmort_pipeline.models.fitting.fitter import Fitter
from portmort_pipeline.models.fitting.maximum_likelihood import find_maximum
from portmort_pipeline.models.likelihood.log_likelihood import Likelihood
from portmort_pipeline.models.likelihood.solution import Solution
from portmort_pipeline.models.terms.curves import HERMITE_FORMS, INITIAL, TERM
from portmort_pipeline.models.terms.life import group_name
from portmort_pipeline.models.terms.model_terms import Terms
from portmort_pipeline.models.terms.spec import AMOUNT, SPLINE_MODELS, LevelGroups, ModelSpec
from portmort_pipeline.statistics.inference import chance_of_so_many_deaths
from portmort_pipeline.statistics.threads import single_threaded_blas
from portmort_pipeline.thresholds import DEATHS_TO_RULE_OUT, FEWEST_DEATHS_SEARCHED, RARE

SELECTION, TIME_SPLINE = "selection", "time_spline"
_CLOSE_ENOUGH = 0.01  # of log-likelihood, to its maximum
_MOST_ROUNDS = 6

_FEW_SURVIVORS = 0.1  # for each death
_HEAVY = 2  # times the deaths expected at their ages: a group that is merely old also dies out


@dataclass(frozen=True)
class Trial:
    """One term, with every other as it was finally chosen. One that could not be tried has only a `detail`."""

    term: str
    detail: str = ""
    kept: bool = False
    with_term: Solution | None = None
    without: Solution | None = None
    delta_bic: float = np.nan
    p_value: float = np.nan


@dataclass(frozen=True)
class Search:
    spec: ModelSpec
    trials: list[Trial]
    experience: Experience
    findings: list[Finding]


def search_terms(fitter: Fitter, baselines: Mapping[str, str]) -> Search:
    """It starts from spline_auto, whose knots every trial keeps; or from `amount`, if the deaths cannot bear those.

    The fitter is left knowing the solution of the model chosen.
    """
    if fitter.sample.experience.died.sum() < FEWEST_DEATHS_SEARCHED:
        return Search(AMOUNT, [], fitter.sample.experience, [])
    start = fitter.fit("spline_auto", SPLINE_MODELS["spline_auto"])
    start = start if start.converged else fitter.fit("amount", AMOUNT)
    if not start.converged:
        return Search(AMOUNT, [], start.experience, [])
    with single_threaded_blas():
        began, stepwise = perf_counter(), _Stepwise(start, baselines)
        search = stepwise.search()
        fitter.solve_from(search.spec, replace(stepwise.solve(search.spec), seconds=perf_counter() - began))
    return replace(search, spec=_with_unsupported(search.spec, fitter.sample.supported(AMOUNT)[0]))


def _with_unsupported(spec: ModelSpec, supported: ModelSpec) -> ModelSpec:
    """Put back the terms for which the extract has no column, so that the model's note names them."""
    return spec.changed(
        age=spec.age if supported.is_hermite else AMOUNT.age,
        factors=spec.factors if supported.factors else (*AMOUNT.factors, *spec.factors),
        amount=spec.amount or not supported.amount,
    )


class _Stepwise:
    def __init__(self, start: FittedModel, baselines: Mapping[str, str]) -> None:
        self._experience, self._start, self._best = start.experience, start, start.solution
        self._cost = float(np.log(start.lives))
        self._solutions: dict[ModelSpec, Solution] = {}
        self._trials: dict[str, Trial] = {}
        self._findings: list[Finding] = []
        self._baselines = {name: self._level_named(name, str(level)) for name, level in baselines.items()}
        self._apart = {name: levels_apart(self._experience, name) for name in self._experience.factors}

    @property
    def _spec(self) -> ModelSpec:
        return self._best.terms.spec

    def search(self) -> Search:
        spec = self._spec.changed(oldest_factors=self._spec.factors)
        for name in spec.factors:
            spec = self._with(spec, name, self._apart[name])
        self._best = self.solve(spec)
        steps, unchanged = self._steps(), 0
        for step in islice(cycle(steps), _MOST_ROUNDS * len(steps)):
            before = self._best
            step()
            if (unchanged := unchanged + 1 if self._best is before else 1) >= len(steps):
                break
        if self._spec.time_spline:
            self._compare(TIME_SPLINE, self._spec, self._spec.changed(time_spline=None))
        # In a short study a spline would give a basis the level of one season.
        spec = self._spec.changed(time_spline=None) if self._experience.is_short else self._spec
        if TIME_SPLINE in self._trials:
            self._trials[TIME_SPLINE] = replace(self._trials[TIME_SPLINE], kept=bool(spec.time_spline))
        return Search(spec, list(self._trials.values()), self._experience, self._findings)

    def _steps(self) -> list[Callable[[], None]]:
        spec, experience = self._spec, self._experience
        steps: list[Callable[[], None]] = [partial(self._try_factor, name) for name in self._usable_factors()]
        if experience.has_select_lives:
            steps.append(self._try_selection)
        if spec.amount:
            steps.append(self._try_amount)
        return steps + [self._try_age_forms] * spec.is_hermite

    def _usable_factors(self) -> list[str]:
        start, usable = self._start, []
        likelihood = Likelihood(self._experience, start.terms, start.solution.panel_years)
        expected = likelihood.integrated_hazards(start.parameters, whole_spells(self._experience))[:, 0]
        for name, groups in self._apart.items():
            term = factor_dimension(name)
            if len(groups) < 2:
                self._trials[term] = Trial(term, "Not tried: fewer than two of its levels have deaths.")
            elif name != "gender" and (why := why_hindsight(self._experience, name, expected)):
                self._trials[term] = Trial(term, f"Not tried: {why}.")
                finding = Finding(
                    "factor_changed_by_death",
                    "The factor {name} is not tried, as {why}.",
                    facts={"name": name, "why": why},
                    advice="Ask whether it is cleared or changed at death.",
                    owner=Owner.ADMINISTRATOR,
                )
                self._findings.append(finding)
            else:
                usable.append(name)
        return usable

    def _try_factor(self, name: str) -> None:
        """Its p-value is that of all its levels apart, as the grouping was chosen to look significant."""
        term, spec = factor_dimension(name), self._spec
        without = without_factor(spec, name)
        apart = self.solve(self._with(without, name, self._apart[name]))
        grouped = self._with(spec, name, self._grouping(name, apart))
        if name in spec.factors:
            grouped = min(spec, grouped, key=lambda each: self._bic(self.solve(each)))
        levels = " | ".join(", ".join(group) for group in dict(grouped.level_groups)[name])
        self._compare(term, grouped, without, levels)
        if self._trials[term].with_term and not grouped.acts_at_oldest_age(name):
            deathless = _levels(self._apart[name]) - len(self._apart[name])
            self._trials[term] = replace(self._trials[term], p_value=_p_value(apart, self.solve(without), deathless))
        self._trials.pop(f"{term}:oldest", None)
        if name in self._spec.factors and spec.is_hermite:
            before = self._best
            self._compare(f"{term}:oldest", with_oldest(self._spec, name, True), with_oldest(self._spec, name, False))
            if self._best is not before:
                self._try_factor(name)

    def _grouping(self, name: str, apart: Solution) -> LevelGroups:
        groups = dict(apart.terms.spec.level_groups)[name]
        if not apart.converged:
            return groups
        fitted = [apart.terms.names.index(group_name(name, group)) for group in groups[1:]]
        covariance = np.pad(apart.optimum.covariance()[np.ix_(fitted, fitted)], (1, 0))
        merged = best_grouping(np.append(0, apart.optimum.parameters[fitted]), covariance, self._cost, _levels(groups))
        return tuple(tuple(level for place in places for level in groups[place]) for places in merged)

    def _try_amount(self) -> None:
        self._compare("amount", self._spec.changed(amount=True), self._spec.changed(amount=False))

    def _try_selection(self) -> None:
        select = self._spec.changed(selection=True)
        fitted = self.solve(select).by_name
        detail = (
            f"New lives start at {np.exp(fitted[INITIAL]):.0%} of ultimate mortality, and reach it in "
            f"{np.exp(fitted[TERM]):.1f} years"
        )
        self._compare(SELECTION, select, select.changed(selection=False), detail)

    def _try_age_forms(self) -> None:
        plain, *others = (self._spec.changed(age=form) for form in HERMITE_FORMS)
        self._best = min(self._best, *map(self.solve, (plain, *others)), key=self._bic)
        for spec in others:
            self._compare(f"age:{spec.age}", spec, plain, f"Against {plain.age}")

    def _compare(self, term: str, with_spec: ModelSpec, without_spec: ModelSpec, detail: str = "") -> None:
        with_term, without = self.solve(with_spec), self.solve(without_spec)
        is_held = term in ("gender", "amount") and self._start.deaths < DEATHS_TO_RULE_OUT
        self._best = min(self._best, *[without] * (not is_held), with_term, key=self._bic)
        kept = self._best is with_term
        if with_term.converged and without.converged:
            change, p_value = self._bic(with_term) - self._bic(without), _p_value(with_term, without)
            detail = "Kept, as the deaths are too few to rule it out" if is_held and change > 0 else detail
            self._trials[term] = Trial(term, detail, kept, with_term, without, change, p_value)
        else:
            self._trials[term] = Trial(term, f"The fit with{'out' * with_term.converged} it did not converge.", kept)

    def solve(self, spec: ModelSpec) -> Solution:
        if spec not in self._solutions:
            terms = Terms.of(spec, self._experience, self._start.terms.time.spline if spec.time_spline else None)
            self._solutions[spec] = find_maximum(self._experience, terms, self._best, _CLOSE_ENOUGH)
        return self._solutions[spec]

    def _bic(self, solution: Solution) -> float:
        if not solution.converged:
            return np.inf
        groupings = solution.terms.spec.level_groups
        penalty = sum(grouping_penalty(_levels(groups), len(groups)) for _, groups in groupings)
        return -2 * solution.log_likelihood + self._cost * _freedom(solution) + penalty

    def _with(self, spec: ModelSpec, name: str, groups: LevelGroups) -> ModelSpec:
        in_order = largest_first(self._experience, name, groups, self._baselines.get(name))
        return with_factor(spec, name, in_order, list(self._experience.factors))

    def _level_named(self, name: str, wanted: str) -> str | None:
        levels = factor.present() if (factor := self._experience.factors.get(name)) else {}
        found = wanted if wanted in levels else {level.casefold(): level for level in levels}.get(wanted.casefold())
        if found is None:
            words, facts = "'baselines' gives {name} = '{level}', which no life has.", {"name": name, "level": wanted}
            finding = Finding(
                "unknown_baseline", words, facts=facts, advice="Correct the setting.", owner=Owner.ACTUARY
            )
            self._findings.append(finding)
        return found


def _levels(groups: LevelGroups) -> int:
    """Those with no deaths count too, as it was their deaths that put them in a group."""
    return sum(map(len, groups))


def _freedom(solution: Solution) -> float:
    return len(solution.terms.names) + solution.extra_degrees_of_freedom


def _p_value(larger: Solution, smaller: Solution, further_freedom: int = 0) -> float:
    """Return the p-value of the likelihood-ratio test."""
    freedom = _freedom(larger) - _freedom(smaller) + further_freedom
    gain = np.maximum(larger.log_likelihood - smaller.log_likelihood, 0)
    return float(chdtrc(freedom, 2 * gain)) if freedom > 0 else np.nan


def levels_apart(experience: Experience, name: str) -> LevelGroups:
    """Put each level by itself. One with no deaths can have no estimate, and joins the largest that has some."""
    factor = experience.factors[name]
    has_deaths = np.bincount(factor.codes[experience.died], minlength=len(factor.levels)) > 0
    levels = factor.present()
    largest, *others = largest_first(experience, name, tuple((each,) for each in levels if has_deaths[levels[each]]))
    return (*largest, *(each for each in levels if not has_deaths[levels[each]])), *others


def largest_first(experience: Experience, name: str, groups: LevelGroups, baseline: str | None = None) -> LevelGroups:
    """The first group is the baseline: that which holds the level named, or else the most lives."""
    factor = experience.factors[name]
    spells = dict(zip(factor.levels, np.bincount(factor.codes, minlength=len(factor.levels)), strict=True))
    ordered = [tuple(sorted(group)) for group in groups]
    return tuple(
        sorted(ordered, key=lambda group: (baseline not in group, -sum(map(spells.__getitem__, group)), group))
    )


def with_factor(spec: ModelSpec, name: str, groups: LevelGroups, order: Sequence[str]) -> ModelSpec:
    grouped = dict(spec.level_groups) | {name: groups}
    return spec.changed(
        factors=tuple(each for each in order if each in (*spec.factors, name)),
        level_groups=tuple((each, grouped[each]) for each in order if each in grouped),
    )


def without_factor(spec: ModelSpec, name: str) -> ModelSpec:
    return with_oldest(spec, name, False).changed(
        factors=tuple(each for each in spec.factors if each != name),
        level_groups=tuple(each for each in spec.level_groups if each[0] != name),
    )


def with_oldest(spec: ModelSpec, name: str, acts: bool) -> ModelSpec:
    acting = [each for each in spec.factors if (acts if each == name else spec.acts_at_oldest_age(each))]
    return spec.changed(oldest_factors=tuple(acting))


def grouping_penalty(levels: int, groups: int) -> float:
    """Return twice the log of the number of such groupings, to add to the BIC.

    The best of many would pass by chance.
    """
    return 2 * math.log(stirling2(levels, groups, exact=True))


def best_grouping(effects: Floats, covariance: Floats, cost: float, levels: int) -> list[list[int]]:
    """Merge the nearest two groups by Wald's test, again and again, and keep the grouping with the lowest BIC.

    It has two groups at least. `cost` is the BIC's charge for a parameter. Some `levels` may share an effect already.
    """
    groups, chi_squared, tried = [[level] for level in range(len(effects))], 0.0, []
    while True:
        tried.append((chi_squared + cost * len(groups) + grouping_penalty(levels, len(groups)), groups))
        if len(groups) == 2:
            return min(tried, key=lambda each: each[0])[1]
        places = np.triu_indices(len(groups), 1)
        one, other = (np.array([group[0] for group in groups])[place] for place in places)
        variances = np.maximum(covariance[one, one] + covariance[other, other] - 2 * covariance[one, other], 1e-300)
        differences = effects[one] - effects[other]
        pair = np.argmin(differences**2 / variances)
        chi_squared += differences[pair] ** 2 / variances[pair]
        # Given that the two are equal, all the estimates move as they are correlated with the difference.
        with_difference = covariance[one[pair]] - covariance[other[pair]]
        effects = effects - with_difference * differences[pair] / variances[pair]
        covariance = covariance - np.outer(with_difference, with_difference) / variances[pair]
        merged = [groups[place[pair]] for place in places]
        groups = [*(group for group in groups if group not in merged), sorted(merged[0] + merged[1])]


def why_hindsight(experience: Experience, name: str, expected: Floats) -> str | None:
    """`expected` is each spell's integrated hazard, on a model without the factor."""
    factor, in_force = experience.factors[name], is_in_force(experience.exit, experience.died, experience.last_day)
    deaths, normal, survivors = (
        np.bincount(factor.codes, each, len(factor.levels)) for each in (experience.died, expected, in_force)
    )
    for code in np.flatnonzero(chance_of_so_many_deaths(deaths, normal) < 10**-RARE):
        if factor.levels[code] == BLANK_LEVEL:
            return f"it is blank for {deaths[code] / normal[code]:.1f} times as many deaths as expected"
        if survivors[code] < _FEW_SURVIVORS * deaths[code] and deaths[code] > _HEAVY * normal[code]:
            return f"nearly all with the level '{factor.levels[code]}' have died"
    return None
