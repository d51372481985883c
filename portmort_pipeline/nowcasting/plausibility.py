"""The last guard on the nowcast: an estimate that no portfolio could bear out is withheld, whatever caused it."""

from portmort_pipeline.errors import NotApplicable
from portmort_pipeline.findings import Finding, Owner
from portmort_pipeline.nowcasting.normal_deaths import Baseline, NormalDeaths
from portmort_pipeline.thresholds import (
    FURTHEST_NORMAL,
    HEADLINE_DAYS,
    HIGHEST_NOWCAST,
    HIGHEST_NOWCAST_RANGE,
    HORIZONS,
    LEAST_SHARE_ON_FILE,
)

_BY_CHANCE = 10  # deaths, which a very small scheme may have where it expects one


def require_recent_exposure(baseline: Baseline) -> None:
    if (gap := len(baseline.days) - baseline.days_observed) >= HORIZONS[0]:
        words = "No life was at risk in the last {days:,} days before the extract."
        facts, advice = {"days": gap}, "Check the extract date."
        raise NotApplicable(Finding("no_recent_lives", words, words, facts=facts, advice=advice, owner=Owner.ACTUARY))


def require_recent_deaths(baseline: Baseline) -> None:
    yearly = baseline.expected[-365:].sum()
    if yearly > _BY_CHANCE and baseline.reported[-365:].sum() < LEAST_SHARE_ON_FILE * yearly:
        raise _withheld("Hardly any of the last year's deaths are on file")


def require_plausible_estimate(baseline: Baseline, unreported: tuple[float, float, float]) -> None:
    """`unreported` is the estimate for the last 90 days, and its interval."""
    (estimate, _, high), usual = unreported, baseline.expected[-HEADLINE_DAYS:].sum()
    reported = baseline.reported[-HEADLINE_DAYS:].sum()
    if not (reported + estimate < HIGHEST_NOWCAST * usual + _BY_CHANCE and high < HIGHEST_NOWCAST_RANGE * (usual + 1)):
        raise _withheld("The recent deaths come out many times those that the study makes plausible")


def require_plausible_normal(normal: NormalDeaths) -> None:
    ratio = normal.daily[-HEADLINE_DAYS:].sum() / normal.baseline.expected[-HEADLINE_DAYS:].sum()
    if not 1 / FURTHEST_NORMAL < ratio < FURTHEST_NORMAL:
        raise _withheld("Mortality changes so much through the study that it has no normal level")


def _withheld(cause: str) -> NotApplicable:
    finding = Finding(
        "implausible_nowcast",
        f"{cause}, so the nowcast is withheld.",
        f"{cause}, so recent deaths cannot be estimated.",
        advice="Check the extract date, and that the file has all of its deaths and survivors.",
        owner=Owner.ADMINISTRATOR,
    )
    return NotApplicable(finding)
