"""Checks on what was estimated: the increases in pensions, the models, shocks, drift, and the speed of reporting."""

from datetime import date

import numpy as np
import pandas as pd
from scipy.special import ndtr

from portmort_pipeline.checks.check import Evidence, Examination, check
from portmort_pipeline.dates import MONTH_DAYS
from portmort_pipeline.errors import NotApplicable
from portmort_pipeline.findings import BY_AMOUNT, RECENT, Doubt, Figure, Level, Owner, doubt_in_mortality, doubt_on
from portmort_pipeline.models.pension_increases import TOLERABLE_RATE, conclusive_increase, drift_at_death
from portmort_pipeline.models.sample import Sample
from portmort_pipeline.models.search import SELECTION
from portmort_pipeline.monitoring.drift import latest_runs
from portmort_pipeline.nowcasting.excess import describe_shock, recent_shocks
from portmort_pipeline.statistics.inference import Z_95, surprise
from portmort_pipeline.thresholds import MARKEDLY_SLOWER, RARE, RECENT_WEEKS
from portmort_pipeline.wording import Money, Style

_USUAL_RATE = 0.03
_SURPRISING = 2.3  # one extract in 200: most schemes do give increases, so less evidence is needed than elsewhere
_HARM = "The dead then look poorer than they were: A/E by amounts is too low, and the reserve too high."
_HARM_FOR_EACH_RATE = 2.25  # increases of 4% a year that are missed take about 9% off A/E by amounts

_UNREPORTED = (Figure.NOWCAST, Figure.UNREPORTED_PENSION)
_SURE = 0.9
_LEAST_DAYS_SLOWER = 3  # in the mean delay: less hardly moves a nowcast


def _evidence_of_one_extract(sample: Sample) -> dict[str, float]:
    if sample.why_no_amounts:
        raise NotApplicable("it needs the pensions of the dead")
    drift = zip(["drift", "drift_std_error"], drift_at_death(sample.experience) or (), strict=False)
    return {"revaluation_rate": sample.lives.revaluation.rate, **dict(drift)}


