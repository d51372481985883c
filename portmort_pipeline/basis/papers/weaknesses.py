"""What should be said against the papers' basis."""

import numpy as np
import pandas as pd

from portmort_pipeline.basis.effects import Effects
from portmort_pipeline.basis.members import Members
from portmort_pipeline.basis.papers.timeline import Timeline
from portmort_pipeline.basis.settings import BasisSettings
from portmort_pipeline.cautions import ACTUAL_EXPECTED, VALUES, Caution, Figure
from portmort_pipeline.dates import decimal_years, to_days
from portmort_pipeline.models.diagnostics.cells import factor_dimension
from portmort_pipeline.models.fitting.fitted_model import FittedModel
from portmort_pipeline.models.fitting.fitter import Fitter
from portmort_pipeline.models.fitting.maximum_likelihood import NO_AMOUNT_EFFECT
from portmort_pipeline.models.search.stepwise import SELECTION
from portmort_pipeline.models.terms.amount import TRANSFORM
from portmort_pipeline.thresholds import (
    CREDIBLE_Q_AT_95,
    FEW_DEATHS,
    FEW_TO_SHOW_A_GAP,
    POOR_FIT,
    RARE,
    TOLERABLE_SHARE,
)


def model_cautions(model: FittedModel, timeline: Timeline, settings: BasisSettings) -> list[Caution]:
    spec, found = model.terms.spec, []
    if model.deaths < FEW_DEATHS:
        advice = "Read its intervals, and lean on a published table."
        found.append(Caution(f"The basis rests on only {model.deaths} deaths.", VALUES, advice=advice))
    if model.deaths < FEW_TO_SHOW_A_GAP:
        found.append(Caution(f"{model.deaths} deaths are too few to show whether others are missing.", ACTUAL_EXPECTED))
    if settings.basis_model and not spec.time_spline and timeline.shocks:
        advice = f"Its model, {model.name}, has no time spline. Remove basis_model, or set 'end' before them."
        found.append(Caution("Shocks bear on the basis.", VALUES, advice=advice))
    tests = model.residual_tests.set_index("dimension")["chi_squared_p"]
    remedies = {"age": "narrower 'ages', or a model with more terms in age", "gender": "a model with gender"}
    for dimension in tests.index[tests < POOR_FIT].drop(["month", "duration", "transformed_amount"], errors="ignore"):
        advice = f"See its residuals, and try {remedies.get(dimension, 'a model of your own that allows for it')}."
        by = dimension.removeprefix("factor:").replace("_", " ")
        found.append(Caution(f"The basis model fits poorly by {by}.", VALUES, advice=advice))
    if (boundary := model.solution.boundaries.get(TRANSFORM, NO_AMOUNT_EFFECT)) != NO_AMOUNT_EFFECT:
        advice = f"In the basis model the amount transform {boundary}."
        found.append(Caution("The effect of the size of a pension is poorly measured.", VALUES, advice=advice))
    youngest = settings.hermite_ages[0]
    if spec.is_hermite and (young := np.mean(model.experience.at_death[0] < youngest)) > 0.05:
        finding = f"{young:.0%} of deaths are under age {youngest}, where the basis model is flat in age."
        found.append(Caution(finding, VALUES, advice="Lower hermite_ages, or set 'ages'."))
    return found


def search_cautions(model: FittedModel, search: pd.DataFrame) -> list[Caution]:
    """Terms that matter, and that the basis model lacks."""
    spec, found = model.terms.spec, []
    modelled = {"amount": spec.amount, SELECTION: spec.selection} | dict.fromkeys(
        map(factor_dimension, spec.factors), True
    )
    for row in search.to_dict("records"):
        term = row["term"]
        if modelled.get(term):
            continue
        if term == SELECTION and row["p_value"] < 10**-RARE:
            advice = f"{row['detail']}. {model.name} has no selection: set basis_model to one with selection = true."
            found.append(Caution("The basis misprices new lives, whose mortality differs.", VALUES, advice=advice))
        elif term in ("amount", "gender") and abs(row["reserve_change"]) > TOLERABLE_SHARE:
            finding = f"The basis leaves out {term}, which would move the reserve by {row['reserve_change']:+.1%}."
            found.append(Caution(finding, VALUES, advice="To allow for it, set basis_model to a model that has one."))
    return found


def amount_cautions(fitter: Fitter) -> list[Caution]:
    """Where the living have amounts and the dead do not."""
    amounts = fitter.experience.amount
    if not fitter.why_no_amounts or amounts is None or not (amounts > 0).any():
        return []
    lighter = "Large pensions usually have lighter mortality, so the reserve may be several per cent too low."
    return [
        Caution("The living are valued on mortality by lives, as the dead lack amounts.", VALUES, advice=lighter),
        Caution("There is no A/E by amounts, as the dead lack amounts.", [Figure.AE_BY_AMOUNTS], withholds=True),
    ]


def member_cautions(members: Members, effects: Effects, settings: BasisSettings) -> list[Caution]:
    """Lives in force who are unlike any that the model was fitted to."""
    found = []
    for term in [] if members.stand_ins else effects.factors:
        if unfitted := int(
            (effects.terms[term].places(members.rows[factor := term.removeprefix("factor:")]) < 0).sum()
        ):
            text = f"{unfitted:,} lives in force have a {factor} with no deaths in the study, and are valued at"
            found.append(Caution(f"{text} the baseline's mortality.", [Figure.RESERVE]))
    if settings.ages and not members.stand_ins:
        ages = decimal_years(members.day) - decimal_years(to_days(members.rows["date_of_birth"]))
        if (
            share := np.average((ages < settings.ages[0]) | (ages >= settings.ages[1]), weights=members.amounts)
        ) > 0.05:
            text = f"{share:.0%} of the pension valued is at ages outside 'ages', where the model is extrapolated."
            found.append(Caution(text, VALUES))
    return found


def old_age_cautions(rates: pd.DataFrame) -> list[Caution]:
    """A portfolio with few old lives says little of them, and every annuity runs through those ages."""
    q = rates["q"][rates["age"] == 95]
    if q.between(*CREDIBLE_Q_AT_95).all():
        return []
    worst = q.min() if q.min() < CREDIBLE_Q_AT_95[0] else q.max()
    advice = "Do not use its life expectancies, annuity factors or reserves."
    finding = f"The model's chance of dying within a year at age 95 is {worst:.1%}, which is not credible."
    return [Caution(finding, VALUES, advice=advice)]
