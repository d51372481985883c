"""A check that the pensions of the dead and of the living are in the same year's money."""

import pandas as pd
from scipy.special import ndtr

from portmort_pipeline.checks.check import Evidence, Examination, check
from portmort_pipeline.errors import NotApplicable
from portmort_pipeline.findings import (
    BY_AMOUNT,
    Doubt,
    Owner,
    doubt_in_mortality,
)
from portmort_pipeline.models.sample import Sample
from portmort_pipeline.monitoring.pension_increases import TOLERABLE_RATE, conclusive_increase, drift_at_death
from portmort_pipeline.statistics.intervals import Z_95
from portmort_pipeline.statistics.significance import surprise

_USUAL_RATE = 0.03
_SURPRISING = 2.3  # one extract in 200: most schemes do give increases, so less evidence is needed than elsewhere
_HARM = "The dead then look poorer than they were: A/E by amounts is too low, and the reserve too high."
_HARM_FOR_EACH_RATE = 2.25  # increases of 4% a year that are missed take about 9% off A/E by amounts


def _evidence_of_one_extract(sample: Sample) -> dict[str, float]:
    if sample.why_no_amounts:
        raise NotApplicable("it needs the pensions of the dead")
    drift = zip(["drift", "drift_std_error"], drift_at_death(sample.experience) or (), strict=False)
    return {"revaluation_rate": sample.lives.revaluation.rate, **dict(drift)}


@check(
    "ExpectNoFrozenAmounts",
    asset="delay_analysis",
    observes="the yearly rate at which the pensions of the living gain on those of the dead",
    meaning="The pensions of the dead seem to lack the increases that the living have had.",
    owner=Owner.ACTUARY,
    given=_evidence_of_one_extract,
)
def frozen_amounts(
    pension_increases: pd.DataFrame, revaluation_rate: float = 0, drift: float | None = None, drift_std_error: float = 0
) -> Examination:
    """The pensions of the dead have not been left behind by increases for the living.

    `drift` is what `drift_at_death` finds in one extract. It is used only where the extracts have shown no increase.
    """
    setting = f"revaluation_rate is {revaluation_rate:g}"
    if seen := conclusive_increase(pension_increases):
        told = f"Between extracts the pensions of the living gained about {seen.rate:.1%} a year on those of the dead"
        if seen.high - seen.low > TOLERABLE_RATE:
            told += f" ({seen.low:.1%} if they rise once a year, and {seen.high:.1%} if steadily)"
        miss = max(seen.low - revaluation_rate, revaluation_rate - seen.high) if revaluation_rate else seen.rate
        remedy = f"{_HARM * (seen.rate > revaluation_rate)} {_remedy(seen.rate)}".strip()
        found = f"{told}, and {setting}"
        return seen.rate, [Evidence([miss], TOLERABLE_RATE, [found], remedy, f"{found}.", doubt=_doubt(miss))]

    if drift is None:
        raise NotApplicable("there are too few deaths, and no increase has been seen between extracts")
    further, error, rate = drift, drift_std_error, revaluation_rate + drift
    estimate = f"{rate:.1%} a year ({rate - Z_95 * error:.1%} to {rate + Z_95 * error:.1%})"
    score = float(surprise(ndtr(-further / error) if further > TOLERABLE_RATE else 1))
    if score <= _SURPRISING and further + Z_95 * error > _USUAL_RATE:
        reason = f"these deaths cannot rule out increases of {_USUAL_RATE:.0%} a year, but a year of extracts will"
        raise NotApplicable(f"{reason}. If pensions increase, set revaluation_rate")
    found = f"The pensions of earlier deaths point to increases of {estimate}, and {setting}"
    return rate, [
        Evidence([score], _SURPRISING, [found], f"{_HARM} {_remedy(rate)}", f"{found}.", doubt=_doubt(further))
    ]


def _remedy(rate: float) -> str:
    return f"Set revaluation_rate = {min(rate, 0.2):.3f}, or to the scheme's own average increase."


def _doubt(missed_rate: float) -> Doubt:
    return doubt_in_mortality(_HARM_FOR_EACH_RATE * abs(missed_rate), BY_AMOUNT)
