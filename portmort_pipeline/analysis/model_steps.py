"""The steps that fit the family of survival models. Each passes on its solutions, so that none is found twice."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from portmort_pipeline.analysis.graph import step
from portmort_pipeline.basis.papers.model_effects import TermEffects, search_table, term_effects
from portmort_pipeline.basis.settings import ModelSettings
from portmort_pipeline.errors import NotApplicable
from portmort_pipeline.extracts.lives.spells import Lives
from portmort_pipeline.findings import Figure, Finding, Result
from portmort_pipeline.models.fitting.fitted_model import FittedModel
from portmort_pipeline.models.fitting.fitter import Fitter, SavedSolution
from portmort_pipeline.models.sample import Sample
from portmort_pipeline.models.search import search_terms
from portmort_pipeline.models.summaries import (
    amount_effect,
    amount_sizes,
    compare_age_splines,
    compare_models,
    fit_summaries,
    fit_tables,
)
from portmort_pipeline.models.terms.spec import AMOUNT, CHOSEN, OBNR_MODELS, SPLINE_MODELS, STEPWISE_MODELS, ModelSpec
from portmort_pipeline.models.window import Window
from portmort_pipeline.nowcasting.obnr_delay import best_obnr_delay, decay_by_window
from portmort_pipeline.study.period import Study


@step(shared=True)
def sample(lives: Lives, study: Study, settings: Window) -> Sample:
    return Sample.of_study(lives, study, settings)


@dataclass(frozen=True, kw_only=True)
class Fits(Result):
    fits: pd.DataFrame
    solutions: tuple[SavedSolution, ...]  # with those of the steps that it started from

    def aics(self) -> dict[str, float]:
        return {f"aic_{row['model']}": row["aic"] for row in self.fits.to_dict("records") if row["converged"]}


def _fits(fitter: Fitter, models: Sequence[FittedModel]) -> dict[str, Any]:
    return {"fits": fit_summaries(models), "solutions": fitter.solutions}


@step("models", gives=[Figure.MODELS], shows=Fits.aics)
def stepwise_fits(sample: Sample) -> Fits:
    """Mortality by age, then with gender, a trend and a season added in turn."""
    fitter = Fitter(sample)
    return Fits(**_fits(fitter, fitter.fit_all(STEPWISE_MODELS)))


@dataclass(frozen=True, kw_only=True)
class ObnrFits(Fits):
    best_function: str | None


@step("models", shows=lambda each: each.aics() | {"best_function": each.best_function})
def obnr_fits(sample: Sample, stepwise_fits: Fits) -> ObnrFits:
    """The seasonal model with each of the six OBNR functions."""
    fitter, delay = Fitter(sample, stepwise_fits.solutions), None
    models = fitter.fit_all(OBNR_MODELS)
    with suppress(NotApplicable):  # `delay_estimate` gives the reason
        delay = best_obnr_delay(fitter)
    return ObnrFits(**_fits(fitter, models), best_function=delay.function if delay else None)


@dataclass(frozen=True, kw_only=True)
class AmountFit(Fits):
    amount_effect: pd.DataFrame
    amount_sizes: pd.DataFrame


@step("models", shows=Fits.aics)
def amount_fit(sample: Sample, stepwise_fits: Fits) -> AmountFit:
    """Mortality by age and gender, with the size of the pension as a continuous term."""
    model = (fitter := Fitter(sample, stepwise_fits.solutions)).fit("amount", AMOUNT)
    unused = Finding("amounts_not_used", "Amounts are not used, as {why}.", facts={"why": sample.why_no_amounts})
    return AmountFit(
        **_fits(fitter, [model]),
        amount_effect=amount_effect(model),
        amount_sizes=amount_sizes(sample.experience),
        findings=(unused,) if sample.why_no_amounts and sample.experience.amount is not None else (),
    )


@step("models", shows=Fits.aics)
def time_spline_fits(sample: Sample, amount_fit: AmountFit) -> Fits:
    """The amount model with B-splines in time: evenly spaced, with knots placed by search, and penalised."""
    fitter = Fitter(sample, amount_fit.solutions)
    return Fits(**_fits(fitter, fitter.fit_all(SPLINE_MODELS)))


@dataclass(frozen=True)
class AgeSplines(Result):
    age_splines: pd.DataFrame
    age_hazards: pd.DataFrame

    def best_spacings(self) -> dict[str, int]:
        table = self.age_splines
        return {f"spacing_by_{name}": table["knot_spacing"][table[name].argmin()] for name in ("aic", "bic")}


@step("models", shows=AgeSplines.best_spacings)
def age_spline_fits(sample: Sample) -> AgeSplines:
    """B-splines in age alone, compared by the spacing of their knots."""
    return AgeSplines(*compare_age_splines(sample.experience))


@step("models", shows=Fits.aics)
def custom_fits(sample: Sample, amount_fit: AmountFit, models: Mapping[str, ModelSpec]) -> Fits:
    """The models that the portfolio's settings define."""
    fitted = (fitter := Fitter(sample, amount_fit.solutions)).fit_all(models)
    notes = [{"model": each.name, "note": each.note} for each in fitted if each.note]
    findings = [Finding("own_model", "Model {model}: {note}", facts=facts) for facts in notes]
    return Fits(**_fits(fitter, fitted), findings=tuple(findings))


