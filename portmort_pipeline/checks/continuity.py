"""A check that an extract follows on from the one before it."""

import numpy as np
import pandas as pd
from scipy.special import pdtr

from portmort_pipeline.cautions import EVERY_FIGURE
from portmort_pipeline.checks.evidence import Check, Evidence, about
from portmort_pipeline.delays.comparison import Comparison
from portmort_pipeline.statistics.significance import RARE, surprise

EXTRACT_CONTINUITY = Check(
    "extract_continuity",
    "The extract agrees with the previous one about the past.",
    EVERY_FIGURE,
    "The extract disagrees with the previous one about the past.",
)

_TOLERABLE_SHARE = 0.01  # of policies or deaths, as every system makes some corrections
_TOLERABLE_COUNT = 5
_CHANGES_TO_POLICIES = {
    "policies_gone": "policies of the extract of {} are missing from this one",
    "date_of_birth": "policies have a different date of birth from that of {}",
    "gender": "policies have a different gender from that of {}",
    "amount": "pensions are more than half as large again, or less than two thirds, of those of {}",
}
_CHANGES_TO_DEATHS = {"reversed": "been reversed", "redated": "been redated", "vanished": "vanished"}
_REMEDY = "Ask whether the extract is whole and up to date, and what has changed in the system. Distrust the nowcast."

Finding = tuple[float, str]  # a multiple of what is tolerable, and its words


def extract_continuity(comparison: Comparison, extract_date: pd.Timestamp) -> list[Evidence]:
    summary, changes = comparison.summary.iloc[0], comparison._changes
    earlier = f"{summary['earlier_extract']:%Y-%m-%d}"
    found = [
        (changes[kind] / _tolerable(changes["policies"]), f"{changes[kind]:,} {words.format(earlier)}")
        for kind, words in _CHANGES_TO_POLICIES.items()
        if kind in changes
    ]
    found += [
        (count / _tolerable(changes["deaths"]), f"{count:,.0f} deaths in the extract of {earlier} have {words}")
        for kind, words in _CHANGES_TO_DEATHS.items()
        if pd.notna(count := summary[kind])
    ]
    if len(comparison.daily):
        days_between = (extract_date - summary["earlier_extract"]).days
        found += [_past_in_force(comparison, earlier), _deaths_added(comparison, days_between, earlier)]
    scores, findings = zip(*found, strict=True)
    return [Evidence(EXTRACT_CONTINUITY, scores, 1, findings, _REMEDY, f"It follows on from the extract of {earlier}.")]


def _tolerable(total: float) -> float:
    """The most changes that ordinary corrections are likely to explain."""
    usual = _TOLERABLE_SHARE * total
    return float(max(usual + 3 * np.sqrt(usual), _TOLERABLE_COUNT))


def _past_in_force(comparison: Comparison, earlier: str) -> Finding:
    """Late-reported deaths explain a fall, and new policies are often backdated by some weeks."""
    then = comparison.daily.iloc[max(len(comparison.daily) - 1 - 180, len(comparison.daily) // 2)]
    before, now = then["in_force_earlier"], then["in_force_later"]
    unexplained = max(now - before, before - now - comparison.summary["type_c"].iloc[0], 0)
    told = f"{now:,} policies were in force on {then['date']:%Y-%m-%d}, where the extract of {earlier} had {before:,}"
    return unexplained / _tolerable(2 * before), told


def _deaths_added(comparison: Comparison, days_between: int, earlier: str) -> Finding:
    """Next to none suggests an old file under a new date."""
    new = comparison._changes["new_deaths"]
    expected = comparison.daily["deaths_earlier"].tail(730).mean() * days_between
    told = f"{new:,} deaths have been added since the extract of {earlier}, where {about(expected)}"
    return float(surprise(pdtr(new, expected / 2))) / RARE if new < expected / 10 else 0.0, told
