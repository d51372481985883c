"""Checks that no period lacks deaths (Delays Appendix A, Figure 14), and that the whole has a credible number."""

from datetime import date
from typing import Any

import pandas as pd
from scipy.special import pdtr, pdtrc

from portmort_pipeline.checks.check import Evidence, Examination, about, check
from portmort_pipeline.checks.studied_lives import studied
from portmort_pipeline.dates import date_of
from portmort_pipeline.errors import NotApplicable
from portmort_pipeline.findings import (
    EVERY_FIGURE,
    Doubt,
    Figure,
    Owner,
    doubt_on,
)
from portmort_pipeline.statistics.significance import surprise
from portmort_pipeline.study.completeness import Gap
from portmort_pipeline.study.daily_experience import HEAVIEST, LIGHTEST, DailyExperience
from portmort_pipeline.thresholds import RARE

_LEAST_DEATHS, _LEAST_DAYS = 20, 365


# The study allows for missing deaths, and itself marks the figures that it cannot mend.
@check(
    "ExpectNoMissingEarlyDeaths",
    asset="nelson_aalen_series",
    observes="the share of the expected deaths that the early period has",
    meaning="Early deaths are missing, so mortality looks too low before the study starts.",
    owner=Owner.NOBODY,
)
def missing_early_deaths(
    lives: pd.DataFrame, extract_date: date | None = None, study: dict[str, Any] | None = None
) -> Examination:
    """Mortality does not step up after an early period."""
    whole, found = studied(lives, extract_date, study)
    if (gap := found.early) is None:
        return _no_gap(DailyExperience.of(whole))
    finding = f"The data are usable from {gap.edge}: before then there are {gap.deaths:,.0f} deaths"
    remedy = "Those who died earlier may have been purged. The study leaves that time out, unless 'start' is set."
    return _gap(gap, finding, remedy, doubt_on([Figure.HAZARD]))


@check(
    "ExpectNoMissingLateDeaths",
    asset="nelson_aalen_series",
    observes="the share of the expected deaths that the late period has",
    meaning="Deaths fall away long before the extract date.",
)
def missing_late_deaths(
    lives: pd.DataFrame, extract_date: date | None = None, study: dict[str, Any] | None = None
) -> Examination:
    """Mortality does not fall away long before the extract date."""
    whole, found = studied(lives, extract_date, study)
    settled = found.from_first_deaths(DailyExperience.of(whole)).settled()
    if (gap := found.late) is None:
        return _no_gap(settled)
    remedy = (
        "That is too long ago for the usual delay. Check the extract date, and ask why. The study stops before the "
        "fall, unless 'end' is set."
    )
    return _gap(gap, f"From {gap.edge} to {date_of(settled.days[-1])} there are {gap.deaths:,.0f} deaths", remedy, {})


def _gap(gap: Gap, finding: str, remedy: str, doubt: Doubt) -> Examination:
    evidence = Evidence([gap.surprise], RARE, [f"{finding}, where {about(gap.expected)}"], remedy, doubt=doubt)
    return gap.deaths / max(gap.expected, 1), [evidence]


def _no_gap(daily: DailyExperience) -> Examination:
    if daily.deaths.sum() < _LEAST_DEATHS or len(daily.days) < _LEAST_DAYS:
        raise NotApplicable("there are too few deaths or months to compare")
    return 1, []


@check(
    "ExpectPlausibleMortality",
    asset="nelson_aalen_series",
    observes="the deaths over those of typical pensioners of the same ages",
    meaning="Mortality is far from that of other pensioners, so deaths or survivors may be missing.",
)
def implausible_mortality(
    lives: pd.DataFrame, extract_date: date | None = None, study: dict[str, Any] | None = None
) -> Examination:
    """Mortality is of the order of that of other pensioners.

    Too many deaths can show at once. Too few can show only once they have had time to be reported.
    """
    whole, found = studied(lives, extract_date, study)
    daily = found.from_first_deaths(DailyExperience.of(whole))
    if not daily.has_ages or not daily.standard.sum():
        raise NotApplicable("there are no dates of birth" if not daily.has_ages else "no life was observed")
    (deaths, usual), (known, due) = (
        (each.deaths.sum(), each.standard.sum()) for each in (daily, found.complete_part(daily))
    )
    scores = surprise([pdtrc(deaths - 1, HEAVIEST * usual) if deaths else 1, pdtr(known, LIGHTEST * due)], 2)
    if scores.max() <= RARE and due < _LEAST_DEATHS:
        raise NotApplicable("too few deaths are to be expected")
    findings = [
        f"There are {actual:,.0f} deaths, where among typical pensioners of these ages {about(typical)}"
        for actual, typical in ((deaths, usual), (known, due))
    ]
    remedy = "Unless these lives are very unusual, the file lacks survivors or deaths. Check 'statuses' too."
    observed = deaths / usual if scores[0] > RARE or not due else known / due
    return observed, [
        Evidence(
            scores.tolist(), RARE, findings, remedy, f"{findings[1]}.", doubt=doubt_on(EVERY_FIGURE - {Figure.DELAY})
        )
    ]
