"""Fit the basis to the experience, on the reference tables or, with none, on a usual curve."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag
from scipy.special import softmax

from portmort_pipeline import priors
from portmort_pipeline.basis.bases import CREDIBILITY, NO_TABLE, USUAL_TABLE, usual_log_hazards
from portmort_pipeline.basis.effects import (
    AGE,
    AMOUNT,
    FADE,
    SELECTION,
    TABLE_GROUP,
    TAKE_ON,
    Effects,
    Term,
    between_knots,
)
from portmort_pipeline.basis.expected_deaths import ExpectedDeaths
from portmort_pipeline.basis.fitting import prior
from portmort_pipeline.basis.fitting.kernel import Design, gradient_and_information
from portmort_pipeline.basis.fitting.prior import AGE_KNOTS, SELECTION_KNOTS, Prior
from portmort_pipeline.basis.members import Members
from portmort_pipeline.basis.settings import BasisSettings
from portmort_pipeline.basis.tables.choice import TableGroup, conditions, groups_of_spells
from portmort_pipeline.dates import Floats, Ints, date_of, decimal_years, is_within, runs
from portmort_pipeline.errors import NotApplicable
from portmort_pipeline.models.cells import factor_dimension, whole_spells
from portmort_pipeline.models.experience import Experience, Factor
from portmort_pipeline.models.sample import Sample
from portmort_pipeline.models.search import why_hindsight
from portmort_pipeline.nowcasting.normal_deaths import NormalDeaths
from portmort_pipeline.nowcasting.population import Population
from portmort_pipeline.nowcasting.reported_share import Share
from portmort_pipeline.statistics.inference import Z_95
from portmort_pipeline.statistics.poisson import season_columns

_LOG_SCALES = np.linspace(-2.5, 2.5, 21)
_MOST_STEPS, _CONVERGED = 60, 0.003  # the next step is about the square of the last

_TIME = "time"
_MOST_LEVELS = 100  # a column with more is an identifier or a postcode
_LEAST_ERROR = 0.001  # in the log hazard: a smaller one is left out of the cases
Period = tuple[int, int]  # its first day, and the day after its last


@dataclass(frozen=True)
class Posterior:
    values: Floats  # rows × 2
    covariance: Floats  # of the values, flattened


def posterior(design: Design, terms: Sequence[Prior]) -> Posterior:
    """`terms` are in the order of the design's rows."""
    mean = np.vstack([term.mean for term in terms]).ravel()
    parts = [[part.reshape(-1, part.shape[2]) for part in (term.fixed, *term.families)] for term in terms]
    shapes = block_diag(*map(np.hstack, parts))
    ends = iter(np.cumsum([part.shape[1] for own in parts for part in own]))
    places = [[slice(end - part.shape[1], end) for part, end in zip(own, ends, strict=False)] for own in parts]
    families = [family for own in places for family in own[1:]]

    weights, scales = np.zeros(shapes.shape[1]), np.ones(shapes.shape[1])
    for _ in range(_MOST_STEPS):
        gradient, information = gradient_and_information(design, (mean + shapes @ weights).reshape(-1, 2))
        information = shapes.T @ information @ shapes
        score = shapes.T @ gradient + information @ weights  # of the quadratic that touches the log-likelihood here
        for family in families:
            scales[family] = _scale(family, scales, score, information)
        covariance = np.linalg.inv(information + np.diag(scales**-2))
        step = covariance @ score - weights
        size = np.abs(shapes @ step).max()
        weights += step / max(size, 1)  # a longer step in a log hazard can overshoot
        if size < _CONVERGED:
            return Posterior((mean + shapes @ weights).reshape(-1, 2), shapes @ covariance @ shapes.T)
    raise NotApplicable("The basis did not converge. Check for missing deaths or missing survivors.")


def _scale(family: slice, scales: Floats, score: Floats, information: Floats) -> float:
    """Return the root mean square of one family's scale, weighted by its marginal likelihood given the others'."""
    others = np.ones(len(scales), dtype=bool)
    others[family] = False
    cross = information[others, family]
    absorbed = np.linalg.solve(information[np.ix_(others, others)] + np.diag(scales[others] ** -2), cross).T
    precisions, directions = np.linalg.eigh(information[family, family] - absorbed @ cross)
    scores, variances = directions.T @ (score[family] - absorbed @ score[others]), np.exp(2 * _LOG_SCALES)[:, None]
    spread = 1 + variances * precisions.clip(0)
    log_likelihoods = (scores**2 * variances / spread - np.log(spread)).sum(axis=1) / 2
    probabilities = softmax(log_likelihoods - (_LOG_SCALES / priors.FAMILY_SCALE_SD) ** 2 / 2)
    return float(np.sqrt(probabilities @ variances[:, 0]))


