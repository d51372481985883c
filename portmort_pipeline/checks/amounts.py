"""A check that the pensions of the dead and of the living are in the same year's money."""

import pandas as pd
from scipy.special import ndtr

from portmort_pipeline.cautions import BY_AMOUNT
from portmort_pipeline.checks.evidence import Check, Evidence, not_tested
from portmort_pipeline.models.experience import Experience
from portmort_pipeline.models.fitting.fitted_model import Z_95
from portmort_pipeline.models.terms.amount import why_amounts_mislead
from portmort_pipeline.monitoring.pension_increases import drift_at_death, increase_seen, years_compared
from portmort_pipeline.statistics.significance import surprise

FROZEN_AMOUNTS = Check(
    "frozen_amounts",
    "The pensions of the dead have not been left behind by increases for the living.",
    BY_AMOUNT,
    "The pensions of the dead seem to lack the increases that the living have had.",
)

_TOLERABLE_RATE = 0.005  # which moves A/E by amounts by about 1%
_USUAL_RATE = 0.03
_UNUSUAL = 2.3  # one extract in 200: most schemes do give increases, so less evidence is needed than elsewhere
_HARM = "The dead then look poorer than they were: A/E by amounts is too low, and the reserve too high."


def frozen_amounts(increases: pd.DataFrame, experience: Experience, revaluation_rate: float) -> list[Evidence]:
    """`experience` has been revalued at that rate. It is used only where the extracts have shown no increase."""
    if why_amounts_mislead(experience.amount, experience.died):
        return not_tested(FROZEN_AMOUNTS, "it needs the pensions of the dead")
    setting = f"revaluation_rate is {revaluation_rate:g}"
    seen = increase_seen(increases) if len(increases) else None
    if seen and (seen.rate > _TOLERABLE_RATE or years_compared(increases) > 0.96):
        told = f"Between extracts the pensions of the living gained about {seen.rate:.1%} a year on those of the dead"
        if seen.high - seen.low > _TOLERABLE_RATE:
            told += f" ({seen.low:.1%} if they rise once a year, and {seen.high:.1%} if steadily)"
        miss = max(seen.low - revaluation_rate, revaluation_rate - seen.high) if revaluation_rate else seen.rate
        remedy = f"{_HARM * (seen.rate > revaluation_rate)} {_remedy(seen.rate)}".strip()
        found = f"{told}, and {setting}"
        return [Evidence(FROZEN_AMOUNTS, [miss], _TOLERABLE_RATE, [found], remedy, f"{found}.")]

    if not (drift := drift_at_death(experience)):
        return not_tested(FROZEN_AMOUNTS, "there are too few deaths, and no increase has been seen between extracts")
    (further, error), rate = drift, revaluation_rate + drift[0]
    estimate = f"{rate:.1%} a year ({rate - Z_95 * error:.1%} to {rate + Z_95 * error:.1%})"
    score = float(surprise(ndtr(-further / error) if further > _TOLERABLE_RATE else 1))
    if score <= _UNUSUAL and further + Z_95 * error > _USUAL_RATE:
        reason = f"these deaths cannot rule out increases of {_USUAL_RATE:.0%} a year, but a year of extracts will"
        return not_tested(FROZEN_AMOUNTS, f"{reason}. If pensions increase, set revaluation_rate")
    found = f"The pensions of earlier deaths point to increases of {estimate}, and {setting}"
    return [Evidence(FROZEN_AMOUNTS, [score], _UNUSUAL, [found], f"{_HARM} {_remedy(rate)}", f"{found}.")]


def _remedy(rate: float) -> str:
    return f"Set revaluation_rate = {min(rate, 0.2):.3f}, or to the scheme's own average increase."
