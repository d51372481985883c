"""Which model the basis is drawn from."""

import numpy as np

from portmort_pipeline.basis.effects import AGE
from portmort_pipeline.basis.papers.model_effects import at_average_level
from portmort_pipeline.basis.settings import BasisSettings
from portmort_pipeline.errors import NotApplicable
from portmort_pipeline.findings import (
    Finding,
)
from portmort_pipeline.models.fitting.fitted_model import FittedModel
from portmort_pipeline.models.fitting.fitter import Fitter
from portmort_pipeline.models.sample import Sample
from portmort_pipeline.models.summaries.comparison import fit_summaries
from portmort_pipeline.models.terms.spec import AMOUNT, CHOSEN, ModelSpec
from portmort_pipeline.thresholds import CREDIBLE_Q_AT_95, FEW_DEATHS


def candidates(sample: Sample, settings: BasisSettings, chosen: ModelSpec) -> list[str]:
    """The models with gender and amount, as far as the extract has them. One without would misvalue large pensions.

    In a short study, terms in time would give the level of one season. A penalised spline smooths a shock into a trend.
    The `chosen` model stands if the search found a further term, on enough deaths: one that only left some out is no
    better a basis.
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