# Fit the basis to the experience, on the reference tables or, with none, on usual mortality.
#
# log hazard = log table + age + fade × (amount + gender + factors) + selection + time + log ρ


@dataclass(frozen=True)
class Fit:
    effects: Effects
    expected: ExpectedDeaths
    left_out: list[Period]
    notes: list[str]


def fit_basis(
    name: str, sample: Sample, members: Members, normal: NormalDeaths, share: Share, settings: BasisSettings
) -> Fit:
    """`name` is CREDIBILITY for the fit on the tables, or MODEL."""
    experience, on_tables = sample.experience, name == CREDIBILITY
    found = [(shock.opens, shock.closes) for shock in normal.shocks]
    population = normal.baseline.population
    known, shocks = settings.known_periods(population), [*found, *settings.shock_periods(population)]
    usual = [TableGroup(NO_TABLE, NO_TABLE, USUAL_TABLE, np.ones_like(experience.died))]
    groups = groups_of_spells(settings.reference_tables, experience) if on_tables else usual
    expected = ExpectedDeaths.of(experience, groups, share, [day for period in shocks for day in period])

    bins = _bins(experience, expected, found, known, population)
    scale, is_projected = settings.improvement_scale, all(group.table.improvement for group in groups)
    improvement = None if is_projected else scale.typical_rate(bins.years[-1]) if scale else 0
    terms = {
        AGE: prior.age_on_tables(settings.prior_percentage) if on_tables else prior.age_with_no_table(),
        SELECTION: prior.selection(),
        _TIME: prior.time(bins, float(decimal_years(members.day)), normal.pattern.winter, improvement),
    }
    codes, notes = dict[str, Ints](), list[str]()
    for term, own, each in _factors(experience, expected, groups if on_tables else [], settings, notes):
        terms[term], codes[term] = own, each
    if members.amounts is not None:
        terms[AMOUNT] = prior.amount(float(np.average(np.log(members.amounts.clip(1e-9)), weights=members.amounts)))

    def fitted(rate_change: float) -> Posterior:
        amounts = _log_amounts(sample, members, rate_change) if AMOUNT in terms else None
        return posterior(_design(experience, expected, terms, codes, amounts), list(terms.values()))

    revaluation = sample.lives.revaluation
    changes = [end - revaluation.rate for end in (revaluation.low, revaluation.high)]
    others = [fitted(each).values for each in changes if each and AMOUNT in terms and not sample.why_no_amounts]
    effects = _effects(terms, fitted(0), others, experience, on_tables)
    days = np.minimum(experience.first_day + expected.edges, experience.last_day)
    in_shock = is_within(experience.first_day + expected.edges[:-1], shocks)
    left_out = [(int(days[run.start]), int(days[run.stop])) for run in runs(in_shock)]
    return Fit(Effects(members.day, effects), expected, left_out, notes)


def _bins(
    experience: Experience,
    expected: ExpectedDeaths,
    found: list[Period],
    known: list[Period],
    population: Population | None,
) -> prior.Bins:
    opens, weights = expected.edges[:-1], np.maximum(expected.reported, 1e-12)[:, None]

    def means(by_day: Floats) -> Floats:
        return np.add.reduceat(weights * by_day, opens) / np.add.reduceat(weights, opens)

    years, days = experience.years, experience.first_day + np.arange(len(experience.years))
    in_found, in_known = (is_within(days[opens], periods) for periods in (found, known))
    bins = prior.Bins(
        means(years[:, None])[:, 0], means(season_columns(years)), means(expected.errors), in_found, in_known
    )
    if population is None:
        return bins
    implied, own = (np.log(means(each(days)[:, None]))[:, 0] for each in (population.multiplier, population.level))
    return replace(bins, population=implied, population_error=population.sensitivity_error * own)


