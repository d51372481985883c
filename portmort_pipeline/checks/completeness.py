"""Checks that no period lacks deaths (Delays Appendix A, Figure 14), and that the whole has a credible number."""

from scipy.special import pdtr, pdtrc

from portmort_pipeline.cautions import EVERY_FIGURE, Figure
from portmort_pipeline.checks.evidence import Check, Evidence, about, not_tested
from portmort_pipeline.dates import date_of
from portmort_pipeline.statistics.significance import RARE, surprise
from portmort_pipeline.study.daily_experience import HEAVIEST, LIGHTEST, DailyExperience
from portmort_pipeline.study.period import Study

# The study allows for these two, and marks what it cannot mend.
MISSING_EARLY_DEATHS = Check(
    "missing_early_deaths",
    "Mortality does not step up after an early period.",
    frozenset({Figure.HAZARD}),
    "Early deaths are missing, so the hazard is too low before the study starts.",
)
MISSING_LATE_DEATHS = Check("missing_late_deaths", "Mortality does not fall away long before the extract date.")
IMPLAUSIBLE_MORTALITY = Check(
    "implausible_mortality",
    "Mortality is of the order of that of other pensioners.",
    EVERY_FIGURE - {Figure.DELAY},
    "Mortality is far from that of other pensioners, so deaths or survivors may be missing.",
)

_LEAST_DEATHS, _LEAST_DAYS = 20, 365


def missing_early_deaths(study: Study, daily: DailyExperience) -> list[Evidence]:
    check, gap = MISSING_EARLY_DEATHS, study.early
    if gap is None:
        return _no_gap(check, daily)
    finding = f"The data are usable from {gap.edge}: before then there are {gap.deaths:,.0f} deaths"
    remedy = "Those who died earlier may have been purged. The study leaves that time out, unless 'start' is set."
    return [Evidence(check, [gap.surprise], RARE, [f"{finding}, where {about(gap.expected)}"], remedy, "")]


def missing_late_deaths(study: Study, settled: DailyExperience) -> list[Evidence]:
    check, gap = MISSING_LATE_DEATHS, study.late
    if gap is None:
        return _no_gap(check, settled)
    finding = f"From {gap.edge} to {date_of(settled.days[-1])} there are {gap.deaths:,.0f} deaths"
    remedy = (
        "That is too long ago for the usual delay. Check the extract date, and ask why. The study stops before the "
        "fall, unless 'end' is set."
    )
    return [Evidence(check, [gap.surprise], RARE, [f"{finding}, where {about(gap.expected)}"], remedy, "")]


def _no_gap(check: Check, daily: DailyExperience) -> list[Evidence]:
    if daily.deaths.sum() < _LEAST_DEATHS or len(daily.days) < _LEAST_DAYS:
        return not_tested(check, "there are too few deaths or months to compare")
    return [Evidence(check, [], RARE, [], "", check.description)]


def implausible_mortality(daily: DailyExperience, settled: DailyExperience) -> list[Evidence]:
    """Too many deaths can show at once. Too few can show only once they have had time to be reported."""
    check = IMPLAUSIBLE_MORTALITY
    if not daily.has_ages or not daily.standard.sum():
        return not_tested(check, "there are no dates of birth" if not daily.has_ages else "no life was observed")
    (deaths, usual), (known, due) = ((each.deaths.sum(), each.standard.sum()) for each in (daily, settled))
    scores = surprise([pdtrc(deaths - 1, HEAVIEST * usual) if deaths else 1, pdtr(known, LIGHTEST * due)], 2)
    if scores.max() <= RARE and due < _LEAST_DEATHS:
        return not_tested(check, "too few deaths are to be expected")
    findings = [
        f"There are {found:,.0f} deaths, where among typical pensioners of these ages {about(typical)}"
        for found, typical in ((deaths, usual), (known, due))
    ]
    remedy = "Unless these lives are very unusual, the file lacks survivors or deaths. Check 'statuses' too."
    return [Evidence(check, scores.tolist(), RARE, findings, remedy, f"{findings[1]}.")]
