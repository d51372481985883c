"""What should be said against the papers' basis."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from portmort_pipeline.basis.effects import Effects
from portmort_pipeline.basis.members import Members
from portmort_pipeline.basis.papers.timeline import Timeline
from portmort_pipeline.basis.settings import BasisSettings
from portmort_pipeline.dates import decimal_years, to_days
from portmort_pipeline.findings import (
    ACTUAL_EXPECTED,
    PAPERS_VALUES,
    Figure,
    Finding,
    doubt_in_mortality,
    doubt_on,
)
from portmort_pipeline.models.cells import factor_dimension
from portmort_pipeline.models.fitting.fitted_model import FittedModel
from portmort_pipeline.models.fitting.maximum_likelihood import NO_AMOUNT_EFFECT
from portmort_pipeline.models.sample import Sample
from portmort_pipeline.models.search import SELECTION
from portmort_pipeline.models.terms.curves import TRANSFORM
from portmort_pipeline.thresholds import (
    CREDIBLE_Q_AT_95,
    FEW_DEATHS,
    FEW_TO_SHOW_A_GAP,
    POOR_FIT,
    RARE,
    TOLERABLE_SHARE,
)

_USUAL_AMOUNT_EFFECT = 0.05  # on a reserve


def of_model(model: FittedModel, timeline: Timeline, settings: BasisSettings) -> Iterator[Finding]:
    spec, deaths = model.terms.spec, {"deaths": model.deaths}
    if model.deaths < FEW_DEATHS:
        words = "The basis rests on only {deaths} deaths."
        yield _weakness("few_deaths", words, words, "Read its intervals, and lean on a published table.", deaths)
    if model.deaths < FEW_TO_SHOW_A_GAP:
        words = "{deaths} deaths are too few to show whether others are missing."
        yield Finding("too_few_to_check", words, words, facts=deaths, doubt=doubt_on(ACTUAL_EXPECTED))
    if settings.basis_model and not spec.time_spline and timeline.shocks:
        words = "Shocks bear on the basis."
        advice = "Its model, {model}, has no time spline. Remove basis_model, or set 'end' before them."
        yield _weakness("shocks_in_the_basis", words, words, advice, {"model": model.name})
    tests = model.residual_tests.set_index("dimension")["chi_squared_p"]
    remedies = {"age": "narrower 'ages', or a model with more terms in age", "gender": "a model with gender"}
    for dimension in tests.index[tests < POOR_FIT].drop(["month", "duration", "transformed_amount"], errors="ignore"):
        words, facts = (
            "The basis model fits poorly by {by}.",
            {"by": dimension.removeprefix("factor:").replace("_", " ")},
        )
        advice = f"See its residuals, and try {remedies.get(dimension, 'a model of your own that allows for it')}."
        yield _weakness("poor_fit", words, words, advice, facts)
    if (boundary := model.solution.boundaries.get(TRANSFORM, NO_AMOUNT_EFFECT)) != NO_AMOUNT_EFFECT:
        words = "The effect of the size of a pension is poorly measured."
        yield _weakness("amount_on_a_boundary", f"{words} In the basis model the amount transform {boundary}.", words)
    youngest = settings.hermite_ages[0]
    if spec.is_hermite and (young := np.mean(model.experience.at_death[0] < youngest)) > 0.05:
        words = "{share:.0%} of deaths are under age {age}, where the basis model is flat in age."
        facts = {"share": young, "age": youngest}
        yield _weakness("young_deaths", words, words, "Lower hermite_ages, or set 'ages'.", facts)


def omitted_terms(model: FittedModel, search: pd.DataFrame) -> Iterator[Finding]:
    """Yield the terms that matter, and that the basis model lacks."""
    spec = model.terms.spec
    modelled = {*map(factor_dimension, spec.factors), "amount" * spec.amount, SELECTION * spec.selection}
    for row in search[~search["term"].isin(modelled)].to_dict("records") if len(search) else []:
        facts = {"model": model.name} | {name: row[name] for name in ("term", "detail", "reserve_change")}
        if row["term"] == SELECTION and row["p_value"] < 10**-RARE:
            words = "The basis misprices new lives, whose mortality differs."
            advice = "{detail}. {model} has no selection: set basis_model to one with selection = true."
            yield _weakness("omitted_selection", words, words, advice, facts)
        elif row["term"] in ("amount", "gender") and abs(row["reserve_change"]) > TOLERABLE_SHARE:
            words = "The basis leaves out {term}, which would move the reserve by {reserve_change:+.1%}."
            advice = "To allow for it, set basis_model to a model that has one."
            yield _weakness("omitted_term", words, words, advice, facts, abs(row["reserve_change"]))


def dead_without_amounts(sample: Sample) -> Iterator[Finding]:
    amounts = sample.experience.amount
    if sample.why_no_amounts and amounts is not None and (amounts > 0).any():
        words = "The living are valued on mortality by lives, as the dead lack amounts."
        advice = "Large pensions usually have lighter mortality, so the reserve may be several per cent too low."
        yield _weakness("valued_by_lives", words, words, advice, share=_USUAL_AMOUNT_EFFECT)
        words = "There is no A/E by amounts, as the dead lack amounts."
        yield Finding("no_amounts_of_the_dead", words, words, withholds=frozenset({Figure.AE_BY_AMOUNTS}))


def unlike_members(members: Members, effects: Effects, settings: BasisSettings) -> Iterator[Finding]:
    """Yield the lives in force who are unlike any that the model was fitted to."""
    for term in [] if members.stand_ins else effects.factors:
        factor = term.removeprefix("factor:")
        if unfitted := int((effects.terms[term].places(members.rows[factor]) < 0).sum()):
            words = "{lives:,} lives in force have a {factor} with no deaths in the study, and are valued at the "
            wordings = f"{words}baseline's mortality.", f"{words}mortality of other members."
            facts, share = {"lives": unfitted, "factor": factor}, unfitted / len(members.rows)
            yield Finding("unfitted_level", *wordings, facts=facts, doubt=doubt_in_mortality(share, [Figure.RESERVE]))
    if settings.ages and not members.stand_ins:
        ages = decimal_years(members.day) - decimal_years(to_days(members.rows["date_of_birth"]))
        outside = np.average((ages < settings.ages[0]) | (ages >= settings.ages[1]), weights=members.amounts)
        if outside > 0.05:
            yield _weakness(
                "extrapolated_ages",
                "{share:.0%} of the pension valued is at ages outside 'ages', where the model is extrapolated.",
                "{share:.0%} of the pension valued is at ages that were not studied.",
                facts={"share": outside},
            )


def incredible_old_age(rates: pd.DataFrame) -> list[Finding]:
    """A portfolio with few old lives says little of them, and every annuity runs through those ages."""
    q = rates["q"][rates["age"] == 95]
    if q.between(*CREDIBLE_Q_AT_95).all():
        return []
    words = "The model's chance of dying within a year at age 95 is {q:.1%}, which is not credible."
    advice = "Do not use its life expectancies, annuity factors or reserves."
    worst = q.min() if q.min() < CREDIBLE_Q_AT_95[0] else q.max()
    return [_weakness("incredible_old_age", words, words, advice, {"q": worst})]


def _weakness(
    kind: str, for_actuary: str, for_trustees: str, advice: str = "", facts: Mapping[str, Any] = {}, share: float = 1
) -> Finding:
    """Return a finding against the papers' basis.

    It asks for no action, as the papers' basis leads only if the settings say so. It then marks the reserve.
    """
    doubt = doubt_on(PAPERS_VALUES, share)
    return Finding(kind, for_actuary, for_trustees, facts=dict(facts), advice=advice, doubt=doubt)