def _factors(
    experience: Experience,
    expected: ExpectedDeaths,
    groups: list[TableGroup],
    settings: BasisSettings,
    notes: list[str],
) -> Iterator[tuple[str, Prior, Ints]]:
    """Yield each factor's name, its prior and each spell's level. Why any is left out is added to `notes`."""
    by_spell = expected.between(whole_spells(experience))[:, 0]
    by_spell *= max(experience.died[expected.covered].sum(), 1) / by_spell.sum()
    chosen_by = {name for group in groups for name in conditions(group.key, settings.reference_tables[group.key])}
    factors = {factor_dimension(name): each for name, each in experience.factors.items()}
    if chosen_by - {"gender"}:
        codes = np.argmax([group.rows for group in groups], axis=0)
        factors[TABLE_GROUP] = Factor(tuple(group.name for group in groups), codes)
    for term, factor in factors.items():
        name, levels = term.removeprefix("factor:"), np.array(factor.levels, dtype=object)
        shares = np.bincount(factor.codes, by_spell, len(levels)) / by_spell.sum()
        if term == "gender":
            yield term, prior.gender(levels, shares, "gender" in chosen_by), factor.codes
        elif len(levels) > _MOST_LEVELS:
            notes.append(f"The basis leaves out {name}, as it has over {_MOST_LEVELS} levels.")
        elif term != TABLE_GROUP and (why := why_hindsight(experience, name, by_spell)):
            notes.append(f"The basis leaves out {name}, as {why}.")
        elif len(levels) > 1:
            yield term, prior.factor(levels, shares), factor.codes


def _log_amounts(sample: Sample, members: Members, rate_change: float) -> Floats:
    """A life with no amount is given the usual one. So are all if the dead lack theirs, and the prior then stands."""
    experience, paid = sample.experience, members.pensions[members.pensions > 0]
    if sample.why_no_amounts or experience.amount is None:
        return np.full(len(experience.died), np.log(paid).mean())
    amounts = np.log(np.where(experience.amount > 0, experience.amount, np.nan)) + rate_change * experience.years_dead
    return np.nan_to_num(amounts, nan=float(np.nanmean(amounts)))


def _design(
    experience: Experience,
    expected: ExpectedDeaths,
    terms: dict[str, Prior],
    codes: dict[str, Ints],
    log_amounts: Floats | None,
) -> Design:
    assert experience.birth is not None
    first_rows = dict(zip(terms, np.cumsum([0, *(len(each.keys) for each in terms.values())]), strict=False))
    count = len(experience.died)
    rows, weights = [first_rows[name] + each for name, each in codes.items()], [np.ones(count)] * len(codes)
    if log_amounts is not None:
        below, share = between_knots(terms[AMOUNT].keys, log_amounts)
        rows += [first_rows[AMOUNT] + below, first_rows[AMOUNT] + below + 1]
        weights += [1 - share, share]
    return Design(
        age_knots=AGE_KNOTS,
        fades=prior.fade(experience.hermite_ages),
        selection_knots=SELECTION_KNOTS,
        edges=expected.edges,
        years=experience.years,
        cumulative=expected.cumulative,
        rates=np.ascontiguousarray(expected.rates),
        entry=experience.entry - experience.first_day,
        exit=experience.exit - experience.first_day,
        died=experience.died & expected.covered,
        birth=experience.birth,
        commenced=np.where(experience.is_new, decimal_years(experience.commenced), -np.inf),
        rows=np.array(rows, np.int64).reshape(-1, count).T.copy(),
        weights=np.array(weights, float).reshape(-1, count).T.copy(),
    )


def _effects(
    terms: dict[str, Prior], fitted: Posterior, others: list[Floats], experience: Experience, on_tables: bool
) -> dict[str, Term]:
    """The cases are the estimate, both ends of each of its independent errors, and the `others`."""
    owners = np.repeat(list(terms), [len(each.keys) for each in terms.values()])
    kept = np.repeat(owners != _TIME, 2)
    variances, directions = np.linalg.eigh(fitted.covariance * np.outer(kept, kept))
    errors = (Z_95 * directions * np.sqrt(variances.clip(0)))[:, variances > _LEAST_ERROR**2].T
    errors = errors.reshape(len(errors), -1, 2)
    cases = np.array([fitted.values, *(fitted.values + errors), *(fitted.values - errors), *others])
    if not on_tables:
        cases[:, owners == AGE, 0] += usual_log_hazards(AGE_KNOTS)
    effects = {name: Term(each.keys, cases[:, owners == name]) for name, each in terms.items() if name != _TIME}
    fade = prior.fade(experience.hermite_ages)
    return effects | {FADE: Term(AGE_KNOTS, np.c_[fade, 1 - fade][None]), TAKE_ON: take_on_term(experience)}


def take_on_term(experience: Experience) -> Term:
    days = np.array([str(date_of(day)) for day in experience.take_on], dtype=object)
    return Term(days, np.zeros((1, len(days), 2)))
