"""Find a model's maximum likelihood, starting from a simpler model and minding parameters that run to a boundary."""

from collections.abc import Callable
from functools import partial

import numpy as np

from portmort_pipeline.dates import Floats
from portmort_pipeline.models.experience import Experience
from portmort_pipeline.models.fitting.profiles import DelayProfile, DelayRegression, likeliest_term, profile_delay
from portmort_pipeline.models.likelihood.log_likelihood import Likelihood, LikelihoodAt
from portmort_pipeline.models.likelihood.panels import LONGEST_PANEL_YEARS
from portmort_pipeline.models.likelihood.solution import Solution, roughness_penalty
from portmort_pipeline.models.terms.calendar import TimeSpline
from portmort_pipeline.models.terms.curves import INITIAL, INITIAL_RANGE, TERM, TERM_RANGE, TRANSFORM, transform_range
from portmort_pipeline.models.terms.model_terms import Terms
from portmort_pipeline.models.terms.obnr import ObnrFunction
from portmort_pipeline.statistics.newton import Optimum, Steps, maximise
from portmort_pipeline.statistics.poisson import Weeks, roughness, spline_basis
from portmort_pipeline.thresholds import SIGNIFICANT_AMOUNT_GAIN, SIGNIFICANT_GAIN

NO_DELAY = "no reporting delay found"
DELAY_OR_TREND = "runs to a median delay of half the window, which cannot be told from a trend"
_STEEPEST_ACCURATE = 2.0
_SHORTEST_PANEL_YEARS = 0.2
_TYPICAL_SELECTION_YEARS = 2.5
_STEP_IN_SELECTION = 0.002  # the term ends at a midnight, so the log-likelihood has steps in it, all smaller than this
_GAIN_LEFT_IN_A_START = 0.5  # of log-likelihood: a fit that only starts another need not be exact
NO_AMOUNT_EFFECT = "not identified, as no amount effect was found"
NO_SELECTION = "not identified, as no selection was found"


def find_maximum(experience: Experience, terms: Terms, simpler: Solution | None, least_gain: float = 1e-8) -> Solution:
    """`simpler` is the solution of a model within this one: for an OBNR model, the same model without the delay."""
    search = _Search(experience, terms, simpler, least_gain)
    if simpler and not simpler.converged:  # more terms cannot mend that, and the attempt is slow
        nothing_free = np.zeros(len(terms.names), dtype=bool)
        unfitted = Optimum(search.parameters, search.likelihood(search.parameters), nothing_free, False)
        return Solution(terms, unfitted, False, search.panel_years)
    amount_found = not terms.spec.amount or simpler is None or search.start_amount(simpler)
    selection_found = not terms.spec.selection or simpler is None or search.start_selection(simpler)
    if simpler and terms.time.spline and not simpler.terms.time.spline:
        search.start_spline(simpler, terms.time.spline)
    profiles = search.start_decays(terms.time.obnr) if terms.time.obnr else []
    optimum = search.maximise()
    if profiles and search.hold_unsupported_decays(profiles):
        optimum = search.maximise()

    solution = Solution(terms, optimum, optimum.converged and search.accurate, search.panel_years)
    if terms.spec.amount and not optimum.free[terms.amount_part][1]:
        beyond = "runs beyond the range of the amounts, so the effect cannot be extrapolated"
        solution.boundaries[TRANSFORM] = beyond if amount_found else NO_AMOUNT_EFFECT
    if terms.spec.selection:
        _judge_selection(solution, selection_found)
    _judge_delays(solution, profiles)
    return solution


def maximise_within(
    objective: Callable[[Floats], LikelihoodAt], start: Floats, lower: Floats, upper: Floats, least_gain: float = 1e-8
) -> Optimum[LikelihoodAt]:
    """The bounded parameters are the nonlinear ones. Their curvature says little far off, so they move 1 at most."""
    steps = Steps(least_gain, longest=1, length=lambda step: np.abs(step[np.isfinite(upper)]).max(initial=0))
    return maximise(objective, start, steps, (lower, upper))


