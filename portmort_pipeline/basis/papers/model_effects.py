"""A model of the papers' family as effects to value on, and what each of its terms is worth."""

import numpy as np
import pandas as pd

from portmort_pipeline.basis.bases import MODEL, ValuationBasis
from portmort_pipeline.basis.effects import AGE, AMOUNT, FADE, SELECTION, TAKE_ON, Effects, Term
from portmort_pipeline.basis.fitting.fit import take_on_term
from portmort_pipeline.basis.members import Members
from portmort_pipeline.basis.reserves import systematic_sample
from portmort_pipeline.basis.settings import BasisSettings
from portmort_pipeline.dates import Floats, decimal_years, nearest_day, to_days
from portmort_pipeline.models.cells import factor_dimension
from portmort_pipeline.models.experience import Experience
from portmort_pipeline.models.likelihood.solution import Solution
from portmort_pipeline.models.search import TIME_SPLINE, Search
from portmort_pipeline.models.terms.curves import AMOUNT_PARAMETERS, H01, INITIAL, TERM, amount_shape, selection_shape
from portmort_pipeline.models.terms.life import group_name
from portmort_pipeline.statistics.inference import Z_95
from portmort_pipeline.valuation.grid import DURATIONS, STEP_AGES

_LOG_AMOUNTS = np.linspace(-8, 8, 321)  # about the transform's centre, beyond which the effect has run its course

_SAMPLE = 2000  # enough to give the ratio of two reserves to within 0.1%


def model_effects(
    solution: Solution, experience: Experience, parameters: Floats, log_levels: Floats, days: np.ndarray
) -> Effects:
    """Make a case of each column of parameters, with its date and the sum of its terms in time alone."""
    life, spec, named = (
        solution.terms.life,
        solution.terms.spec,
        dict(zip(solution.terms.names, parameters, strict=True)),
    )
    shared = np.array([[parameter.level is None] for parameter in life.parameters])
    scaled = parameters[solution.terms.life_part] * life.time_scale(decimal_years(days)).T * shared
    fades = life.curve(life.intercept_shape, STEP_AGES), life.curve(H01, STEP_AGES) * spec.is_hermite
    terms = {
        AGE: Term.curve(STEP_AGES, (life.curves(STEP_AGES) @ scaled + log_levels).T),
        FADE: Term(STEP_AGES, np.column_stack(fades)[None]),
    }
    for name in dict.fromkeys(spec.factors):
        groups = {level: group for group in spec.grouped(name, experience.factors[name].present()) for level in group}
        values = [
            [named.get(group_name(name, group) + end, 0 * log_levels) for end in ("", ":Oldest")]
            for group in groups.values()
        ]
        terms[factor_dimension(name)] = Term(np.array(list(groups), dtype=object), np.transpose(values, (2, 0, 1)))
    if spec.amount:
        terms[AMOUNT] = amount_term(*(named[name] for name in AMOUNT_PARAMETERS))
    if spec.selection:
        terms[SELECTION] = selection_term(named[INITIAL], np.exp(named[TERM].clip(-20, 20)))
        terms[TAKE_ON] = take_on_term(experience)
    return Effects(int(days[0]), terms)


def amount_term(ultimate: Floats, transform: Floats) -> Term:
    knots = _LOG_AMOUNTS - transform[0]
    return Term.curve(knots, ultimate[:, None] * amount_shape(np.exp(knots), transform.clip(-100, 100)[:, None]))


def selection_term(initial: Floats, term: Floats) -> Term:
    return Term.curve(DURATIONS, initial[:, None] * selection_shape(DURATIONS, term[:, None]))


def log_levels_on(solution: Solution, parameters: Floats, day: int) -> Floats:
    return solution.terms.time.at(decimal_years([day])).true_log_level(parameters[solution.terms.time_part])[0]


def with_errors(solution: Solution, experience: Experience, draws: Floats, day: int) -> Effects:
    """Return the estimate, and both ends of each independent error that the draws of the parameters show."""
    parameters = np.column_stack([solution.optimum.parameters, draws])
    cases = np.vstack([parameters, log_levels_on(solution, parameters, day)])
    cases[solution.terms.time_part] = 0  # they act only through the level
    variances, directions = np.linalg.eigh(np.cov(cases))
    errors = (Z_95 * directions * np.sqrt(variances.clip(0)))[:, variances > 1e-12]
    cases = cases[:, :1] + np.column_stack([np.zeros(len(cases)), errors, -errors])
    return model_effects(solution, experience, cases[:-1], cases[-1], np.full(cases.shape[1], day))


