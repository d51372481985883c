"""The family of survival models. Each step stores its solutions, so that no model is fitted twice."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import pandas as pd

from portmort_pipeline.assets.inputs import fitter_of, study_of
from portmort_pipeline.assets.monitoring import nelson_aalen_series
from portmort_pipeline.assets.step import Outcome, step
from portmort_pipeline.basis.members import Members
from portmort_pipeline.basis.papers.term_values import search_table
from portmort_pipeline.cautions import Figure
from portmort_pipeline.errors import NotApplicable
from portmort_pipeline.models.fitting.fitted_model import FittedModel
from portmort_pipeline.models.fitting.fitter import Fitter
from portmort_pipeline.models.search.stepwise import search_terms
from portmort_pipeline.models.summaries.age_comparison import compare_age_splines
from portmort_pipeline.models.summaries.amount_effect import amount_effect, amount_sizes
from portmort_pipeline.models.summaries.comparison import compare_models, fit_tables
from portmort_pipeline.models.summaries.obnr_delay import best_obnr_delay, decay_by_window
from portmort_pipeline.models.terms.spec import AMOUNT, OBNR_MODELS, SPLINE_MODELS, STEPWISE_MODELS
from portmort_pipeline.report.sections.models import comparison_chart, residual_chart
from portmort_pipeline.report.sections.risk_factors import age_spline_chart, amount_chart, search_chart
from portmort_pipeline.store.extract_run import ExtractRun
from portmort_pipeline.store.outputs import Stored

_FIT_TABLES = ["parameters", "fits", "correlations", "residuals", "residual_tests"]


# Every model's residuals are banded by this one's transform of the amount, so all the others read it.
@step("models", [*_FIT_TABLES, "amount_effect", "amount_sizes"], amount_chart, made_on_demand=True)
def amount_fit(run: ExtractRun, deduplicated_lives: Stored) -> Outcome:
    """Mortality by age and gender, with the size of the pension as a continuous term."""
    fitter = fitter_of(run, deduplicated_lives)
    model = fitter.fit("amount", AMOUNT)
    outcome = _outcome(fitter, [model])
    outcome.tables |= {"amount_effect": amount_effect(model), "amount_sizes": amount_sizes(fitter.experience)}
    if fitter.why_no_amounts and fitter.experience.amount is not None:
        outcome.warnings = [f"Amounts are not used, as {fitter.why_no_amounts}."]
    return outcome


@step("models", _FIT_TABLES, residual_chart, gives=frozenset({Figure.MODELS}), marked_by=[nelson_aalen_series])
def stepwise_fits(run: ExtractRun, deduplicated_lives: Stored, amount_fit: Stored) -> Outcome:
    """Mortality by age, then with gender, a trend and a season added in turn."""
    fitter = fitter_of(run, deduplicated_lives, amount_fit)
    return _outcome(fitter, fitter.fit_all(STEPWISE_MODELS))


@step("models", [*_FIT_TABLES, "obnr_windows"], residual_chart)
def obnr_fits(run: ExtractRun, deduplicated_lives: Stored, amount_fit: Stored, stepwise_fits: Stored) -> Outcome:
    """The seasonal model with each of the six OBNR functions, and the best one's decay by length of window."""
    fitter, delay = fitter_of(run, deduplicated_lives, amount_fit, stepwise_fits), None
    models = fitter.fit_all(OBNR_MODELS)
    with suppress(NotApplicable):  # `delay_estimate` gives the reason
        delay = best_obnr_delay(fitter)
    outcome = _outcome(fitter, models)
    if run.settings.dates(run.key.extract_date)[1] < run.key.extract_date:
        outcome.notes = ["These models stop at 'end'. The nowcast takes its delay from fits up to the extract date."]
    if delay:
        earliest = study_of(deduplicated_lives).complete_from
        outcome.tables["obnr_windows"] = decay_by_window(fitter, delay.function, earliest)
        outcome.figures |= {"best_function": delay.function, "median_delay_days": round(delay.days_until(0.5), 1)}
    return outcome


