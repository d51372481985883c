"""Strike a mortality basis: choose the model and the date, and draw every table from them."""

from dataclasses import dataclass, field, replace
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from portmort_pipeline.basis.actual_expected import actual_expected
from portmort_pipeline.basis.choice import amount_cautions, candidates, cautions, choose_model, old_age_cautions
from portmort_pipeline.basis.members import Members
from portmort_pipeline.basis.model_points import ModelPoints
from portmort_pipeline.basis.plausibility import plausible_basis
from portmort_pipeline.basis.rates import basis_rates
from portmort_pipeline.basis.reserves import parameter_draws, percentages_through_time, reserve_tables
from portmort_pipeline.basis.settings import BasisSettings
from portmort_pipeline.basis.settled_level import at_settled_level
from portmort_pipeline.basis.timeline import Timeline
from portmort_pipeline.dates import date_of, to_days
from portmort_pipeline.errors import NotApplicable
from portmort_pipeline.extracts.lives.spells import Lives
from portmort_pipeline.models.fitting.amount_uncertainty import over_transforms
from portmort_pipeline.models.fitting.fitted import Fit
from portmort_pipeline.models.fitting.fitted_model import Estimate
from portmort_pipeline.models.fitting.fitter import Fitter
from portmort_pipeline.models.summaries.comparison import fit_summaries
from portmort_pipeline.models.summaries.obnr_delay import fit_delay
from portmort_pipeline.options import parse_options
from portmort_pipeline.statistics.threads import single_threaded_blas
from portmort_pipeline.study.period import find_study

_FINE_GRID, _COARSE_GRID = (4, 49), (1, 13)  # steps in a year of age, and nodes in amount


@dataclass(frozen=True)
class Basis:
    """Each table is the result table of the same name, but for `rates`, which is stored as `basis`."""

    fit: Fit = field(repr=False)
    reference_date: date
    finding: str
    cautions: tuple[str, ...]
    rates: pd.DataFrame = field(repr=False)
    reserves: pd.DataFrame = field(repr=False)
    mis_estimation: pd.DataFrame = field(repr=False)
    equivalent_reserve: pd.DataFrame = field(repr=False)
    actual_expected: pd.DataFrame = field(repr=False)
    _compared: tuple[date, date] = field(repr=False)  # the period of actual against expected


def mortality_basis(lives: Lives, **settings: Any) -> Basis:
    """The basis as the pipeline strikes it. The keywords are the settings for models and for the basis.

    mortality_basis(lives, reference_tables={"M": "S1PMA.xml", "F": "S1PFA.xml"}, discount_rate=0.01)
    """
    chosen = parse_options(BasisSettings, settings)
    study = find_study(lives)
    fitter = Fitter.of_study(lives, study, chosen)
    fits = {name: fitter.fit(name, chosen.every_model[name]) for name in candidates(fitter, chosen)}
    fit = fits[choose_model(fit_summaries(list(fits.values())), fitter, chosen)]
    try:
        delay = fit_delay(fitter.lives, fitter.window.to_extract_date())
    except NotApplicable:
        delay = None
    basis = strike_basis(fit, delay.unsettled_days if delay else 0, fitter, chosen)
    finding = f"{basis.finding} {study.describe(chosen)}"
    return replace(basis, finding=finding, cautions=(*basis.cautions, *study.cautions(chosen)))


def strike_basis(fit: Fit, unsettled_days: float, fitter: Fitter, settings: BasisSettings) -> Basis:
    estimate, by_amount = fit._inner, not fitter.why_no_amounts
    if estimate.terms.spec.age == "none":
        raise NotApplicable("A basis needs a model with an age term, and so dates of birth.")
    with single_threaded_blas():
        timeline = Timeline(estimate, unsettled_days)
        reference = timeline.reference_date(settings.reference_date)
        rescaled, scale = _needs_settled_level(estimate, fitter, settings), ""
        estimates, weights = over_transforms(estimate)
        if rescaled:
            estimates = [at_settled_level(each, timeline, reference.day) for each in estimates]
            estimate, multiplier = estimates[0], np.exp(timeline.year_round_level(reference.day)[0])
            scale = f"It is scaled to {multiplier:.1%}, to leave out seasons, shocks and months still being reported. "
        members = Members.of(fitter.lives, settings)
        fine, coarse = (ModelPoints.of(estimate, members, *grid) for grid in (_FINE_GRID, _COARSE_GRID))
        draws = parameter_draws(estimates, weights, settings.seed)
        reserves, risk = reserve_tables(fine, coarse, draws, reference.day, settings)
        through_time = pd.DataFrame()
        if settings.reference_tables:
            moving = _moving_in_time(fit, fitter, settings)
            points = fine if moving is fit else ModelPoints.of(moving._inner, members, *_FINE_GRID)
            through_time = percentages_through_time(points, reference.day, settings)
            if len(through_time):
                through_time = through_time.assign(
                    model=moving.model, settled=to_days(through_time["date"]) <= timeline.settled_day
                )
        struck = {
            "rates": basis_rates(fine, reference.day, settings.discount_rate),
            "reserves": reserves,
            "mis_estimation": risk,
            "equivalent_reserve": through_time,
            "actual_expected": actual_expected(estimate, timeline.settled_day, by_amount, settings),
        }
    tables, absurdities = plausible_basis(struck, not members.stand_ins)
    settled = date_of(timeline.settled_day)
    finding = (
        f"The basis is model '{fit.model}' at {date_of(reference.day)}: {reference.reason}. {scale}"
        f"Actual against expected counts the time before {settled}."
    )
    if tables["reserves"]["reserve"].notna().any():
        finding += f" {members.describe(fitter.lives)}"
    doubts = (
        *absurdities,
        *filter(None, [reference.caution if settings.reference_date or not rescaled else None]),
        *old_age_cautions(struck["rates"]),
        *cautions(fit, timeline, settings, rescaled),
        *amount_cautions(fitter),
        *members.cautions(estimate, settings),
    )
    return Basis(
        fit,
        date_of(reference.day),
        finding,
        doubts,
        **{name: table.assign(model=table.get("model", fit.model)) for name, table in tables.items()},
        _compared=(date_of(estimate.experience.first_day), settled),
    )


def _needs_settled_level(estimate: Estimate, fitter: Fitter, settings: BasisSettings) -> bool:
    """A model that the settings name is taken as it stands."""
    shortened = fitter.lacks_early_deaths or estimate.experience.is_short
    return shortened and not (estimate.terms.spec.moves_in_time or settings.basis_model)


def _moving_in_time(fit: Fit, fitter: Fitter, settings: BasisSettings) -> Fit:
    """A model with no time spline shows no movement, so unless it was asked for, spline_auto stands in."""
    if fit._inner.terms.spec.time_spline or settings.basis_model:
        return fit
    auto = fitter.fit("spline_auto", settings.every_model["spline_auto"])
    return auto if auto.converged else fit
