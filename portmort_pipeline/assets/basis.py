"""The level of mortality in time, and the basis struck at one date."""

import pandas as pd

from portmort_pipeline.assets.inputs import chosen_of, delay_of, fitter_of, lives_of
from portmort_pipeline.assets.models import MODEL_FAMILIES
from portmort_pipeline.assets.step import Outcome, step
from portmort_pipeline.basis.bases import assumptions
from portmort_pipeline.basis.headline import BASIS_LEAVES_OUT, HEADLINE_TABLES, headline_basis, on_tables_alone
from portmort_pipeline.basis.members import Members
from portmort_pipeline.basis.movement import headline_row, reserve_movement
from portmort_pipeline.basis.papers.adjusted_level import fit_adjusted_level
from portmort_pipeline.basis.papers.choice import choose_model
from portmort_pipeline.basis.papers.levels import level_tables, spline_tables
from portmort_pipeline.basis.papers.striking import strike_basis
from portmort_pipeline.basis.papers.timeline import Timeline
from portmort_pipeline.basis.plausibility import improvement_cautions
from portmort_pipeline.cautions import ACTUAL_EXPECTED, VALUES, Figure
from portmort_pipeline.dates import date_of, day_number, to_dates
from portmort_pipeline.errors import NotApplicable
from portmort_pipeline.models.fitting.fitted_model import FittedModel
from portmort_pipeline.models.fitting.fitter import Fitter
from portmort_pipeline.models.summaries.comparison import fit_summaries
from portmort_pipeline.models.terms.spec import ModelSpec
from portmort_pipeline.monitoring.normal_deaths import NormalDeaths
from portmort_pipeline.report.results import Results
from portmort_pipeline.report.sections.basis import rates_chart
from portmort_pipeline.report.sections.credibility import cash_flow_chart
from portmort_pipeline.report.sections.levels import adjusted_level_chart, level_chart
from portmort_pipeline.store.extract_run import ExtractRun
from portmort_pipeline.store.outputs import Stored

_FOR_MEMBERS = ["basis_curves", "basis_terms", "basis_effects"]
_COMPARISONS = ["actual_expected", "actual_expected_two_way", "experience_cells"]
_BASIS_TABLES = ["reserves", "mis_estimation", "equivalent_reserve", *_COMPARISONS]


@step(
    "basis",
    ["time_level", "time_knots", "improvements"],
    level_chart,
    also_reads=MODEL_FAMILIES,
    gives=frozenset({Figure.IMPROVEMENTS}),
)
def time_levels(
    run: ExtractRun,
    deduplicated_lives: Stored,
    chosen_fit: Stored,
    model_comparison: Stored,
    delay_estimate: Stored,
    normal_deaths: Stored,
    **families: Stored,
) -> Outcome:
    """Each time spline as a multiplier that is 1 at the reference date, and the improvements between summers."""
    fitter, settings = fitter_of(run, deduplicated_lives, *families.values()), run.settings
    chosen = chosen_of(chosen_fit, fitter)
    _, timeline = _basis_model(run, fitter, chosen, model_comparison, delay_estimate, normal_deaths)
    reference = timeline.reference_date(settings.reference_date)
    splines = fitter.fit_all({name: spec for name, spec in settings.with_chosen(chosen).items() if spec.time_spline})
    tables = level_tables(splines, timeline, reference.day)
    return Outcome(
        tables=tables,
        value=reference.day,
        figures={"reference_date": str(date_of(reference.day)), "shocks": len(timeline.shocks)},
        notes=[f"The time level is 1 at {date_of(reference.day)}: {reference.reason}."],
        warnings=[reference.caution.on([Figure.IMPROVEMENTS])] if reference.caution else [],
        cautions=improvement_cautions(tables.get("improvements")),
    )


@step(
    "basis",
    ["basis", *_BASIS_TABLES, *_FOR_MEMBERS, "reference_rates", "study"],
    rates_chart,
    also_reads=MODEL_FAMILIES,
    gives=VALUES | ACTUAL_EXPECTED,
)
def mortality_basis(
    run: ExtractRun,
    deduplicated_lives: Stored,
    chosen_fit: Stored,
    model_comparison: Stored,
    delay_estimate: Stored,
    normal_deaths: Stored,
    **families: Stored,
) -> Outcome:
    """Actual against expected; and the papers' basis at its reference date, with its equivalent reserves."""
    fitter, settings = fitter_of(run, deduplicated_lives, *families.values()), run.settings
    chosen = chosen_of(chosen_fit, fitter)
    model, timeline = _basis_model(run, fitter, chosen, model_comparison, delay_estimate, normal_deaths)
    share = delay_of(delay_estimate).share_of_all_deaths
    basis = strike_basis(model, timeline, fitter, share, settings, chosen_fit.table("factor_search"))

    tables = {"basis": basis.tables["rates"]} | {name: basis.tables[name] for name in (*_BASIS_TABLES, *_FOR_MEMBERS)}
    start, end = map(pd.Timestamp, basis.compared)
    why = "the models' period, with the expected deaths cut to those that would have been reported"
    tables["study"] = pd.DataFrame([{"analysis": "actual_expected", "start": start, "end": end, "reason": why}])
    if read := [choice.loaded.rates().assign(gender=gender) for gender, choice in settings.reference_tables.items()]:
        tables["reference_rates"] = pd.concat(read)
    figures: dict[str, float | str] = {"model": model.name}
    for row in tables["reserves"].dropna(subset="percentage").to_dict("records"):
        figures[f"percentage_{row['gender']}"] = row["percentage"]
    return Outcome(tables=tables, figures=figures, notes=[basis.finding], warnings=basis.cautions)


