"""Find a model's maximum likelihood, starting from a simpler model and minding parameters that run to a boundary."""

from dataclasses import dataclass, field

import numpy as np

from portmort_pipeline.models.amount_term import transform_range
from portmort_pipeline.models.delay_profile import SIGNIFICANT_GAIN, DailyDeaths, DelayProfile, profile_delay
from portmort_pipeline.models.experience import Experience
from portmort_pipeline.models.likelihood import Likelihood
from portmort_pipeline.models.newton import Optimum, maximise
from portmort_pipeline.models.obnr import ObnrFunction
from portmort_pipeline.models.panels import LONGEST_PANEL_YEARS
from portmort_pipeline.models.terms import Terms

NO_DELAY = "no reporting delay found"
DELAY_OR_TREND = "runs to a median delay of half the window, which cannot be told from a trend"
_STEEPEST_ACCURATE = 2.0
_SHORTEST_PANEL_YEARS = 0.2
_SIGNIFICANT_AMOUNT_GAIN = 3.0  # half the 95th percentile of chi-squared with two degrees of freedom
_TYPICAL = {"Intercept": -5.5, "Oldest": -0.5}


@dataclass
class Solution:
    terms: Terms
    optimum: Optimum
    converged: bool
    boundaries: dict[str, str] = field(default_factory=dict)  # parameter: why it is no ordinary estimate
    doubts: dict[str, str] = field(default_factory=dict)  # parameter: why its estimate has no standard error
    delay_found: bool = False

    @property
    def by_name(self) -> dict[str, float]:
        return dict(zip(self.terms.names, self.optimum.parameters, strict=True))


def solve(experience: Experience, terms: Terms, simpler: Solution | None) -> Solution:
    """`simpler` is the solution of a model within this one: for an OBNR model, the same model without the delay."""
    search = _Search(experience, terms, simpler)
    if simpler and not simpler.converged:  # more terms cannot mend that, and the attempt is slow
        nothing_free = np.zeros(len(terms.names), dtype=bool)
        return Solution(
            terms, Optimum(search.parameters, search.likelihood(search.parameters), nothing_free, False), False
        )
    if terms.spec.amount and not (simpler and simpler.terms.spec.amount):
        search.start_amount()
    profiles = search.start_decays(terms.time.obnr) if terms.time.obnr else []
    optimum = search.climb()
    if profiles and search.hold_unsupported_decays(profiles):
        optimum = search.climb()

    solution = Solution(terms, optimum, optimum.converged and search.accurate)
    if terms.spec.amount and simpler:
        _judge_amount(solution, simpler)
    _judge_delays(solution, profiles)
    return solution


class _Search:
    def __init__(self, experience: Experience, terms: Terms, simpler: Solution | None) -> None:
        self.experience, self.terms = experience, terms
        self.panel_years = min(LONGEST_PANEL_YEARS, float(np.ptp(experience.years)) + 1e-6)
        self.likelihood = Likelihood(experience, terms, self.panel_years)
        self.accurate = True
        known = simpler.by_name if simpler else _TYPICAL
        self.parameters = np.array([known.get(name, 0.0) for name in terms.names])
        self.lower, self.upper = np.full(len(terms.names), -np.inf), np.full(len(terms.names), np.inf)
        self.parameters[terms.decay_part] = np.inf
        if terms.spec.amount and experience.amount is not None:
            self._transform = terms.amount_part.start + 1
            self.lower[self._transform], self._typical, self.upper[self._transform] = transform_range(experience.amount)
        if simpler is None:
            actual_over_expected = experience.died.sum() / self.likelihood(self.parameters).expected.sum()
            self.parameters[np.isin(terms.names, list(_TYPICAL))] += np.log(actual_over_expected)

    def climb(self) -> Optimum:
        """Maximise, and again on shorter panels for as long as the curves are too steep to interpolate."""
        while True:
            optimum = maximise(self.likelihood, self.parameters, self.lower, self.upper)
            self.parameters = optimum.parameters.copy()
            excess = self.likelihood.steepness(self.parameters) / _STEEPEST_ACCURATE
            self.accurate = excess <= 1
            if self.accurate or self.panel_years <= _SHORTEST_PANEL_YEARS:
                return optimum
            self.panel_years = max(self.panel_years / max(excess, 2), _SHORTEST_PANEL_YEARS)
            self.likelihood = Likelihood(self.experience, self.terms, self.panel_years)

    def start_amount(self) -> None:
        """With no effect the transform does nothing, so find the effect first, at a typical transform."""
        lower, upper = self.lower.copy(), self.upper.copy()
        lower[self._transform] = upper[self._transform] = self._typical
        self.parameters = maximise(self.likelihood, self.parameters, lower, upper).parameters

    def start_decays(self, function: ObnrFunction) -> list[DelayProfile]:
        terms, years = self.terms, self.experience.years
        profiles = []
        for stratum, expected in enumerate(self.likelihood(self.parameters).expected):
            deaths = self.likelihood.deaths[stratum]
            daily = DailyDeaths(
                years, deaths[:-1], expected[:-1], terms.time.extract_year, terms.spec.trend, terms.spec.season
            )
            profiles.append(profile_delay(daily, function))
            position, decay = terms.decay_part.start + stratum, profiles[-1].best_decay()
            self.parameters[position] = decay
            self.lower[position], self.upper[position] = (
                (decay, decay) if decay == np.inf else daily.decay_range(function)
            )
        return profiles

    def hold_unsupported_decays(self, profiles: list[DelayProfile]) -> bool:
        """Hold at infinity each decay that the daily counts do not bear out, and say whether there was one."""
        changed = False
        for position, profile in enumerate(profiles, start=self.terms.decay_part.start):
            decay = self.parameters[position]
            if decay < np.inf and (decay >= self.upper[position] or profile.between_grid(profile.gain, decay) <= 0):
                self.parameters[position] = self.lower[position] = self.upper[position] = np.inf
                changed = True
        return changed


def _judge_amount(solution: Solution, simpler: Solution) -> None:
    position = solution.terms.amount_part.start + 1
    name = solution.terms.names[position]
    gain = solution.optimum.evaluation.value - simpler.optimum.evaluation.value
    if simpler.terms.spec.amount and name in simpler.boundaries:
        solution.boundaries[name] = simpler.boundaries[name]
    elif not simpler.terms.spec.amount and gain < _SIGNIFICANT_AMOUNT_GAIN:
        solution.boundaries[name] = "not identified, as no amount effect was found"
    elif not solution.optimum.free[position]:
        solution.boundaries[name] = "runs beyond the range of the amounts, so the effect cannot be extrapolated"


def _judge_delays(solution: Solution, profiles: list[DelayProfile]) -> None:
    for position, profile in enumerate(profiles, start=solution.terms.decay_part.start):
        name, decay = solution.terms.names[position], solution.optimum.parameters[position]
        if decay == np.inf:
            solution.boundaries[name] = f"runs to infinity: {NO_DELAY}"
        elif profile.between_grid(profile.gain, decay) < SIGNIFICANT_GAIN:
            remarks = solution.doubts if solution.optimum.free[position] else solution.boundaries
            remarks[name] = f"cannot be told from infinity: {NO_DELAY}"
        elif not solution.optimum.free[position]:
            solution.boundaries[name] = DELAY_OR_TREND
        else:
            solution.delay_found = True
