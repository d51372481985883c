"""Strike the papers' basis: choose its model, take that to its reference date, and draw every table from it."""

from dataclasses import dataclass
from datetime import date
from typing import Annotated, Any

import numpy as np
import pandas as pd

from portmort_pipeline.basis.actual_expected import Comparison, Cube, actual_expected, experience_cells, two_way
from portmort_pipeline.basis.bases import MODEL
from portmort_pipeline.basis.effects import AGE, SELECTION
from portmort_pipeline.basis.members import Members
from portmort_pipeline.basis.papers import weaknesses
from portmort_pipeline.basis.papers.equivalent_reserves import basis_rates, percentages_through_time, reserve_tables
from portmort_pipeline.basis.papers.model_effects import (
    at_average_level,
    curves_and_terms,
    log_levels_on,
    model_effects,
    with_errors,
)
from portmort_pipeline.basis.papers.timeline import Timeline, at_level, ordinary_level
from portmort_pipeline.basis.plausibility import plausible_basis
from portmort_pipeline.basis.settings import BasisSettings
from portmort_pipeline.dates import date_of, to_dates, to_days
from portmort_pipeline.errors import NotApplicable
from portmort_pipeline.findings import UNSTORED, Finding, Result
from portmort_pipeline.models.fitting.amount_uncertainty import refits_at_larger_amounts
from portmort_pipeline.models.fitting.fitted_model import FittedModel
from portmort_pipeline.models.fitting.fitter import Fitter
from portmort_pipeline.models.sample import Sample
from portmort_pipeline.models.summaries import fit_summaries
from portmort_pipeline.models.terms.spec import AMOUNT, CHOSEN, ModelSpec
from portmort_pipeline.nowcasting.reported_share import Share
from portmort_pipeline.statistics.threads import single_threaded_blas
from portmort_pipeline.thresholds import CREDIBLE_Q_AT_95, FEW_DEATHS

_DRAWS = 2000
NO_BIRTH_DATES = Finding(
    "no_birth_dates",
    "A basis needs a model with an age term, and so dates of birth.",
    "The file has no dates of birth, which a basis needs.",
)


def candidates(sample: Sample, settings: BasisSettings, chosen: ModelSpec) -> list[str]:
    """Return the models with gender and amount, as far as the extract has them.

    One without would misvalue large pensions. In a short study, terms in time would give the level of one season. A
    penalised spline smooths a shock into a trend. The `chosen` model stands if the search found a further term, on
    enough deaths: one that only left some out is no better a basis.
    """
    if settings.basis_model:
        return [settings.basis_model]
    needed, chosen = sample.supported(AMOUNT)[0], sample.supported(chosen)[0]
    specs = {name: sample.supported(spec)[0] for name, spec in settings.every_model.items()}
    found_more = chosen.selection or chosen.age != needed.age or bool({*chosen.factors} - {"gender"})
    usual = [
        name
        for name, spec in specs.items()
        if sample.is_comparable(spec)
        and not (spec.moves_in_time and sample.experience.is_short)
        and not (spec.time_spline and spec.time_spline.penalised)
        and spec.amount >= needed.amount
        and {*spec.factors} >= {*needed.factors}
        and (spec.age != "none") >= (needed.age != "none")
    ]
    return usual + [CHOSEN] * (found_more and int(sample.experience.died.sum()) >= FEW_DEATHS)


def choose_model(fitter: Fitter, settings: BasisSettings, chosen: ModelSpec) -> FittedModel:
    """Return the candidate with the lowest BIC, among those that converged on the most lives."""
    specs = settings.every_model | {CHOSEN: chosen}
    models = {name: fitter.fit(name, specs[name]) for name in candidates(fitter.sample, settings, chosen)}
    usable = fit_summaries([*models.values()]).query("converged")
    if not settings.basis_model:
        usable = usable[usable["delay_found"].astype("boolean").fillna(True)]
    if usable.empty:
        which = "The basis_model, {model}, did not" if settings.basis_model else "No model fit for a basis would"
        finding = Finding(
            "no_basis_model",
            f"{which} converge.",
            "No model could be fitted to these deaths.",
            facts={"model": settings.basis_model},
            advice="Set basis_model to one with fewer terms.",
        )
        raise NotApplicable(finding)
    best, *others = (models[name] for name in usable.sort_values(["lives", "bic"], ascending=[False, True])["model"])
    return others[0] if best.name == CHOSEN and others and not _is_credible_in_old_age(best) else best


def _is_credible_in_old_age(model: FittedModel) -> bool:
    """A freer curve can fit a young portfolio better, and run wild beyond its ages."""
    log_hazard = at_average_level(model.solution, model.experience).curve(AGE, np.array([95.5]))[0, 0, 0]
    q = -np.expm1(-np.exp(min(log_hazard, 20)))
    return bool(CREDIBLE_Q_AT_95[0] <= q <= CREDIBLE_Q_AT_95[1])