@step(
    "basis",
    [*HEADLINE_TABLES, "reserve_movement", "study"],
    cash_flow_chart,
    gives=frozenset({Figure.CREDIBILITY}),
    made_on_demand=True,
)
def scaled_table(
    run: ExtractRun,
    deduplicated_lives: Stored,
    delay_estimate: Stored,
    normal_deaths: Stored,
    mortality_basis: Stored,
    obnr_adjusted_hazards: Stored,
) -> Outcome:
    """The headline basis, fitted on the reference tables if there are any; and the reserve and its cash flows.

    To say why the reserve moved it also reads the previous extract's results, which Dagster's lineage cannot show.
    """
    try:
        headline = headline_basis(
            fitter_of(run, deduplicated_lives),
            normal_deaths.value(NormalDeaths),
            delay_of(delay_estimate).share_of_all_deaths,
            obnr_adjusted_hazards.table("unreported"),
            run.settings,
            mortality_basis.table("basis_effects"),
        )
    except NotApplicable as reason:
        headline = on_tables_alone(lives_of(deduplicated_lives), run.settings, reason)
    movement = _reserve_movement(run, headline.tables, headline.members)
    study = pd.DataFrame([to_dates(period) for period in headline.left_out], columns=["start", "end"])
    study = study.assign(analysis=BASIS_LEAVES_OUT, reason="a shock that was found, or that is in known_shocks")
    figures: dict[str, float | str] = {}
    if (row := headline_row(headline.tables["valuations"])) is not None:
        figures = {
            "reserve": float(row["reserve"]),
            "assumptions": assumptions(row["discount_rate"], row["improvement"], row["escalation"]),
        }
    return Outcome(
        tables=headline.tables | {"reserve_movement": movement, "study": study},
        figures=figures,
        notes=[headline.recommendation, *headline.findings],
        warnings=headline.cautions,
    )


def _reserve_movement(run: ExtractRun, tables: dict[str, pd.DataFrame], members: Members) -> pd.DataFrame:
    if not run.follows_like_settings:
        return pd.DataFrame()
    earlier = Results.before(run)
    return reserve_movement(
        {name: earlier[name] for name in ("valuations", "basis_effects")}, tables, members, run.settings
    )


@step("basis", ["time_level", "time_knots", "models", "parameters"], adjusted_level_chart)
def adjusted_time_level(
    run: ExtractRun, deduplicated_lives: Stored, delay_estimate: Stored, normal_deaths: Stored, time_levels: Stored
) -> Outcome:
    """`spline_auto` with the learned ρ held fixed, which shows the true level of a shock not yet all reported."""
    if time_levels.status().skipped or not (delay := delay_of(delay_estimate)).learned:
        return Outcome(notes=["The level can be adjusted once a delay has been learned and a model has converged."])
    fitter, shocks = fitter_of(run, deduplicated_lives), normal_deaths.value(NormalDeaths).shocks
    model = fit_adjusted_level(fitter.lives, fitter.window, delay.share.values, shocks)
    settled_day = day_number(run.key.extract_date) - int(delay.unsettled_days)
    tables = {
        "models": fit_summaries([model]).assign(delta_aic=None, delta_bic=None, best=False),
        "parameters": model.parameter_table.assign(model=model.name),
    }
    return Outcome(
        tables=tables | spline_tables([model], time_levels.value(int), settled_day),
        figures={"parameters": len(model.parameter_table)},
    )


def _basis_model(
    run: ExtractRun,
    fitter: Fitter,
    chosen: ModelSpec,
    model_comparison: Stored,
    delay_estimate: Stored,
    normal_deaths: Stored,
) -> tuple[FittedModel, Timeline]:
    model = choose_model(model_comparison.table("models"), fitter, run.settings, chosen)
    unsettled_days = delay_of(delay_estimate).unsettled_days
    return model, Timeline(model, normal_deaths.value(NormalDeaths), unsettled_days, run.settings.known_shocks)
