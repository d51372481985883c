"""Strike the papers' basis: take the model to its reference date, and draw every table from it."""

from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd

from portmort_pipeline.basis.actual_expected import Comparison, actual_expected
from portmort_pipeline.basis.bases import MODEL
from portmort_pipeline.basis.cube import Cube
from portmort_pipeline.basis.effects import SELECTION
from portmort_pipeline.basis.experience_cells import experience_cells
from portmort_pipeline.basis.members import Members
from portmort_pipeline.basis.papers.model_effects import curves_and_terms, log_levels_on, model_effects, with_errors
from portmort_pipeline.basis.papers.ordinary_time import at_level, ordinary_level
from portmort_pipeline.basis.papers.reserves import basis_rates, percentages_through_time, reserve_tables
from portmort_pipeline.basis.papers.timeline import Timeline
from portmort_pipeline.basis.papers.weaknesses import (
    amount_cautions,
    member_cautions,
    model_cautions,
    old_age_cautions,
    search_cautions,
)
from portmort_pipeline.basis.plausibility import plausible_basis
from portmort_pipeline.basis.settings import BasisSettings
from portmort_pipeline.basis.two_way import two_way
from portmort_pipeline.cautions import VALUES, Caution
from portmort_pipeline.dates import date_of, to_days
from portmort_pipeline.errors import NotApplicable
from portmort_pipeline.models.experience import Experience
from portmort_pipeline.models.fitting.amount_uncertainty import refits_at_larger_amounts
from portmort_pipeline.models.fitting.fitted_model import FittedModel
from portmort_pipeline.models.fitting.fitter import Fitter
from portmort_pipeline.monitoring.reported_share import Share
from portmort_pipeline.statistics.threads import single_threaded_blas

_DRAWS = 2000


@dataclass(frozen=True)
class StruckBasis:
    model: FittedModel | None
    reference_date: date
    finding: str
    cautions: tuple[Caution, ...]
    tables: dict[str, pd.DataFrame]
    compared: tuple[date, date]  # the period of actual against expected

    @classmethod
    def withheld(cls, reason: str, experience: Experience) -> "StruckBasis":
        names = ["rates", "reserves", "mis_estimation", "equivalent_reserve", "basis_curves", "basis_terms"]
        names += ["basis_effects", "actual_expected", "actual_expected_two_way", "experience_cells"]
        period, caution = (date_of(experience.first_day), date_of(experience.last_day)), Caution(reason, VALUES, True)
        return cls(None, period[1], reason, (caution,), dict.fromkeys(names, pd.DataFrame()), period)


@single_threaded_blas()
def strike_basis(
    chosen: FittedModel, timeline: Timeline, fitter: Fitter, share: Share, settings: BasisSettings, search: pd.DataFrame
) -> StruckBasis:
    """`search` is the table `factor_search`."""
    if chosen.terms.spec.age == "none":
        raise NotApplicable("A basis needs a model with an age term, and so dates of birth.")
    reference, members = timeline.reference_date(settings.reference_date), Members.of(fitter.lives, settings)
    model = _with_known_share(chosen, fitter, share)
    chosen.experience.clear_cache()  # the comparison cuts the spells afresh, and is a run's peak of memory
    comparison = Comparison.of(model, fitter, share, settings)
    struck = {"actual_expected": actual_expected(comparison)}
    cube = Cube.of(comparison)
    struck |= {"actual_expected_two_way": two_way(comparison, cube), "experience_cells": experience_cells(cube)}

    (refits, weights), finding = refits_at_larger_amounts(model), ""
    if is_scaled := not (settings.basis_model or model.terms.spec.time_spline):
        level = ordinary_level(model, timeline)
        refits = [at_level(each, *level) for each in refits]
        finding = f" It is scaled to {np.exp(level[0]):.1%}, to leave out seasons and shocks."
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
    finding = f"The papers' basis is model '{chosen.name}' at {date_of(reference.day)}: {reference.reason}.{finding}"
    if SELECTION in drawn.terms:
        finding += " The rates are ultimate, and the reserve allows for the selection of the newer lives."
    date_matters = settings.reference_date or not is_scaled or model.terms.spec.moves_in_time
    cautions = (
        *absurdities,
        *filter(None, [reference.caution if date_matters else None]),
        *old_age_cautions(struck["rates"]),
        *model_cautions(chosen, timeline, settings),
        *search_cautions(chosen, search),
        *amount_cautions(fitter),
        *member_cautions(members, drawn, settings),
    )
    return StruckBasis(
        model,
        date_of(reference.day),
        finding,
        cautions,
        {name: table.assign(model=table.get("model", chosen.name)) for name, table in tables.items()},
        (date_of(experience.first_day), date_of(experience.last_day)),
    )


def _with_known_share(model: FittedModel, fitter: Fitter, share: Share) -> FittedModel:
    """Refit the model with ρ held fixed, unless it fits a delay of its own."""
    spec = model.terms.spec
    if spec.obnr or share.values.min() == 1:
        return model
    known = Fitter(fitter.lives, fitter.window, share.values)
    if not (spec.time_spline and spec.time_spline.penalised):  # whose smoothing must be chosen again
        known.solve_from(spec, model.solution)
    refitted = known.fit(model.name, spec)
    return refitted if refitted.converged else model


def _moving_in_time(chosen: FittedModel, fitter: Fitter, settings: BasisSettings) -> FittedModel:
    """The model that shows the level through time.

    That needs a time spline, so spline_auto stands in for a model with none, unless the settings named it.
    """
    if chosen.terms.spec.time_spline or settings.basis_model:
        return chosen
    auto = fitter.fit("spline_auto", settings.every_model["spline_auto"])
    return auto if auto.converged else chosen
