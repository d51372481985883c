"""Checks that a file is this portfolio's next extract, and agrees with the one before about the past."""

from collections.abc import Iterator
from datetime import date
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import pdtr

from portmort_pipeline.checks.check import ERROR, Evidence, Examination, about, check
from portmort_pipeline.dates import DAYS_IN_YEAR, MONTH_DAYS
from portmort_pipeline.errors import NotApplicable
from portmort_pipeline.findings import EVERY_FIGURE, FITTED, RECENT, Figure, doubt_in_mortality, doubt_on
from portmort_pipeline.statistics.inference import surprise
from portmort_pipeline.thresholds import ASSUMED_UNSETTLED_DAYS, RARE, TOLERABLE_SHARE

_LARGEST_ORDINARY_SHARE, _FEW_POLICIES = 0.1, 5  # that go, or come with a past, between two extracts
_LARGEST_INCREASE, _HIGHEST_INFLATION = 1.5, 1.15
_UNUSUAL = 1.3  # minus log10 of a p-value of one in twenty
_TOLERABLE_SHARE_VANISHED = 0.05  # of the deaths added: were they all dead, mortality would be that much too low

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
    "ExpectFileToFollowOn",
    asset="validated_policies",
    fails_when="Over 10% of the members are missing or are strangers, pensions are in other units, almost nothing "
    "has changed, or the date does not fit the deaths. It blocks the run.",
    observes="1 if there is a sign of a wrong file",
    meaning="Nothing has changed since the previous extract, so this may be the same file.",
    blocks="The file does not seem to be this portfolio's next extract: its members or its date do not follow on.",
)
def follows_on(succession: pd.DataFrame, accepted: bool = False) -> Examination:
    """The file is a whole extract of this portfolio, taken at its date."""
    row: Any = next(succession.itertuples())
    signs = [*_wrong_date(row), *_wrong_members(row)][:1] or [*_old_file(row, RARE)]
    if signs and accepted:
        return 1, [Evidence([], 0, [], "", f"The file was accepted, although {signs[0][0]}.")]
    if signs:
        finding, cause = signs[0]
        return 1, [Evidence([1], 0, [finding[0].upper() + finding[1:]], cause, severity=ERROR)]
    if not row.compared_with < row.extract:
        raise NotApplicable("there is no earlier extract")
    doubts = [] if accepted else [finding.capitalize() for finding, _ in _old_file(row, _UNUSUAL)]
    all_clear = f"It has the members of the extract of {row.compared_with:%Y-%m-%d}."
    remedy = "Check that it is not the previous file again."
    return 0, [Evidence([1] * len(doubts), 0, doubts, remedy, all_clear, doubt=doubt_on(RECENT))]


@check(
    "ExpectNoVanishedMembers",
    asset="validated_policies",
    fails_when="Policies have gone with no death or exit, and number over 5% of the deaths added.",
    observes="the policies that were in force and have gone",
    meaning="Members have gone from the file with no death or exit recorded. If they died, mortality is understated.",
)
def vanished_members(extract_history: pd.DataFrame) -> Examination:
    """Every policy that was in force is still on the file, or has ended."""
    if len(extract_history) < 2:
        raise NotApplicable("there is no earlier extract")
    since, (gone, deaths) = extract_history["extract"].iloc[-2], extract_history[["missing", "new_deaths"]].iloc[-1]
    told = f"Of the policies in force on {since:%Y-%m-%d}, {gone:,} are gone with no death or exit recorded"
    remedy = "Ask the administrator what became of them."
    doubt = doubt_in_mortality(gone / max(gone + deaths, 1), EVERY_FIGURE)  # if they died, and it has always been so
    return gone, [
        Evidence([gone], _TOLERABLE_SHARE_VANISHED * deaths, [told], remedy, f"{told}." * bool(gone), doubt=doubt)
    ]