@step("models", _FIT_TABLES, residual_chart)
def time_spline_fits(run: ExtractRun, deduplicated_lives: Stored, amount_fit: Stored) -> Outcome:
    """The amount model with B-splines in time: evenly spaced, with knots placed by search, and penalised."""
    fitter = fitter_of(run, deduplicated_lives, amount_fit)
    return _outcome(fitter, fitter.fit_all(SPLINE_MODELS))


@step("models", ["age_splines", "age_hazards"], age_spline_chart)
def age_spline_fits(run: ExtractRun, deduplicated_lives: Stored) -> Outcome:
    """B-splines in age alone, compared by the spacing of their knots."""
    spacings, hazards = compare_age_splines(fitter_of(run, deduplicated_lives).experience)
    best = {f"spacing_by_{name}": int(spacings["knot_spacing"][spacings[name].argmin()]) for name in ("aic", "bic")}
    return Outcome(tables={"age_splines": spacings, "age_hazards": hazards}, figures=dict(best))


@step("models", _FIT_TABLES, residual_chart)
def custom_fits(run: ExtractRun, deduplicated_lives: Stored, amount_fit: Stored) -> Outcome:
    """The models that the portfolio's settings define."""
    if not run.settings.models:
        return Outcome(value=[], notes=["The settings define no models of their own."])
    fitter = fitter_of(run, deduplicated_lives, amount_fit)
    outcome = _outcome(fitter, models := fitter.fit_all(run.settings.models))
    outcome.warnings = [f"Model {model.name}: {model.note}" for model in models if model.note]
    return outcome


@step("models", ["factor_search", *_FIT_TABLES], search_chart, made_on_demand=True)
def chosen_fit(run: ExtractRun, deduplicated_lives: Stored, amount_fit: Stored, time_spline_fits: Stored) -> Outcome:
    """The form of age, the factors, the amount and selection that the BIC chooses, and what each is worth."""
    fitter, settings = fitter_of(run, deduplicated_lives, amount_fit, time_spline_fits), run.settings
    search = search_terms(fitter, settings.baselines)
    outcome = _outcome(fitter, [fitter.fit(settings.chosen_name, search.spec)])
    outcome.tables["factor_search"] = search_table(search, Members.of(fitter.lives, settings), settings)
    outcome.figures["kept"] = ", ".join(trial.term for trial in search.trials if trial.kept)
    return replace(outcome, value=(search.spec, outcome.value), warnings=search.warnings)


MODEL_FAMILIES = [stepwise_fits, obnr_fits, amount_fit, time_spline_fits, custom_fits]


@step("models", ["models"], comparison_chart, also_reads=MODEL_FAMILIES)
def model_comparison(run: ExtractRun, deduplicated_lives: Stored, chosen_fit: Stored, **families: Stored) -> Outcome:
    """Every model by AIC and BIC. The best is the converged one with the lowest BIC."""
    in_order = [*(families[family.name] for family in MODEL_FAMILIES), chosen_fit]
    fits = pd.concat([each.table("fits") for each in in_order], ignore_index=True)
    with_delays = [name for name, spec in run.settings.every_model.items() if spec.obnr]
    models = compare_models(fits, with_delays if study_of(deduplicated_lives).ends_early(run.settings) else [])
    return Outcome(
        tables={"models": models},
        figures={"best_model": ", ".join(models["model"][models["best"]]), "converged": int(models["converged"].sum())},
    )


def _outcome(fitter: Fitter, models: Sequence[FittedModel]) -> Outcome:
    tables = fit_tables(models)
    aics = {f"aic_{model.name}": round(model.summary["aic"], 2) for model in models if model.converged}
    return Outcome(tables=tables, value=fitter.new_solutions(), figures=aics)