def at_average_level(solution: Solution, experience: Experience) -> Effects:
    """Return the effects over the dates of the deaths, for a model that has no reference date yet."""
    terms, years, parameters = solution.terms, experience.at_death[1], solution.optimum.parameters[:, None]
    log_level = terms.time.at(np.unique(years)).true_log_level(parameters[terms.time_part]).mean(axis=0)
    return model_effects(solution, experience, parameters, log_level, np.array([nearest_day(years.mean())]))


def without_improvement(effects: Effects, settings: BasisSettings, day: int) -> ValuationBasis:
    """Return the basis of Shocks eq. 13, which holds mortality at one date's level for ever."""
    return ValuationBasis.of(
        MODEL, settings.model_copy(update={"reference_tables": {}, "improvement": None}), effects, day
    )


def curves_and_terms(effects: Effects, solution: Solution) -> dict[str, pd.DataFrame]:
    """Return the tables `basis_curves` and `basis_terms`."""
    (youngest, oldest), fitted = effects.terms[FADE].values[0].T, solution.by_name
    curves = {
        "age": STEP_AGES,
        "log_hazard": effects.terms[AGE].values[0, :, 0],
        "youngest": youngest,
        "oldest": oldest,
    }
    terms: list[tuple[str, str | None, float | None, float | None]] = [
        (name, level, young, old)
        for name in effects.factors
        for level, (young, old) in zip(effects.terms[name].keys, effects.terms[name].values[0], strict=True)
    ]
    terms += [(name, None, fitted[name], None) for name in AMOUNT_PARAMETERS if AMOUNT in effects.terms]
    if SELECTION in effects.terms:
        terms += [(INITIAL, None, fitted[INITIAL], None), (TERM, None, np.exp(fitted[TERM]), None)]
        terms += [(TAKE_ON, day, None, None) for day in effects.terms[TAKE_ON].keys]
    columns = ["term", "level", "estimate", "oldest"]
    return {"basis_curves": pd.DataFrame(curves), "basis_terms": pd.DataFrame(terms, columns=columns)}


def _sample(members: Members) -> tuple[pd.DataFrame, Floats]:
    """Return the same members for every model, and each one's weight."""
    factors = [pd.factorize(column, sort=True)[0] for _, column in members.rows.items() if column.dtype == "str"]
    picked, pensions = systematic_sample(
        [to_days(members.rows["date_of_birth"]), *factors[::-1]], members.pensions, _SAMPLE
    )
    return members.rows.iloc[picked], pensions


TermEffects = dict[str, tuple[Effects, Effects]]  # of the model with each term, and of the model without it


def search_table(search: Search) -> pd.DataFrame:
    """Return the table `factor_search`, with its changes in value left blank."""
    rows = []
    for trial in search.trials:
        row = {"term": trial.term, "kept": trial.kept, "delta_bic": trial.delta_bic, "p_value": trial.p_value}
        row |= {"detail": trial.detail, "parameters": None, "reserve_change": np.nan, "value_change": np.nan}
        if trial.with_term and trial.without:
            row["parameters"] = len(trial.with_term.terms.names) - len(trial.without.terms.names)
        rows.append(row)
    return pd.DataFrame(rows)


def term_effects(search: Search) -> TermEffects:
    """The time spline has no value of its own, since a basis is struck clear of seasons and shocks either way."""
    experience = search.experience
    return {
        trial.term: (at_average_level(trial.with_term, experience), at_average_level(trial.without, experience))
        for trial in search.trials
        if trial.with_term and trial.without and trial.term != TIME_SPLINE and experience.birth is not None
    }


def with_values(table: pd.DataFrame, effects: TermEffects, members: Members, settings: BasisSettings) -> pd.DataFrame:
    """Return `factor_search` with what each term does to the reserve, and to the members' values one by one."""
    if not effects or members.stand_ins:
        return table
    (sample, pensions), reserve_changes, value_changes = _sample(members), {}, {}
    for term, pair in effects.items():
        bases = [without_improvement(each, settings, members.day) for each in pair]
        with_term, without = (basis.values(basis.points(sample)).annuity_factor[0] for basis in bases)
        change = (with_term - without) / (pensions @ without)
        reserve_changes[term], value_changes[term] = pensions @ change, pensions @ np.abs(change)
    return table.assign(
        reserve_change=table["term"].map(reserve_changes), value_change=table["term"].map(value_changes)
    )
