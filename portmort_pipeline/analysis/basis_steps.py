"""The steps that draw a basis: the papers' at one date, and then the headline, with the reserve."""

from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from portmort_pipeline.analysis.graph import step
from portmort_pipeline.analysis.model_steps import ChosenFit, Family
from portmort_pipeline.analysis.monitoring_steps import Normal
from portmort_pipeline.basis.bases import assumptions
from portmort_pipeline.basis.headline import Headline, headline_basis, on_tables_alone
from portmort_pipeline.basis.members import Members
from portmort_pipeline.basis.papers.levels import fit_adjusted_level, level_tables, spline_tables
from portmort_pipeline.basis.papers.model_effects import with_values
from portmort_pipeline.basis.papers.striking import PapersBasis, choose_model, strike_basis
from portmort_pipeline.basis.papers.timeline import Timeline, settled_day
from portmort_pipeline.basis.plausibility import blank_improvements
from portmort_pipeline.basis.settings import BasisSettings
from portmort_pipeline.basis.valuations import headline_row
from portmort_pipeline.dates import date_of
from portmort_pipeline.errors import NotApplicable
from portmort_pipeline.extracts.lives.spells import Lives
from portmort_pipeline.findings import ACTUAL_EXPECTED, PAPERS_VALUES, Figure, Finding, Result, doubt_on
from portmort_pipeline.models.fitting.fitter import Fitter
from portmort_pipeline.models.sample import Sample
from portmort_pipeline.models.summaries import fit_summaries
from portmort_pipeline.models.terms.spec import CHOSEN
from portmort_pipeline.nowcasting.delay import Delay
from portmort_pipeline.nowcasting.methods import NowcastTables


@step()
def timeline(
    sample: Sample, family: Family, delay_estimate: Delay, normal_deaths: Normal, settings: BasisSettings
) -> Timeline:
    """Return the model that the papers' basis is drawn from, with the dates that are fit to strike it at."""
    model = choose_model(Fitter(sample, family.solutions), settings, family.specs[CHOSEN])
    known = settings.shock_periods(delay_estimate.baseline.population)
    return Timeline(model, normal_deaths.deaths, delay_estimate.unsettled_days, known)


@dataclass(frozen=True, kw_only=True)
class TimeLevels(Result):
    time_level: pd.DataFrame = field(default_factory=pd.DataFrame)
    time_knots: pd.DataFrame = field(default_factory=pd.DataFrame)
    improvements: pd.DataFrame = field(default_factory=pd.DataFrame)
    reference_day: int


@step(
    "basis",
    gives=[Figure.IMPROVEMENTS],
    shows=lambda each: {"reference_date": str(date_of(each.reference_day)), "knots": len(each.time_knots)},
)
def time_levels(sample: Sample, family: Family, timeline: Timeline, settings: BasisSettings) -> TimeLevels:
    """Each time spline as a multiplier that is 1 at the reference date, and the improvements between summers."""
    reference = timeline.reference_date(settings.reference_date)
    splines = {name: spec for name, spec in family.specs.items() if spec.time_spline}
    tables: dict[str, Any] = level_tables(Fitter(sample, family.solutions).fit_all(splines), timeline, reference.day)
    findings = (
        Finding.routine("time_level", f"The time level is 1 at {date_of(reference.day)}: {reference.reason}."),
        *(replace(each, doubt=doubt_on([Figure.IMPROVEMENTS])) for each in reference.findings),
        *blank_improvements(tables.get("improvements", pd.DataFrame())),
    )
    return TimeLevels(**tables, reference_day=reference.day, findings=findings)


@dataclass(frozen=True, kw_only=True)
class AdjustedLevel(Result):
    time_level: pd.DataFrame = field(default_factory=pd.DataFrame)
    time_knots: pd.DataFrame = field(default_factory=pd.DataFrame)
    models: pd.DataFrame = field(default_factory=pd.DataFrame)
    parameters: pd.DataFrame = field(default_factory=pd.DataFrame)


@step("basis", shows=lambda each: {"parameters": len(each.parameters)})
def adjusted_time_level(
    sample: Sample, delay_estimate: Delay, normal_deaths: Normal, time_levels: TimeLevels | None
) -> AdjustedLevel:
    """`spline_auto` with the learned ρ held fixed, which shows the true level of a shock not yet all reported."""
    if not (time_levels and delay_estimate.learned):
        words = "The level can be adjusted once a delay has been learned and a model has converged."
        return AdjustedLevel(findings=(Finding.routine("adjusted_level", words),))
    model = fit_adjusted_level(sample, delay_estimate.share.values, normal_deaths.deaths.shocks)
    settled = settled_day(model.experience, delay_estimate.unsettled_days)
    tables: dict[str, Any] = spline_tables([model], time_levels.reference_day, settled)
    return AdjustedLevel(
        **tables,
        models=fit_summaries([model]).assign(delta_aic=None, delta_bic=None, best=False),
        parameters=model.parameter_table.assign(model=model.name),
    )


@step()
def valued_terms(sample: Sample, chosen_fit: ChosenFit, settings: BasisSettings) -> pd.DataFrame:
    return with_values(chosen_fit.factor_search, chosen_fit.effects, Members.of(sample.lives, settings), settings)


def _percentages(basis: PapersBasis) -> dict[str, Any]:
    percentages = {f"percentage_{row['gender']}": row["percentage"] for row in basis.reserves.to_dict("records")}
    return {"model": basis.rates["model"].iloc[0]} | percentages


@step("basis", gives=PAPERS_VALUES | ACTUAL_EXPECTED, shows=_percentages)
def mortality_basis(
    sample: Sample,
    family: Family,
    timeline: Timeline,
    delay_estimate: Delay,
    valued_terms: pd.DataFrame,
    settings: BasisSettings,
) -> PapersBasis:
    """Actual against expected; and the papers' basis at its reference date, with its equivalent reserves."""
    fitter, share = Fitter(sample, family.solutions), delay_estimate.share_of_all_deaths
    return strike_basis(timeline, fitter, share, settings, valued_terms)


@step()
def fitted_basis(
    sample: Sample,
    delay_estimate: Delay,
    normal_deaths: Normal,
    obnr_adjusted_hazards: NowcastTables | None,
    mortality_basis: PapersBasis | None,
    settings: BasisSettings,
) -> Headline:
    unreported = obnr_adjusted_hazards.unreported if obnr_adjusted_hazards else pd.DataFrame()
    effects = mortality_basis.basis_effects if mortality_basis else pd.DataFrame()
    return headline_basis(sample, normal_deaths.deaths, delay_estimate, unreported, settings, effects)


def _reserve(headline: Headline) -> dict[str, Any]:
    if (row := headline_row(headline.valuations)) is None:
        return {}
    basis = assumptions(row["discount_rate"], row["improvement"], row["escalation"])
    return {"reserve": row["reserve"], "assumptions": basis}


@step("basis", gives=[Figure.CREDIBILITY], shows=_reserve)
def scaled_table(fitted_basis: Headline | NotApplicable, lives: Lives, settings: BasisSettings) -> Headline:
    """The headline basis, fitted on the reference tables if there are any; and the reserve on it."""
    return fitted_basis if isinstance(fitted_basis, Headline) else on_tables_alone(lives, settings, fitted_basis)
