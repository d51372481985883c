"""The level of mortality in time, and the basis struck at one date."""

import pandas as pd

from portmort_pipeline.assets.history import learned_delay, reporting_history
from portmort_pipeline.assets.models import model_comparison, stored_delay
from portmort_pipeline.assets.shared import shared_fitter
from portmort_pipeline.assets.step import Outcome, step
from portmort_pipeline.basis.adjusted_level import fit_adjusted_level
from portmort_pipeline.basis.choice import choose_model
from portmort_pipeline.basis.levels import level_tables, spline_tables
from portmort_pipeline.basis.plausibility import improvement_cautions
from portmort_pipeline.basis.striking import strike_basis
from portmort_pipeline.basis.timeline import Timeline
from portmort_pipeline.cautions import ACTUAL_EXPECTED, VALUES, Caution, Figure
from portmort_pipeline.dates import date_of, day_number
from portmort_pipeline.errors import NotApplicable
from portmort_pipeline.models.fitting.fitted import Fit
from portmort_pipeline.models.summaries.comparison import fit_summaries
from portmort_pipeline.report.sections.basis import rates_chart
from portmort_pipeline.report.sections.levels import adjusted_level_chart, level_chart
from portmort_pipeline.store.workbench import Workbench

_BASIS_TABLES = ["reserves", "mis_estimation", "equivalent_reserve", "actual_expected"]


@step(
    "basis",
    [model_comparison, reporting_history],
    ["time_level", "time_knots", "improvements", "shocks"],
    chart=level_chart,
    gives=frozenset({Figure.IMPROVEMENTS}),
)
def time_levels(bench: Workbench) -> Outcome:
    """Each time spline as a multiplier that is 1 at the reference date, and the improvements between summers."""
    basis_fit, settings = _basis_fit(bench), bench.settings
    timeline = Timeline(basis_fit._inner, _unsettled_days(bench))
    reference = timeline.reference_date(settings.reference_date)
    fits = shared_fitter(bench).fit_all({name: spec for name, spec in settings.every_model.items() if spec.time_spline})
    tables = level_tables(fits, timeline, reference.day)
    return Outcome(
        tables=tables,
        cautions=improvement_cautions(tables.get("improvements")),
        figures={"reference_date": str(date_of(reference.day)), "shocks": len(timeline.shocks)},
        facts={"reference_day": reference.day},
        notes=[f"The time level is 1 at {date_of(reference.day)}: {reference.reason}."],
        warnings=[reference.caution] if reference.caution else [],
    )


@step(
    "basis",
    [model_comparison, reporting_history],
    ["basis", *_BASIS_TABLES, "reference_rates", "study"],
    chart=rates_chart,
    gives=VALUES | ACTUAL_EXPECTED,
)
def mortality_basis(bench: Workbench) -> Outcome:
    """Rates by age and gender at the reference date, the reserve and its risk, and actual against expected."""
    settings = bench.settings
    basis = strike_basis(_basis_fit(bench), _unsettled_days(bench), shared_fitter(bench), settings)
    tables = {"basis": basis.rates} | {name: getattr(basis, name) for name in _BASIS_TABLES}
    start, end = map(pd.Timestamp, basis._compared)
    why = "the models' period, less any months whose deaths are still being reported"
    tables["study"] = pd.DataFrame([{"analysis": "actual_expected", "start": start, "end": end, "reason": why}])
    read = [choice.loaded.rates().assign(gender=gender) for gender, choice in settings.reference_tables.items()]
    figures: dict[str, float | str] = {"model": basis.fit.model}
    if pd.notna(reserve := basis.reserves["reserve"].iloc[-1]):
        figures["reserve"] = float(reserve)
    for row in basis.reserves.dropna(subset="percentage").to_dict("records"):
        figures[f"percentage_{row['gender']}"] = row["percentage"]
    return Outcome(
        tables=tables | ({"reference_rates": pd.concat(read)} if read else {}),
        figures=figures,
        notes=[basis.finding],
        warnings=[each if isinstance(each, Caution) else Caution(each, VALUES) for each in basis.cautions],
    )


@step("basis", [time_levels], ["time_level", "time_knots", "models", "parameters"], chart=adjusted_level_chart)
def adjusted_time_level(bench: Workbench) -> Outcome:
    """`spline_auto` with the learned ρ held fixed, which shows the true level of a shock not yet all reported."""
    delay, reference_day = learned_delay(bench), bench.facts("time_levels").get("reference_day")
    if delay is None or reference_day is None:
        return Outcome(notes=["The level can be adjusted once a delay has been learned and a model has converged."])
    fitter = shared_fitter(bench)
    fit = fit_adjusted_level(fitter.lives, fitter.window, delay.best.share)
    summary = fit_summaries([fit]).assign(delta_aic=None, delta_bic=None, best=False)
    settled_day = day_number(bench.key.extract_date) - delay.unsettled_days
    return Outcome(
        figures={"parameters": len(fit.parameters)},
        tables=spline_tables([fit], reference_day, settled_day)
        | {"models": summary, "parameters": fit.parameters.assign(model=fit.model)},
    )


def _basis_fit(bench: Workbench) -> Fit:
    fitter = shared_fitter(bench)
    name = choose_model(bench.table("model_comparison", "models"), fitter, bench.settings)
    return fitter.fit(name, bench.settings.every_model[name])


def _unsettled_days(bench: Workbench) -> float:
    try:
        delay = learned_delay(bench) or stored_delay(bench)
    except NotApplicable:
        return 0
    return delay.unsettled_days if delay else 0
