"""The last guard on the nowcast: an estimate that no portfolio could bear out is withheld, whatever caused it."""

from portmort_pipeline.errors import NotApplicable
from portmort_pipeline.nowcasting.backtest import HEADLINE_DAYS
from portmort_pipeline.nowcasting.completion import Completion, DailyCounts

# Against the study's average level, age for age. The worst quarter of covid-19 in any city was about three times.
_HIGHEST_ESTIMATE, _HIGHEST_RANGE, _FURTHEST_NORMAL = 6, 30, 3
_LEAST_ON_FILE = 0.1
_BY_CHANCE = 10  # deaths, which a very small scheme may have where it expects one


def require_plausible_estimate(counts: DailyCounts, unreported: tuple[float, float, float]) -> None:
    """`unreported` is the estimate for the last 90 days, and its interval."""
    (estimate, _, high), usual = unreported, counts.expected[-HEADLINE_DAYS:].sum()
    reported, yearly = counts.reported[-HEADLINE_DAYS:].sum(), counts.expected[-365:].sum()
    if yearly > _BY_CHANCE and counts.reported[-365:].sum() < _LEAST_ON_FILE * yearly:
        raise _withheld("Hardly any of the last year's deaths are on file")
    if not (reported + estimate < _HIGHEST_ESTIMATE * usual + _BY_CHANCE and high < _HIGHEST_RANGE * (usual + 1)):
        raise _withheld("The recent deaths come out many times those that the study makes plausible")


def require_plausible_normal(completion: Completion) -> None:
    ratio = completion.normal[-HEADLINE_DAYS:].sum() / completion.counts.expected[-HEADLINE_DAYS:].sum()
    if not 1 / _FURTHEST_NORMAL < ratio < _FURTHEST_NORMAL:
        raise _withheld("Mortality changes so much through the study that it has no normal level")


def _withheld(finding: str) -> NotApplicable:
    return NotApplicable(
        f"{finding}, so the nowcast is withheld. Check the extract date, and that the file has all of its deaths and "
        "survivors."
    )