def _wrong_date(row: Any) -> Iterator[tuple[str, str]]:
    """Yield each finding with its likely cause. A simulated extract may be dated ahead, and has events to match."""
    mistyped, today = "Its date is probably mistyped.", pd.Timestamp(date.today())
    if (row.extract - today).days > MONTH_DAYS and not row.last_event > today:
        yield f"the extract date, {row.extract:%Y-%m-%d}, is in the future", mistyped
    if row.later_deaths > max(3, row.yearly_deaths / 5):
        yield f"{row.later_deaths:,} deaths are dated over six months after the extract", mistyped
    if pd.notna(row.changes) and pd.notna(row.last_event):
        silent_years = ((row.extract - row.last_event).days - ASSUMED_UNSETTLED_DAYS) / DAYS_IN_YEAR
        if silent_years > 0.25 and surprise(np.exp(-silent_years * row.yearly_deaths / 2)) > RARE:
            told = f"nothing in the file is dated after {row.last_event:%Y-%m-%d}"
            yield told, "It is probably an old file, or its date is mistyped."


def _wrong_members(row: Any) -> Iterator[tuple[str, str]]:
    if pd.isna(row.compared_with):
        return
    other, years = f"the extract of {row.compared_with:%Y-%m-%d}", _years_between(row)
    # The newly dead may vanish, which `vanished_members` reports.
    too_few = row.missing - 2 * years * row.yearly_deaths > max(_LARGEST_ORDINARY_SHARE * row.due, _FEW_POLICIES)
    usual_share = 0.5 if row.is_movements else _LARGEST_ORDINARY_SHARE
    too_many = row.strangers > max(usual_share * row.established, _FEW_POLICIES)
    lacks = f"{row.missing:,} of the {row.due:,} policies of {other} are not in the file"
    is_unknown = too_many and row.strangers > row.established / 2
    if (too_few and row.missing > 0.95 * row.due) or (is_unknown and (row.is_movements or row.missing > row.due / 2)):
        unknown = f"{row.strangers:,} of the file's {row.established:,} older policies are not in {other}"
        yield lacks if too_few else unknown, "It is probably another portfolio's file."
    elif too_few:
        yield lacks, "It is probably cut short, or only part of the portfolio, unless they were transferred out."
    elif too_many:
        told = f"{row.strangers:,} policies that commenced long before {other} are not in it"
        yield told, "It probably holds another portfolio's members, unless they were taken on."
    elif not 1 / _LARGEST_INCREASE <= row.pension_ratio <= _LARGEST_INCREASE * _HIGHEST_INFLATION**years:
        told = f"pensions are typically {row.pension_ratio:.3g} times those of {other}"
        yield told, "They are probably in other units, or for another period."


def _old_file(row: Any, least_surprise: float) -> Iterator[tuple[str, str]]:
    """Yield a finding if next to nothing has changed. Only deaths must go on, as a scheme may close to entrants."""
    if pd.isna(row.changes):
        return
    deaths, entrants = (_years_between(row) * each for each in (row.yearly_deaths, row.yearly_entrants))
    if row.changes <= deaths / 10 and surprise(pdtr(row.changes, deaths + entrants)) > least_surprise:
        told = f"the file has {row.changes or 'no'} new deaths, exits or entrants since {row.compared_with:%Y-%m-%d}"
        yield f"{told}, where {about(deaths + entrants)}", "It is probably an earlier file under a new date."


def _years_between(row: Any) -> float:
    return float(max((row.extract - row.compared_with).days, 0) / DAYS_IN_YEAR)


@check(
    "ExpectContinuityWithEarlierExtract",
    asset="delay_analysis",
    fails_when="Over 1% of past policies or deaths have gone or changed, or hardly a death has been added.",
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
    """Return the most changes that ordinary corrections are likely to explain."""
    usual = TOLERABLE_SHARE * total
    return float(max(usual + 3 * np.sqrt(usual), _TOLERABLE_COUNT))


def _past_in_force(changes: pd.Series, earlier: str) -> Scored:
    """Score the change in the past number in force. Late-reported deaths explain a fall."""
    before, now, day = changes["in_force_earlier"], changes["in_force_later"], changes["in_force_date"]
    unexplained = max(now - before, before - now - changes["type_c"], 0)
    told = f"{now:,.0f} policies were in force on {day:%Y-%m-%d}, where the extract of {earlier} had {before:,.0f}"
    return unexplained / _tolerable(2 * before), told


def _deaths_added(changes: pd.Series, earlier: str) -> Scored:
    """Score the deaths added. Next to none suggests an old file under a new date."""
    new, expected = changes["new_deaths"], changes["expected_new_deaths"]
    told = f"{new:,.0f} deaths have been added since the extract of {earlier}, where {about(expected)}"
    return float(surprise(pdtr(new, expected / 2))) / RARE if new < expected / 10 else 0.0, told