def _penalised(likelihood: Callable[[Floats], LikelihoodAt], penalty: Floats) -> Callable[[Floats], LikelihoodAt]:
    def objective(parameters: Floats) -> LikelihoodAt:
        plain, shrinkage = likelihood(parameters), penalty @ parameters
        value = plain.value - parameters @ shrinkage / 2
        return LikelihoodAt(value, plain.gradient - shrinkage, plain.information + penalty, plain.expected)

    return objective if penalty.any() else likelihood


class _Search:
    def __init__(self, experience: Experience, terms: Terms, simpler: Solution | None, least_gain: float) -> None:
        self.experience, self.terms, self._least_gain = experience, terms, least_gain
        if terms.spec.selection:
            self._least_gain = max(least_gain, _STEP_IN_SELECTION)
        self.panel_years = min(LONGEST_PANEL_YEARS, float(np.ptp(experience.years)) + 1e-6)
        if terms.spec.age == "spline":  # each piece's cubic is carried across the panel, and strays beyond its knots
            self.panel_years = min(self.panel_years, terms.spec.age_knot_spacing / 2)
        self.likelihood = Likelihood(experience, terms, self.panel_years)
        self._latest: tuple[Floats, LikelihoodAt] | None = None
        self.accurate = True
        known = simpler.by_name if simpler else {each.name: each.typical for each in terms.life.parameters}
        self.parameters = np.array([known.get(name, 0.0) for name in terms.names])
        self.lower, self.upper = np.full(len(terms.names), -np.inf), np.full(len(terms.names), np.inf)
        self.parameters[terms.decay_part] = np.inf
        if terms.spec.amount and experience.amount is not None:
            self._transform = terms.amount_part.start + 1
            limits = experience.cached("transform", partial(transform_range, experience.amount))
            self.lower[self._transform], self._typical, self.upper[self._transform] = limits
        if terms.spec.selection:
            self.lower[terms.selection_part], self.upper[terms.selection_part] = np.transpose(
                [INITIAL_RANGE, np.log(TERM_RANGE)]
            )
            self.parameters[terms.selection_part.stop - 1] = known.get(TERM, np.log(_TYPICAL_SELECTION_YEARS))
        if simpler is None:
            actual_over_expected = experience.died.sum() / self.likelihood(self.parameters).expected.sum()
            self.parameters[terms.life_part] += terms.life.carries_level * np.log(actual_over_expected)

    def maximise(self) -> Optimum[LikelihoodAt]:
        """Maximise, and again on shorter panels for as long as the curves are too steep to interpolate."""
        while True:
            objective = _penalised(self._at, roughness_penalty(self.terms))
            optimum = maximise_within(objective, self.parameters, self.lower, self.upper, self._least_gain)
            self.parameters = optimum.parameters.copy()
            excess = self.likelihood.steepness(self.parameters) / _STEEPEST_ACCURATE
            self.accurate = excess <= 1
            if self.accurate or self.panel_years <= _SHORTEST_PANEL_YEARS:
                return optimum
            self.panel_years = max(self.panel_years / max(excess, 2), _SHORTEST_PANEL_YEARS)
            self.likelihood, self._latest = Likelihood(self.experience, self.terms, self.panel_years), None

    def _at(self, parameters: Floats) -> LikelihoodAt:
        """One stage of the search often starts where another ended, so the latest evaluation is kept."""
        if self._latest is None or not np.array_equal(parameters, self._latest[0]):
            self._latest = parameters.copy(), self.likelihood(parameters)
        return self._latest[1]

    def start_amount(self, simpler: Solution) -> bool:
        """Whether there is an amount effect. If not, the transform does nothing, and is held at the typical amount."""
        if simpler.terms.spec.amount:
            found = simpler.boundaries.get(TRANSFORM) != NO_AMOUNT_EFFECT
        else:
            found = self._gains_by(self._transform, self._typical, simpler)
        if not found:
            self.lower[self._transform] = self.upper[self._transform] = self._typical
        return found

    def start_selection(self, simpler: Solution) -> bool:
        """Whether there is selection. If not, its term does nothing, and is held where the profile is highest."""
        term = self.terms.selection_part.stop - 1
        if simpler.terms.spec.selection:
            held, found = self.parameters[term], simpler.boundaries.get(TERM) != NO_SELECTION
        else:
            held = np.log(likeliest_term(self.experience, self.likelihood, self.parameters))
            found = self._gains_by(term, held, simpler)
        if not found:
            self.lower[term] = self.upper[term] = held
        return found

    def _gains_by(self, position: int, typical: float, simpler: Solution) -> bool:
        """Whether a new pair of parameters is significant, with its nonlinear one at a typical value or else free."""
        lower, upper = self.lower.copy(), self.upper.copy()
        lower[position] = upper[position] = typical
        held = maximise_within(self._at, self.parameters, lower, upper, least_gain=_GAIN_LEFT_IN_A_START)
        self.parameters = held.parameters
        if held.evaluation.value - simpler.log_likelihood > SIGNIFICANT_AMOUNT_GAIN:
            return True
        free = maximise_within(self._at, held.parameters, self.lower, self.upper, self._least_gain)
        if found := free.evaluation.value - simpler.log_likelihood > SIGNIFICANT_AMOUNT_GAIN:
            self.parameters = free.parameters
        return found

    def start_spline(self, simpler: Solution, spline: TimeSpline) -> None:
        """From the weekly counts, which saves most of the passes over the lives."""
        terms, experience = self.terms, self.experience
        weeks = Weeks.pooled(experience.years, experience.deaths_by_day(), simpler.optimum.evaluation.expected[0])
        if not spline.has_deaths.all() or len(weeks.years) < 2 * len(spline.has_deaths):
            return
        columns = spline_basis(spline.knots, spline.degree, weeks.years).toarray()
        # The slight penalty tames a last spline that the weeks barely touch.
        coefficients = weeks.regress(columns, max(spline.smoothing, 1e-3) * roughness(columns.shape[1])).coefficients
        self.parameters[terms.spline_part] = coefficients[1:] - coefficients[0]
        self.parameters[terms.life_part] += terms.life.carries_level * coefficients[0]

    def start_decays(self, function: ObnrFunction) -> list[DelayProfile]:
        terms, years = self.terms, self.experience.years
        profiles = []
        for stratum, expected in enumerate(self._at(self.parameters).expected):
            deaths = self.likelihood.deaths[stratum]
            daily = DelayRegression(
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
            if decay < np.inf and (decay >= self.upper[position] or profile.gain_at(decay) <= 0):
                self.parameters[position] = self.lower[position] = self.upper[position] = np.inf
                changed = True
        return changed


def _judge_selection(solution: Solution, found: bool) -> None:
    initial_is_free, term_is_free = solution.optimum.free[solution.terms.selection_part]
    if not initial_is_free:
        solution.without_std_error[INITIAL] = "stops at the end of its range"
    if not found:
        solution.boundaries[TERM] = NO_SELECTION
    elif not term_is_free:
        solution.without_std_error[TERM] = "stops at the end of its range"


def _judge_delays(solution: Solution, profiles: list[DelayProfile]) -> None:
    for position, profile in enumerate(profiles, start=solution.terms.decay_part.start):
        name, decay = solution.terms.names[position], solution.optimum.parameters[position]
        if decay == np.inf:
            solution.boundaries[name] = f"runs to infinity: {NO_DELAY}"
        elif profile.gain_at(decay) < SIGNIFICANT_GAIN:
            remarks = solution.without_std_error if solution.optimum.free[position] else solution.boundaries
            remarks[name] = f"cannot be told from infinity: {NO_DELAY}"
        elif not solution.optimum.free[position]:
            solution.boundaries[name] = DELAY_OR_TREND
        else:
            solution.delay_found = True
