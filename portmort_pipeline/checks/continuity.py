"""A check that an extract follows on from the one before it."""

import numpy as np
import pandas as pd
from scipy.special import pdtr

from portmort_pipeline.checks.check import Evidence, Examination, about, check
from portmort_pipeline.errors import NotApplicable
from portmort_pipeline.findings import (
    FITTED,
    RECENT,
    Figure,
    doubt_on,
)
from portmort_pipeline.statistics.significance import surprise
from portmort_pipeline.thresholds import RARE, TOLERABLE_SHARE

_TOLERABLE_COUNT = 5  # every system makes a few corrections
_CHANGES_TO_POLICIES = {
    "policies_gone": "policies of the extract of {} are missing from this one",
    "date_of_birth_changed": "policies have a different date of birth from that of {}",
    "gender_changed": "policies have a different gender from that of {}",
    "amount_changed": "pensions are more than half as large again, or less than two thirds, of those of {}",
}
_CHANGES_TO_DEATHS = {"reversed": "been reversed", "redated": "been redated", "vanished": "vanished"}
_REMEDY = "Ask whether the extract is whole and up to date, and what has changed in the system. Distrust the nowcast."
Scored = tuple[float, str]  # a multiple of what is tolerable, and its words


@check(
    "ExpectContinuityWithEarlierExtract",
    asset="delay_analysis",
    observes="the largest change, as a multiple of what ordinary corrections explain",
    meaning="The extract disagrees with the previous one about the past.",
)
def extract_continuity(extract_changes: pd.DataFrame) -> Examination:
    """The extract agrees with the previous one about the past."""
    if extract_changes.empty:
        raise NotApplicable("there is no earlier extract")
    changes = extract_changes.iloc[0].dropna()
    earlier = f"{changes['earlier_extract']:%Y-%m-%d}"
    found = [
        (changes[kind] / _tolerable(changes["policies"]), f"{changes[kind]:,.0f} {words.format(earlier)}")
        for kind, words in _CHANGES_TO_POLICIES.items()
        if kind in changes
    ]
    found += [
        (
            changes[kind] / _tolerable(changes["deaths"]),
            f"{changes[kind]:,.0f} deaths in the extract of {earlier} have {words}",
        )
        for kind, words in _CHANGES_TO_DEATHS.items()
        if kind in changes
    ]
    if "in_force_date" in changes:
        found += [_past_in_force(changes, earlier), _deaths_added(changes, earlier)]
    scores, findings = zip(*found, strict=True)
    all_clear = f"It follows on from the extract of {earlier}."
    # A score of 1 is at least TOLERABLE_SHARE of the policies or the deaths. One system's slip may well hide others.
    doubt = doubt_on(FITTED | {Figure.HAZARD}, max(scores) * TOLERABLE_SHARE) | doubt_on(RECENT | {Figure.DELAY})
    return max(scores), [Evidence(scores, 1, findings, _REMEDY, all_clear, doubt=doubt)]


def _tolerable(total: float) -> float:
    """The most changes that ordinary corrections are likely to explain."""
    usual = TOLERABLE_SHARE * total
    return float(max(usual + 3 * np.sqrt(usual), _TOLERABLE_COUNT))


def _past_in_force(changes: pd.Series, earlier: str) -> Scored:
    """Late-reported deaths explain a fall."""
    before, now, day = changes["in_force_earlier"], changes["in_force_later"], changes["in_force_date"]
    unexplained = max(now - before, before - now - changes["type_c"], 0)
    told = f"{now:,.0f} policies were in force on {day:%Y-%m-%d}, where the extract of {earlier} had {before:,.0f}"
    return unexplained / _tolerable(2 * before), told


def _deaths_added(changes: pd.Series, earlier: str) -> Scored:
    """Next to none suggests an old file under a new date."""
    new, expected = changes["new_deaths"], changes["expected_new_deaths"]
    told = f"{new:,.0f} deaths have been added since the extract of {earlier}, where {about(expected)}"
    return float(surprise(pdtr(new, expected / 2))) / RARE if new < expected / 10 else 0.0, told
