"""Strike a mortality basis: choose the model and the date, and draw every table from them."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import Any

import pandas as pd

from portmort_pipeline.basis.actual_expected import actual_expected
from portmort_pipeline.basis.choice import candidates, cautions, choose_model, old_age_cautions
from portmort_pipeline.basis.model_points import ModelPoints
from portmort_pipeline.basis.rates import basis_rates
from portmort_pipeline.basis.reserves import percentages_through_time, reserve_tables
from portmort_pipeline.basis.settings import BasisSettings
from portmort_pipeline.basis.timeline import Timeline
from portmort_pipeline.dates import date_of, to_days
from portmort_pipeline.errors import NotApplicable
from portmort_pipeline.extracts.deduplication import Lives
from portmort_pipeline.models.comparison import fit_summaries
from portmort_pipeline.models.fitted import Fit
from portmort_pipeline.models.fitted_delay import fit_delay
from portmort_pipeline.models.fitting import Fitter
from portmort_pipeline.models.threads import single_threaded_blas
from portmort_pipeline.options import parse_options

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


def mortality_basis(lives: Lives, **settings: Any) -> Basis:
    """The basis as the pipeline strikes it. The keywords are the settings for models and for the basis.

    mortality_basis(lives, reference_tables={"M": "S1PMA.xml", "F": "S1PFA.xml"}, discount_rate=0.01)
    """
    chosen = parse_options(BasisSettings, settings)
    fitter = Fitter(lives, chosen)
    fits = {name: fitter.fit(name, chosen.every_model[name]) for name in candidates(fitter, chosen)}
    fit = fits[choose_model(fit_summaries(list(fits.values())), fitter, chosen)]
    try:
        delay = fit_delay(lives, chosen.to_extract_date())
    except NotApplicable:
        delay = None
    return strike_basis(fit, delay.unsettled_days if delay else 0, fitter, chosen)


def strike_basis(fit: Fit, unsettled_days: float, fitter: Fitter, settings: BasisSettings) -> Basis:
    estimate, by_amount = fit._inner, not fitter.why_no_amounts
    if estimate.terms.spec.age == "none":
        raise NotApplicable("A basis needs a model with an age term, and so dates of birth.")
    with single_threaded_blas():
        timeline = Timeline(estimate, unsettled_days)
        reference = timeline.reference_date(settings.reference_date)
        fine, coarse = (ModelPoints.of(estimate, by_amount, *grid) for grid in (_FINE_GRID, _COARSE_GRID))
        reserves, risk = reserve_tables(fine, coarse, reference.day, settings)
        through_time = pd.DataFrame()
        if settings.reference_tables:
            moving = _moving_in_time(fit, fitter, settings)
            points = fine if moving is fit else ModelPoints.of(moving._inner, by_amount, *_FINE_GRID)
            through_time = percentages_through_time(points, reference.day, settings)
            if len(through_time):
                through_time = through_time.assign(
                    model=moving.model, settled=to_days(through_time["date"]) <= timeline.settled_day
                )
        tables: Sequence[pd.DataFrame] = (
            basis_rates(fine, reference.day, settings.discount_rate),
            reserves,
            risk,
            through_time,
            actual_expected(estimate, timeline.settled_day, by_amount, settings),
        )
    return Basis(
        fit,
        date_of(reference.day),
        f"The basis is model '{fit.model}' at {date_of(reference.day)}: {reference.reason}. "
        f"Actual against expected counts the time before {date_of(timeline.settled_day)}.",
        (*filter(None, [reference.caution]), *old_age_cautions(tables[0]), *cautions(fit, timeline, settings)),
        *(table.assign(model=table.get("model", fit.model)) for table in tables),
    )


def _moving_in_time(fit: Fit, fitter: Fitter, settings: BasisSettings) -> Fit:
    """A model with no time spline shows no movement, so unless it was asked for, spline_auto stands in."""
    if fit._inner.terms.spec.time_spline or settings.basis_model:
        return fit
    auto = fitter.fit("spline_auto", settings.every_model["spline_auto"])
    return auto if auto.converged else fit
