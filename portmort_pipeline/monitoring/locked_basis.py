"""The valuation basis, which stays as it was set whatever the experience; and the reserve on it."""

from dataclasses import dataclass, replace
from datetime import date

import numpy as np
import pandas as pd

from portmort_pipeline.basis.bases import TABLE, ValuationBasis
from portmort_pipeline.basis.effects import FADE, TABLE_GROUP, Effects, Term
from portmort_pipeline.basis.members import Members
from portmort_pipeline.basis.reserves import model_points
from portmort_pipeline.basis.tables.choice import EVERYONE, GENDERS, groups_of_rows
from portmort_pipeline.basis.unreported import Unreported
from portmort_pipeline.basis.valuations import with_unreported
from portmort_pipeline.dates import day_number
from portmort_pipeline.errors import NotApplicable
from portmort_pipeline.extracts.lives.spells import Lives
from portmort_pipeline.findings import Finding, Owner
from portmort_pipeline.models.window import Window
from portmort_pipeline.monitoring.settings import MonitoringSettings
from portmort_pipeline.wording import listed

_HALF_A_YEAR = 183  # days: the q for the year from a date has the level of that much later
_WHOSE = {"M": "men", "F": "women", EVERYONE: "the rest"}


@dataclass(frozen=True)
class LockedBasis:
    basis: ValuationBasis
    since: date
    is_stated: bool  # in the settings, and not the default
    description: str


def locked_basis(lives: Lives, study_start: date, level_day: int, settings: MonitoringSettings) -> LockedBasis:
    """With no basis stated, a table with no base year has the level of `level_day`, and improves from then."""
    stated = settings.stated_basis(lives.extract_date)
    percentages = stated.percentage if stated else {EVERYONE: settings.prior_percentage}
    if not settings.reference_tables:
        raise _unusable("No standard table has been chosen.", "Set reference_tables and valuation_basis.", Owner.NOBODY)
    groups = groups_of_rows(settings.reference_tables, lives.spells)
    is_by_gender = {*percentages} == {*GENDERS}
    has_rates = sum(group.rows.sum() for group in groups) == len(lives.spells)
    if not has_rates or "date_of_birth" not in lives.spells or (is_by_gender and "gender" not in lives.spells):
        advice = "Each needs a date of birth, a table in reference_tables, and a gender if the basis differs by gender."
        raise _unusable("The valuation basis has no rate for some members.", advice, Owner.ACTUARY)

    by_level = {each.name: percentages.get(each.key, percentages.get(EVERYONE, 0)) for each in groups}
    term, by_level = ("gender", percentages) if is_by_gender else (TABLE_GROUP, by_level)
    logs = np.log(np.array([*by_level.values()]) / 100)
    terms = {
        term: Term(np.array([*by_level], object), np.c_[logs, logs][None]),
        FADE: Term.curve(np.array([0.0, 1.0]), np.ones((1, 2))),
    }
    effects = Effects(day_number(stated.since) + _HALF_A_YEAR if stated else level_day, terms)
    shares = [f"{each:g}%" + f" ({_WHOSE.get(key, key)})" * (len(percentages) > 1) for key, each in percentages.items()]
    names = listed(dict.fromkeys(group.table.name for group in groups))
    return LockedBasis(
        ValuationBasis.of(TABLE, settings, effects, day_number(lives.extract_date)),
        stated.since if stated else study_start,
        stated is not None,
        f"{listed(shares)} of {names}",
    )


def _unusable(words: str, advice: str, owner: Owner) -> NotApplicable:
    return NotApplicable(Finding("no_valuation_basis", words, words, advice=advice, owner=owner))


def members_of(lives: Lives) -> Members:
    """Return those in force at the extract, from no more than the published tables hold, so that it can be repeated."""
    return Members.of(replace(lives, payments=pd.DataFrame()), Window())


def reserve_on(basis: ValuationBasis, members: Members, dead: Unreported) -> tuple[float, float]:
    """Return the reserve for the members on file, and the part of it that is for the unreported dead."""
    basis = replace(basis, day=members.day)
    points = with_unreported(basis, model_points(basis, members.parts), dead)
    return points["in_force"].sum(skipna=False), points["unreported"].sum()
