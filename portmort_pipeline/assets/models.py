"""The family of survival models."""

from collections.abc import Sequence
from dataclasses import asdict

import pandas as pd

from portmort_pipeline.assets.extracts import deduplicated_lives
from portmort_pipeline.assets.shared import shared_fitter, stored_study
from portmort_pipeline.assets.step import Outcome, step
from portmort_pipeline.cautions import Figure
from portmort_pipeline.checks.fits import FIT_CONVERGED, fit_converged
from portmort_pipeline.errors import NotApplicable
from portmort_pipeline.models.fitting.fitted import Fit
from portmort_pipeline.models.summaries.age_comparison import compare_age_splines
from portmort_pipeline.models.summaries.amount_effect import amount_effect, amount_sizes
from portmort_pipeline.models.summaries.comparison import compare_models, fit_tables
from portmort_pipeline.models.summaries.obnr_delay import FittedDelay, best_delay, decay_by_window, fit_delay
from portmort_pipeline.models.terms.spec import AMOUNT, OBNR_MODELS, SPLINE_MODELS, STEPWISE_MODELS
from portmort_pipeline.report.sections.models import comparison_chart, residual_chart
from portmort_pipeline.report.sections.risk_factors import age_spline_chart, amount_chart
from portmort_pipeline.store.workbench import Workbench

_FIT_TABLES = ["parameters", "fits", "correlations", "residuals", "residual_tests"]


@step("models", [deduplicated_lives], _FIT_TABLES, chart=residual_chart, gives=frozenset({Figure.MODELS}))
def stepwise_fits(bench: Workbench) -> Outcome:
    """Mortality by age, then with gender, a trend and a season added in turn."""
    return _outcome(shared_fitter(bench).fit_all(STEPWISE_MODELS))


@step("models", [stepwise_fits], [*_FIT_TABLES, "obnr_windows"], chart=residual_chart)
def obnr_fits(bench: Workbench) -> Outcome:
    """The seasonal model with each of the six OBNR functions, and the best one's decay by length of window."""
    fitter, settings = shared_fitter(bench), bench.settings
    lives, fits = fitter.lives, fitter.fit_all(OBNR_MODELS)
    outcome = _outcome(fits)
    window = fitter.window.to_extract_date()
    ends_early = settings.dates(lives.extract_date)[1] < lives.extract_date
    if ends_early:
        outcome.notes = ["These models stop at 'end'. The nowcast takes its delay from fits up to the extract date."]
    try:
        delay = fit_delay(lives, window) if ends_early else best_delay(fits)
    except NotApplicable as reason:
        outcome.facts["why_no_delay"] = str(reason)
        return outcome
    outcome.facts["delay"] = asdict(delay) if delay else None
    if delay:
        earliest = stored_study(bench).complete_from
        outcome.tables["obnr_windows"] = decay_by_window(lives, window, delay.function, earliest)
        outcome.figures |= {"best_function": delay.function, "median_delay_days": round(delay.median_days, 1)}
    return outcome


@step("models", [deduplicated_lives], [*_FIT_TABLES, "amount_effect", "amount_sizes"], chart=amount_chart)
def amount_fit(bench: Workbench) -> Outcome:
    """Mortality by age and gender, with the size of the pension as a continuous term."""
    fitter = shared_fitter(bench)
    fit = fitter.fit("amount", AMOUNT)
    outcome = _outcome([fit])
    outcome.tables |= {"amount_effect": amount_effect(fit._inner), "amount_sizes": amount_sizes(fitter.experience)}
    if fitter.why_no_amounts and fitter.experience.amount is not None:
        outcome.warnings = [f"Amounts are not used, as {fitter.why_no_amounts}."]
    return outcome


@step("models", [amount_fit], _FIT_TABLES, chart=residual_chart)
def time_spline_fits(bench: Workbench) -> Outcome:
    """The amount model with B-splines in time: evenly spaced, with knots placed by search, and penalised."""
    return _outcome(shared_fitter(bench).fit_all(SPLINE_MODELS))


@step("models", [deduplicated_lives], ["age_splines", "age_hazards"], chart=age_spline_chart)
def age_spline_fits(bench: Workbench) -> Outcome:
    """B-splines in age alone, compared by the spacing of their knots."""
    spacings, hazards = compare_age_splines(shared_fitter(bench).experience)
    best = {f"spacing_by_{name}": int(spacings["knot_spacing"][spacings[name].argmin()]) for name in ("aic", "bic")}
    return Outcome(tables={"age_splines": spacings, "age_hazards": hazards}, figures=dict(best))


@step("models", [deduplicated_lives], _FIT_TABLES, chart=residual_chart)
def custom_fits(bench: Workbench) -> Outcome:
    """The models that the portfolio's settings define."""
    if not bench.settings.models:
        return Outcome(notes=["The settings define no models of their own."])
    fits = shared_fitter(bench).fit_all(bench.settings.models)
    outcome = _outcome(fits)
    outcome.warnings = [f"Model {fit.model}: {fit.note}" for fit in fits if fit.note]
    return outcome


_FAMILIES = [stepwise_fits, obnr_fits, amount_fit, time_spline_fits, custom_fits]


@step("models", _FAMILIES, ["models"], [FIT_CONVERGED], comparison_chart)
def model_comparison(bench: Workbench) -> Outcome:
    """Every model by AIC and BIC. The best is the converged one with the lowest BIC."""
    families = [bench.table(asset.key.to_user_string(), "fits") for asset in _FAMILIES]
    settings = bench.settings
    with_delays = [name for name, spec in settings.every_model.items() if spec.obnr]
    apart = with_delays if stored_study(bench).ends_early(settings) else []
    models = compare_models(pd.concat(families, ignore_index=True), apart)
    return Outcome(
        tables={"models": models},
        figures={"best_model": ", ".join(models["model"][models["best"]]), "converged": int(models["converged"].sum())},
        evidence=fit_converged(models),
    )


def _outcome(fits: Sequence[Fit]) -> Outcome:
    figures: dict[str, float | str] = {f"aic_{fit.model}": round(fit.aic, 2) for fit in fits if fit.converged}
    return Outcome(tables=fit_tables(fits), figures=figures)


def stored_delay(bench: Workbench) -> FittedDelay | None:
    """That of the best OBNR model, or None if the models agree that there is none."""
    found = bench.facts("obnr_fits")
    if "delay" not in found:
        raise NotApplicable(found.get("why_no_delay", "No OBNR model could be fitted."))
    return FittedDelay(**found["delay"]) if found["delay"] else None
