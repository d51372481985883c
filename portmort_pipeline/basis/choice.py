"""Which model the basis is drawn from, and what should be said against it."""

import numpy as np
import pandas as pd

from portmort_pipeline.basis.actual_expected import tables_by_spell
from portmort_pipeline.basis.settings import BasisSettings
from portmort_pipeline.basis.timeline import Timeline
from portmort_pipeline.cautions import ACTUAL_EXPECTED, VALUES, Caution, Figure
from portmort_pipeline.errors import NotApplicable
from portmort_pipeline.models.fitting.fitted import Fit
from portmort_pipeline.models.fitting.fitter import Fitter
from portmort_pipeline.models.fitting.maximum_likelihood import NO_AMOUNT_EFFECT
from portmort_pipeline.models.terms.amount import TRANSFORM
from portmort_pipeline.models.terms.spec import AMOUNT

_POOR_FIT = 0.001
_FEW_DEATHS, _FEW_TO_SHOW_A_GAP = 200, 50
_OLD_AGE, _CREDIBLE_Q_WHEN_OLD = 95, (0.08, 0.6)
_TOLERABLE_SHARE = 0.01


def candidates(fitter: Fitter, settings: BasisSettings) -> list[str]:
    """The models with gender and amount, as far as the extract has them. One without would misvalue large pensions.

    In a short study, terms in time would give the level of one season.
    """
    if settings.basis_model:
        return [settings.basis_model]
    needed = fitter.supported(AMOUNT)[0]
    specs = {name: fitter.supported(spec)[0] for name, spec in settings.every_model.items()}
    return [
        name
        for name, spec in specs.items()
        if fitter.is_comparable(spec)
        and not (spec.moves_in_time and fitter.experience.is_short)
        and spec.amount >= needed.amount
        and {*spec.factors} >= {*needed.factors}
        and (spec.age != "none") >= (needed.age != "none")
    ]


def choose_model(models: pd.DataFrame, fitter: Fitter, settings: BasisSettings) -> str:
    """The candidate with the lowest BIC, among those that converged on the most lives."""
    usable = models[models["model"].isin(candidates(fitter, settings)) & models["converged"]]
    if not settings.basis_model:
        usable = usable[usable["delay_found"].astype("boolean").fillna(True)]
    if usable.empty:
        which = (
            f"The basis_model, {settings.basis_model}, did not"
            if settings.basis_model
            else "No model fit for a basis would"
        )
        raise NotApplicable(f"{which} converge. Set basis_model to one with fewer terms.")
    return str(usable[usable["lives"] == usable["lives"].max()].sort_values("bic", kind="stable")["model"].iloc[0])


def cautions(fit: Fit, timeline: Timeline, settings: BasisSettings, rescaled: bool) -> list[str]:
    spec, found = fit._inner.terms.spec, list[str]()
    if fit.deaths < _FEW_DEATHS:
        found.append(f"The basis rests on only {fit.deaths} deaths. Read its intervals, and lean on a published table.")
    if fit.deaths < _FEW_TO_SHOW_A_GAP:
        found.append(Caution(f"{fit.deaths} deaths are too few to show whether others are missing.", ACTUAL_EXPECTED))
    if not (spec.time_spline or rescaled) and (timeline.shocks or abs(timeline.ordinary_ratio - 1) > _TOLERABLE_SHARE):
        found.append(
            f"The basis model, {fit.model}, has no time spline, so shocks and unreported deaths bear on it. In "
            f"ordinary weeks deaths are {timeline.ordinary_ratio:.1%} of those it expects. Set 'end' before them, or "
            "set basis_model."
        )
    tests = fit.residual_tests.set_index("dimension")["chi_squared_p"]
    remedies = {"age": "narrower 'ages', or a model with more terms in age", "gender": "a model with gender"}
    for dimension in tests.index[tests < _POOR_FIT].drop(["month", "duration", "transformed_amount"], errors="ignore"):
        remedy = remedies.get(dimension, "a model of your own that allows for it")
        found.append(f"The basis model, {fit.model}, fits poorly by {dimension}. See its residuals, and try {remedy}.")
    if (boundary := fit._inner.solution.boundaries.get(TRANSFORM, NO_AMOUNT_EFFECT)) != NO_AMOUNT_EFFECT:
        found.append(f"In the basis model the amount transform {boundary}.")
    if spec.is_hermite and (young := np.mean(fit._inner.experience.at_death[0] < settings.hermite_ages[0])) > 0.05:
        found.append(
            f"{young:.0%} of deaths are under age {settings.hermite_ages[0]}, where the basis model is flat in age. "
            "Lower hermite_ages, or set 'ages'."
        )
    return [*found, *_table_cautions(fit, settings)]


def amount_cautions(fitter: Fitter) -> list[str]:
    """Where the living have amounts and the dead do not."""
    amounts = fitter.experience.amount
    if not fitter.why_no_amounts or amounts is None or not (amounts > 0).any():
        return []
    lighter = "Large pensions usually have lighter mortality, so the reserve may be several per cent too low."
    return [
        Caution(f"The living are valued on mortality by lives, as the dead lack amounts. {lighter}", VALUES),
        Caution("There is no A/E by amounts, as the dead lack amounts.", [Figure.AE_BY_AMOUNTS], withholds=True),
    ]


def old_age_cautions(rates: pd.DataFrame) -> list[str]:
    """A portfolio with few old lives says little of them, and every annuity runs through those ages."""
    q = rates["q"][rates["age"] == _OLD_AGE]
    if q.between(*_CREDIBLE_Q_WHEN_OLD).all():
        return []
    worst = q.min() if q.min() < _CREDIBLE_Q_WHEN_OLD[0] else q.max()
    return [
        f"The basis gives q = {worst:.3f} at age {_OLD_AGE}, which is not credible. Do not use its life expectancies, "
        "annuity factors or reserves: use a percentage of a published table, from actual against expected."
    ]


def _table_cautions(fit: Fit, settings: BasisSettings) -> list[str]:
    experience = fit._inner.experience
    if not settings.reference_tables or experience.birth is None:
        return []
    tables, found = tables_by_spell(experience, settings), []
    if uncovered := len(experience.died) - sum(int(rows.sum()) for rows, _ in tables):
        found.append(
            f"{uncovered:,} spells have no reference table, and are left out of the comparisons with one. "
            "Give reference_tables for both M and F, or for all."
        )
    for rows, table in tables:
        first, last = table.exact_ages
        age = experience.years[experience.entry[rows] - experience.first_day] - experience.birth[rows]
        too_young, ends_early = np.mean(age < first), last < 100
        if too_young > _TOLERABLE_SHARE or ends_early:
            remedy = "Use a table that runs to the oldest ages" if ends_early else "Set 'ages' to leave the younger out"
            found.append(
                f"{table.name} covers only ages {first:g} to {last:g}, and its rates are held flat outside them, which "
                f"distorts the comparisons with it. {remedy}."
            )
    return [Caution(text, ACTUAL_EXPECTED | {Figure.BASIS}) for text in dict.fromkeys(found)]