@dataclass(frozen=True, kw_only=True)
class ChosenFit(Fits):
    spec: ModelSpec
    factor_search: pd.DataFrame
    effects: TermEffects
    kept: str


@step("models", shows=lambda each: each.aics() | {"kept": each.kept})
def chosen_fit(sample: Sample, time_spline_fits: Fits, baselines: Mapping[str, str]) -> ChosenFit:
    """The form of age, the factors, the amount and selection that the BIC chooses."""
    search = search_terms(fitter := Fitter(sample, time_spline_fits.solutions), baselines)
    return ChosenFit(
        **_fits(fitter, [fitter.fit(CHOSEN, search.spec)]),
        spec=search.spec,
        factor_search=search_table(search),
        effects=term_effects(search),
        kept=", ".join(trial.term for trial in search.trials if trial.kept),
        findings=tuple(search.findings),
    )


@dataclass(frozen=True)
class Family:
    """Every model, with its solution."""

    specs: dict[str, ModelSpec]
    solutions: tuple[SavedSolution, ...] = field(repr=False)


@step()
def family(obnr_fits: ObnrFits, custom_fits: Fits, chosen_fit: ChosenFit, settings: ModelSettings) -> Family:
    solutions = (*obnr_fits.solutions, *custom_fits.solutions, *chosen_fit.solutions)
    return Family(settings.every_model | {CHOSEN: chosen_fit.spec}, solutions)


@dataclass(frozen=True, kw_only=True)
class ModelComparison(Result):
    models: pd.DataFrame
    parameters: pd.DataFrame
    correlations: pd.DataFrame
    residuals: pd.DataFrame
    residual_tests: pd.DataFrame
    obnr_windows: pd.DataFrame

    def best(self) -> dict[str, Any]:
        models = self.models
        return {"best_model": ", ".join(models["model"][models["best"]]), "converged": models["converged"].sum()}


@step("models", shows=ModelComparison.best)
def model_comparison(sample: Sample, study: Study, family: Family, obnr_fits: ObnrFits) -> ModelComparison:
    """Every model's parameters and residuals, and the best by BIC; and the best OBNR decay by length of window."""
    models = (fitter := Fitter(sample, family.solutions)).fit_all(family.specs)
    apart = [name for name, spec in family.specs.items() if not sample.is_comparable(spec)]
    function, findings = obnr_fits.best_function, []
    if sample.window.dates(study.extract_date)[1] < study.extract_date:
        words = "The OBNR models stop at 'end'. The nowcast takes its delay from fits up to the extract date."
        findings.append(Finding.routine("obnr_window", words))
    tables: dict[str, Any] = fit_tables(models)
    return ModelComparison(
        models=compare_models(tables.pop("fits"), apart),
        **tables,
        obnr_windows=decay_by_window(fitter, function, study.complete_from) if function else pd.DataFrame(),
        findings=tuple(findings),
    )