@dataclass(frozen=True, kw_only=True)
class PapersBasis(Result):
    rates: Annotated[pd.DataFrame, "basis"]
    reserves: pd.DataFrame
    mis_estimation: pd.DataFrame
    equivalent_reserve: pd.DataFrame
    actual_expected: pd.DataFrame
    actual_expected_two_way: pd.DataFrame
    experience_cells: pd.DataFrame
    basis_curves: pd.DataFrame
    basis_terms: pd.DataFrame
    basis_effects: pd.DataFrame
    reference_rates: pd.DataFrame
    factor_search: pd.DataFrame
    period: Annotated[pd.DataFrame, "study"]  # of actual against expected
    reference_date: date
    model: Annotated[FittedModel | None, UNSTORED] = None


@single_threaded_blas()
def strike_basis(
    timeline: Timeline, fitter: Fitter, share: Share, settings: BasisSettings, search: pd.DataFrame
) -> PapersBasis:
    """`search` is the table `factor_search`."""
    if (chosen := timeline.model).terms.spec.age == "none":
        raise NotApplicable(NO_BIRTH_DATES)
    sample, reference = fitter.sample, timeline.reference_date(settings.reference_date)
    members, model = Members.of(sample.lives, settings), _with_known_share(chosen, sample, share)
    chosen.experience.clear_cache()  # the comparison cuts the spells afresh, and is a run's peak of memory
    comparison = Comparison.of(model, sample, share, settings)
    struck = {"actual_expected": actual_expected(comparison)}
    cube = Cube.of(comparison)
    struck |= {"actual_expected_two_way": two_way(comparison, cube), "experience_cells": experience_cells(cube)}

    (refits, weights), description = refits_at_larger_amounts(model), ""
    if is_scaled := not (settings.basis_model or model.terms.spec.time_spline):
        level = ordinary_level(model, timeline)
        refits = [at_level(each, *level) for each in refits]
        description = f" It is scaled to {np.exp(level[0]):.1%}, to leave out seasons and shocks."
    solution, experience = refits[0].solution, model.experience
    draws = np.hstack(
        [each.draws(round(_DRAWS * weight), settings.seed) for each, weight in zip(refits, weights, strict=True)]
    )
    cases = np.column_stack([refits[0].parameters, draws])
    days = np.full(cases.shape[1], reference.day)
    drawn = model_effects(solution, experience, cases, log_levels_on(solution, cases, reference.day), days)
    struck |= reserve_tables(drawn, members, settings) | curves_and_terms(drawn, solution)
    struck["rates"] = basis_rates(drawn.estimate, experience, members, settings)
    struck["basis_effects"] = with_errors(solution, experience, draws, reference.day).table().assign(basis=MODEL)
    struck["equivalent_reserve"] = pd.DataFrame()
    if settings.reference_tables:
        moving = _moving_in_time(model, fitter, settings)
        if len(weekly := percentages_through_time(moving, members, reference.day, settings)):
            is_settled = to_days(weekly["date"]) <= timeline.settled_day
            struck["equivalent_reserve"] = weekly.assign(model=moving.name, settled=is_settled)

    tables, absurdities = plausible_basis(struck, not members.stand_ins)
    description = (
        f"The papers' basis is model '{chosen.name}' at {date_of(reference.day)}: {reference.reason}.{description}"
    )
    if SELECTION in drawn.terms:
        description += " The rates are ultimate, and the reserve allows for the selection of the newer lives."
    date_matters = settings.reference_date or not is_scaled or model.terms.spec.moves_in_time
    findings = (
        Finding.routine("papers_basis", description),
        *absurdities,
        *(reference.findings if date_matters else ()),
        *weaknesses.incredible_old_age(struck["rates"]),
        *weaknesses.of_model(chosen, timeline, settings),
        *weaknesses.omitted_terms(chosen, search),
        *weaknesses.dead_without_amounts(sample),
        *weaknesses.unlike_members(members, drawn, settings),
    )
    start, end = to_dates([experience.first_day, experience.last_day])
    why = "the models' period, with the expected deaths cut to those that would have been reported"
    as_read = [choice.loaded.rates().assign(gender=gender) for gender, choice in settings.reference_tables.items()]
    named: dict[str, Any] = {
        name: table.assign(model=table.get("model", chosen.name)) for name, table in tables.items()
    }
    return PapersBasis(
        **named,
        reference_rates=pd.concat(as_read) if as_read else pd.DataFrame(),
        factor_search=search,
        period=pd.DataFrame([{"analysis": "actual_expected", "start": start, "end": end, "reason": why}]),
        reference_date=date_of(reference.day),
        model=model,
        findings=findings,
    )


def _with_known_share(model: FittedModel, sample: Sample, share: Share) -> FittedModel:
    """Refit the model with ρ held fixed, unless it fits a delay of its own."""
    spec = model.terms.spec
    if spec.obnr or share.values.min() == 1:
        return model
    known = Fitter(Sample(sample.lives, sample.window, share.values))
    if not (spec.time_spline and spec.time_spline.penalised):  # whose smoothing must be chosen again
        known.solve_from(spec, model.solution)
    refitted = known.fit(model.name, spec)
    return refitted if refitted.converged else model


def _moving_in_time(chosen: FittedModel, fitter: Fitter, settings: BasisSettings) -> FittedModel:
    """Return the model that shows the level through time.

    That needs a time spline, so spline_auto stands in for a model with none, unless the settings named it.
    """
    if chosen.terms.spec.time_spline or settings.basis_model:
        return chosen
    auto = fitter.fit("spline_auto", settings.every_model["spline_auto"])
    return auto if auto.converged else chosen