@check(
    "ExpectNoFrozenAmounts",
    asset="delay_analysis",
    fails_when="The pensions of the living outrun those of the dead by over 0.5% a year, after revaluation.",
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


@check(
    "ExpectModelsToConverge",
    asset="model_comparison",
    fails_when="A model did not reach a maximum. It has no estimates, and is never chosen.",
    observes="the models that did not converge",
    meaning="Some models could not be fitted.",
    owner=Owner.NOBODY,
    is_of_the_data=False,
)
def fit_converged(models: pd.DataFrame) -> Examination:
    """Every model reached its maximum likelihood."""
    if models.empty:
        raise NotApplicable("there were no models to fit")
    return (~models["converged"]).sum(), [
        Evidence(
            scores=[0.0 if converged else 1.0 for converged in models["converged"]],
            limit=0,
            findings=[f"{model} did not converge" for model in models["model"]],
            remedy="Such a model has no estimates and is never chosen. Try fewer terms, or an earlier 'start'.",
            all_clear=f"All {len(models)} models converged.",
            doubt=doubt_on([Figure.MODELS]),
        )
    ]


@check(
    "ExpectNoSelectionEffect",
    asset="chosen_fit",
    fails_when="New pensioners die at another rate than the rest. It is no fault in the data.",
    observes="minus log10 of the p-value of a selection term",
    meaning="New pensioners die at a different rate from the others.",
    owner=Owner.NOBODY,
    is_of_the_data=False,
)
def selection_effect(factor_search: pd.DataFrame) -> Examination:
    """Lives whose pensions have just begun die at the same rate as the others."""
    row = next((row for row in factor_search.to_dict("records") if row["term"] == SELECTION), None)
    if row is None or pd.isna(row["p_value"]):
        raise NotApplicable("the deaths, or the pensions that began in the study, are too few")
    score = float(-np.log10(max(row["p_value"], 1e-300)))
    remedy = (
        "Rates by age alone misprice a new annuitant. `portmort value` allows for selection, "
        "given each member's date of commencement."
    )
    return score, [Evidence([score], RARE, [row["detail"]], remedy)]


@check(
    "ExpectNoRecentShock",
    asset="excess_deaths",
    fails_when="A shock reaches into the last 13 weeks.",
    observes="the shocks in the last three months",
    meaning="A shock is under way or just past, and the estimate is less sure in one.",
    owner=Owner.ACTUARY,
    level=Level.ALARM,
    is_of_the_data=False,
)
def mortality_shock(excess_peaks: pd.DataFrame, extract_date: date | None = None) -> Examination:
    """Mortality in the last three months is no higher than in a hard winter."""
    findings = [
        describe_shock(peak, Style())
        for _, peak in recent_shocks(excess_peaks, extract_date or date.today()).iterrows()
    ]
    remedy = "Check the dates of death. If they are sound, keep these weeks out of any basis."
    return len(findings), [Evidence([1] * len(findings), 0, findings, remedy, doubt=doubt_on(_UNREPORTED))]


@check(
    "ExpectNoDriftFromTheBasis",
    asset="basis_experience",
    fails_when="Mortality has left its own earlier level against the valuation basis, up or down.",
    observes="the higher of the two statistics of drift, as a share of its limit",
    meaning="Mortality has drifted from its earlier level.",
    owner=Owner.ACTUARY,
    level=Level.ALARM,
    is_of_the_data=False,
)
def basis_drift(drift: pd.DataFrame) -> Examination:
    """Mortality has kept to its own earlier level against the valuation basis."""
    if drift.empty:
        raise NotApplicable("it needs reference tables, a year of deaths outside shocks, and some time after that")
    runs = latest_runs(drift)
    remedy = "Rule out a change in reporting or in the members, and then review valuation_basis."
    scores = [each.score for each in runs]
    return max(scores, default=0), [Evidence(scores, 1, [each.describe() for each in runs], remedy)]


@check(
    "ExpectReportingNoSlower",
    asset="excess_deaths",
    fails_when="The mean delay has grown by 30%, or far fewer recent deaths have come in than usual.",
    observes="the recent mean delay in days",
    meaning="Reporting has become slower.",
    is_of_the_data=False,
)
def slower_reporting(reporting_speed: pd.DataFrame) -> Examination:
    """Deaths are reported about as quickly as before."""
    if reporting_speed.empty:
        raise NotApplicable("it needs an earlier extract, or notification dates")
    speed = reporting_speed.astype(float).iloc[0]
    now, before = speed["mean_days"], speed["former_mean_days"]
    remedy = "Ask the administrator about a backlog. The nowcast allows for one, with a wider range."
    lacking = "Far fewer deaths of the last few weeks have been reported than is usual by now"
    doubt = doubt_on(RECENT | {Figure.DELAY})
    evidence = [Evidence([speed["probability_slowed"]], _SURE, [lacking], remedy, doubt=doubt)]
    if pd.notna(before):
        marked = now > max(MARKEDLY_SLOWER * before, before + _LEAST_DAYS_SLOWER)
        error = np.hypot(speed["std_error"], speed["former_std_error"])
        told = f"Deaths have lately taken {now:.0f} days on average to be reported, against {before:.0f} before"
        evidence.append(
            Evidence(
                [float(surprise(ndtr((before - now) / error) if marked else 1))], RARE, [told], remedy, doubt=doubt
            )
        )
    return now, evidence


@check(
    "ExpectNoBacklogCleared",
    asset="reporting_history",
    fails_when="A batch of five or more old deaths came in during the last 13 weeks.",
    observes="the old deaths reported in batches in the last three months",
    meaning="A backlog of old deaths has been cleared, and this does not allow for another.",
    is_of_the_data=False,
    given=lambda validated_policies: {"currency": validated_policies.currency},
)
def backlog_cleared(backlogs: pd.DataFrame, extract_date: date | None = None, currency: str = "") -> Examination:
    """No batch of old deaths has been reported out of the usual course in the last three months."""
    if backlogs.columns.empty:
        raise NotApplicable("it needs a delay learned from earlier extracts, or from notification dates")
    since = pd.Timestamp(extract_date or date.today()) - pd.Timedelta(weeks=RECENT_WEEKS)
    recent = backlogs[backlogs["later_extract"] > since]
    findings = [
        f"About {row['deaths']:,.0f} more old deaths than usual came in between {row['earlier_extract']:%Y-%m-%d} "
        f"and {row['later_extract']:%Y-%m-%d}, on average {row['mean_delay_days'] / MONTH_DAYS:.0f} months after death"
        + (
            f", with pensions of about {Money(currency).exact(row['overpaid'])} overpaid"
            if pd.notna(row["overpaid"])
            else ""
        )
        for row in recent.to_dict("records")
    ]
    remedy = (
        "They count as deaths, but are kept out of the usual delay. Ask the administrator how they were found, and "
        "whether the search will be repeated."
    )
    return recent["deaths"].sum(), [Evidence(list(recent["deaths"]), 0, findings, remedy, doubt=doubt_on(_UNREPORTED))]
