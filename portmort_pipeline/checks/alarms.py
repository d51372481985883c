"""Warnings about mortality and reporting themselves, as opposed to the data."""

from datetime import date, timedelta

import numpy as np
from scipy.special import ndtr

from portmort_pipeline.cautions import RECENT, Figure
from portmort_pipeline.checks.evidence import Check, Evidence, not_tested
from portmort_pipeline.delays.learned import LearnedDelay
from portmort_pipeline.nowcasting.excess import recent_excess
from portmort_pipeline.nowcasting.methods import Nowcast
from portmort_pipeline.statistics.significance import RARE, surprise

MORTALITY_SHOCK = Check(
    "mortality_shock",
    "Recent mortality is no higher than past winters make plausible.",
    frozenset({Figure.NOWCAST, Figure.UNREPORTED_PENSION}),
    "A shock is under way or just past, and the estimate is less sure in one.",
)
SLOWER_REPORTING = Check(
    "slower_reporting",
    "Deaths are reported about as quickly as before.",
    RECENT | {Figure.DELAY},
    "Reporting has become slower.",
)

_SURE = 0.9
_MARKEDLY_SLOWER, _LEAST_DAYS_SLOWER = 1.3, 3


def mortality_shock(nowcast: Nowcast, extract_date: date) -> list[Evidence]:
    excess = recent_excess(nowcast._completion)
    remedy = "Check the dates of death. If they are sound, keep these weeks out of any basis."
    evidence = [Evidence(MORTALITY_SHOCK, [excess.chance], _SURE, [str(excess)], remedy, MORTALITY_SHOCK.description)]
    # One extract takes a shock partly for quicker reporting, so its own search for one counts too.
    if nowcast._single and (shock := nowcast._single.shock) and excess.chance <= _SURE:
        found = f"Mortality rose sharply around {extract_date - timedelta(shock.days_before)}"
        evidence.append(
            Evidence(MORTALITY_SHOCK, [float(shock.is_alarming)], 0, [found], remedy, MORTALITY_SHOCK.description)
        )
    return evidence


def slower_reporting(nowcast: Nowcast, delay: LearnedDelay | None) -> list[Evidence]:
    if delay is None:
        return not_tested(SLOWER_REPORTING, "it needs an earlier extract, or notification dates")
    remedy = "Ask the administrator about a backlog. The nowcast allows for one, with a wider range."
    lacking = "Far fewer deaths of the last few weeks have been reported than is usual by now"
    evidence = [
        Evidence(SLOWER_REPORTING, [nowcast._completion.slowed], _SURE, [lacking], remedy, SLOWER_REPORTING.description)
    ]
    if delay.former:
        (now, error), (before, former_error) = delay.recent.mean_delay(), delay.former.mean_delay()
        marked = now > max(_MARKEDLY_SLOWER * before, before + _LEAST_DAYS_SLOWER)
        score = surprise([ndtr((before - now) / np.hypot(error, former_error)) if marked else 1])
        told = f"Deaths have lately taken {now:.0f} days on average to be reported, against {before:.0f} before"
        evidence.append(Evidence(SLOWER_REPORTING, score.tolist(), RARE, [told], remedy, SLOWER_REPORTING.description))
    return evidence
