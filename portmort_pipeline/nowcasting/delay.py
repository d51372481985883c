"""An extract's one delay: learned if it can be, and otherwise from the fall in its own deaths (Delays §7)."""

from dataclasses import dataclass, replace
from datetime import timedelta

import numpy as np
from scipy.special import ndtr

from portmort_pipeline.dates import DAYS_IN_YEAR, Flags, Floats, date_of
from portmort_pipeline.errors import NotApplicable
from portmort_pipeline.findings import RECENT, Finding, Owner, Result, doubt_on
from portmort_pipeline.models.fitting.fitter import Fitter
from portmort_pipeline.models.residuals import monthly_residuals
from portmort_pipeline.models.terms.obnr import OBNR_FUNCTIONS
from portmort_pipeline.nowcasting.late_reports import LONGEST_DELAY_DAYS
from portmort_pipeline.nowcasting.learned_delay import LearnedDelay
from portmort_pipeline.nowcasting.normal_deaths import Baseline, NormalDeaths, find_normal_deaths
from portmort_pipeline.nowcasting.obnr_delay import FittedDelay, best_obnr_delay
from portmort_pipeline.nowcasting.plausibility import require_recent_deaths, require_recent_exposure
from portmort_pipeline.nowcasting.population import Population
from portmort_pipeline.nowcasting.posterior import Posterior, weigh_scenarios
from portmort_pipeline.nowcasting.reported_share import Share, unsettled_days
from portmort_pipeline.nowcasting.scenarios import obnr_scenarios, share_of
from portmort_pipeline.nowcasting.suspended import SuspendedDead
from portmort_pipeline.statistics.threads import single_threaded_blas
from portmort_pipeline.study.period import Study
from portmort_pipeline.thresholds import (
    HEADLINE_DAYS,
    LIKELY_SHOCK,
    LONGEST_FITTED_MEDIAN_DAYS,
    RECENT_WEEKS,
    RULED_OUT,
    UNDER_WAY_WEEKS,
)

_ODD_RESIDUAL = 4
_MAIN_ERRORS = 4
_MONTHS_THAT_SHAPE_THE_DELAY = 9
_LEAST_ERROR, _ERROR_BESIDE_A_WAVE = 0.1, 0.5  # in the log of the delay
_UNSEEN_DAYS = 10  # added to each mean delay, so that one of a day or two is like none

HISTORY, SINGLE_EXTRACT = "history", "single_extract"


@dataclass(frozen=True)
class SingleExtract:
    delay: FittedDelay | None  # None if none was found
    error: float  # the standard error of the log of its length
    averaged: Share  # over the OBNR functions and decays, by their probabilities
    description: str
    findings: list[Finding]

    def reported_share(self, years_before: Floats) -> Floats:
        return self.delay.reported_share(years_before) if self.delay else np.ones(len(years_before))

    @property
    def share(self) -> Share:
        return share_of(self.delay, self.error)


@dataclass(frozen=True)
class WeighedDelays:
    """The nowcast's model, with each OBNR function and decay as a scenario for ρ."""

    delays: list[FittedDelay | None]
    posterior: Posterior

    @classmethod
    @single_threaded_blas()
    def of(cls, normal: NormalDeaths) -> "WeighedDelays":
        delays, scenarios = obnr_scenarios(len(normal.daily))
        return cls(delays, weigh_scenarios(normal, scenarios))

    def given(self, function: str) -> tuple[FittedDelay, Posterior]:
        """Return the mean decay and the posterior, with this function alone."""
        posterior = self.posterior.given(self._is(function))
        decays = [each.decay if each else 0 for each in self.delays]
        return FittedDelay(function, float(posterior.reporting_probabilities @ decays)), posterior

    @property
    def best(self) -> FittedDelay:
        return self.given(
            max(OBNR_FUNCTIONS, key=lambda name: self.posterior.reporting_probabilities @ self._is(name))
        )[0]

    @property
    def error(self) -> float:
        probabilities = self.posterior.reporting_probabilities[1:] + 1e-12
        log_medians = np.log([each.days_until(0.5) for each in self.delays if each])
        return max(float(np.sqrt(np.cov(log_medians, aweights=probabilities, ddof=0))), _LEAST_ERROR)

    @property
    def averaged(self) -> Share:
        """Its errors are the main ways in which the scenarios differ, so they allow for a tail that may be unseen."""
        probabilities = self.posterior.reporting_probabilities
        shares = np.array([each.share.by_day(LONGEST_DELAY_DAYS + 1)[0][::-1] for each in self.posterior.reporting])
        shares = np.column_stack([shares[:, 0], shares[:, :-1]])
        mean = probabilities @ shares
        _, sizes, directions = np.linalg.svd((shares / mean - 1) * np.sqrt(probabilities)[:, None], full_matrices=False)
        return Share(mean, (directions.T * sizes)[:, :_MAIN_ERRORS])

    def rules_out(self, delay: FittedDelay | None) -> bool:
        """Whether nearly all of the probability is on longer delays, or nearly all on shorter."""
        shares = [share_of(delay), *(each.share for each in self.posterior.reporting)]
        own, *others = np.log([(1 - each.by_day(HEADLINE_DAYS)[0]).sum() + _UNSEEN_DAYS for each in shares])
        longer = self.posterior.reporting_probabilities @ ndtr((np.array(others) - own) / _LEAST_ERROR)
        return not RULED_OUT < longer < 1 - RULED_OUT

    def _is(self, function: str) -> Flags:
        return np.array([each is not None and each.function == function for each in self.delays])


def infer_delay(baseline: Baseline, obnr_delay: FittedDelay | None, missing_from: int | None = None) -> SingleExtract:
    """The best OBNR model's delay stands, unless shocks rule it out, or a population's deaths show the true level."""
    delay, normal = obnr_delay, find_normal_deaths(baseline, share_of(obnr_delay, _LEAST_ERROR), missing_from)
    if (weighed := WeighedDelays.of(normal)).rules_out(delay) or (delay and baseline.population):
        normal = find_normal_deaths(baseline, share_of(weighed.best, weighed.error), missing_from)
        delay = (weighed := WeighedDelays.of(normal)).best
    has_past_shock = (normal.in_shock & (normal.weeks.closes < len(normal.daily) - DAYS_IN_YEAR / 2)).any()
    description = _described(delay) + " Past shocks are left out of the fit." * bool(has_past_shock)
    averaged = weighed.averaged if delay else replace(weighed.averaged, values=np.ones(LONGEST_DELAY_DAYS + 1))
    return SingleExtract(delay, weighed.error, averaged, description, _findings(weighed.posterior, delay))


def _described(delay: FittedDelay | None) -> str:
    if delay is None:
        return "No reporting delay found, so nothing is adjusted. The range allows for one that the data cannot show."
    return (
        f"Half of deaths are reported within {delay.days_until(0.5):.0f} days ({delay.function}, OBNRdecay "
        f"{delay.decay:.2f}). One extract cannot tell a rise in the last few weeks from quicker reporting, nor a fall "
        "from slower, so the range is wide."
    )


def _findings(posterior: Posterior, delay: FittedDelay | None) -> list[Finding]:
    findings = _about_a_shock(posterior) or _about_odd_months(posterior.normal, delay)
    if delay and (median := delay.days_until(0.5)) > LONGEST_FITTED_MEDIAN_DAYS:
        advice = (
            "It may instead be a fall in mortality, missing deaths or a wrong extract date: do not rely on this "
            "nowcast until you know which."
        )
        findings.append(long_delay(median, advice))
    return findings


def long_delay(median_days: float, advice: str) -> Finding:
    return Finding(
        "long_delay",
        "A median delay of {days:.0f} days is very long.",
        "Deaths seem to take about {days:.0f} days to be reported, which is very long.",
        facts={"days": median_days},
        advice=advice,
        owner=Owner.ADMINISTRATOR,
        doubt=doubt_on(RECENT),
    )


def _about_a_shock(posterior: Posterior) -> list[Finding]:
    since_peak = np.array([each.weeks_since_peak for each in posterior.levels])
    probabilities = posterior.level_probabilities * ~np.isnan(since_peak)
    if probabilities.sum() < LIKELY_SHOCK:
        return []
    weeks = max(float(np.average(np.nan_to_num(since_peak), weights=probabilities)) - 0.5, 0)
    peak = date_of(posterior.normal.baseline.extract_day) - timedelta(weeks=weeks)
    if weeks < UNDER_WAY_WEEKS or probabilities.sum() < 1 - RULED_OUT:
        words = "Mortality may have risen sharply around {peak:date}."
        advice = "One extract cannot yet measure that, so the estimate may be well short, and the range is wide."
    else:
        words = "Mortality rose sharply around {peak:date}."
        advice = "The OBNR models can take that for quicker reporting, so the nowcast fits the delay together with it."
    return [
        Finding("shock_beside_the_delay", words, words, facts={"peak": peak}, advice=advice, doubt=doubt_on(RECENT))
    ]


def _about_odd_months(normal: NormalDeaths, delay: FittedDelay | None) -> list[Finding]:
    baseline, in_shock = normal.baseline, np.repeat(normal.in_shock, normal.weeks.closes - normal.weeks.opens)
    expected = np.where(in_shock, baseline.reported, normal.daily * share_of(delay).by_day(len(normal.daily))[0])
    months = monthly_residuals(int(baseline.days[0]), baseline.reported, expected)
    recent = slice(-_MONTHS_THAT_SHAPE_THE_DELAY, None)
    if not (odd := ", ".join(months.cell[recent][np.abs(months.residual[recent]) > _ODD_RESIDUAL])):
        return []
    words = "Deaths in {months} fit neither the season nor the delay, so the estimate is doubtful."
    plain = "Deaths in some recent months are unusual for the season, so the estimate is doubtful."
    return [Finding("odd_months", words, plain, facts={"months": odd}, doubt=doubt_on(RECENT))]


@dataclass(frozen=True)
class Delay(Result):
    """The fitted delay is kept beside a learned one, so that the nowcasts of both can be scored."""

    learned: LearnedDelay | None
    fitted: SingleExtract | None
    baseline: Baseline
    why_not_fitted: Finding | None = None
    suspended: SuspendedDead | None = None
    population: Population | None = None  # as fitted. The baseline has it only if the portfolio follows it

    @property
    def method(self) -> str | None:
        return HISTORY if self.learned else SINGLE_EXTRACT if self.fitted else None

    @property
    def share(self) -> Share:
        if self.learned:
            return self.learned.share()
        return self.fitted.share if self.fitted else Share.with_no_delay()

    @property
    def share_of_all_deaths(self) -> Share:
        """ρ for sums over years, which reaches 1 at the longest delay.

        The tail of one extract's best OBNR function is mostly chance, so all the functions are averaged.
        """
        share = self.fitted.averaged if self.fitted and not self.learned else self.share
        share = Share(np.minimum(share.values / share.values[-1], 1), share.errors - share.errors[-1])
        if self.suspended is None:
            return share
        reported = self.baseline.reported[-LONGEST_DELAY_DAYS:]
        return self.suspended.applied_to(share, (reported.sum() + 1) / share.by_day(len(reported))[0].sum())

    def days_until(self, share: float) -> float:
        curve = self.learned or (self.fitted and self.fitted.delay)
        return curve.days_until(share) if curve else 0

    @property
    def unsettled_days(self) -> float:
        """The days before the extract date whose deaths are not yet nearly all reported."""
        return unsettled_days(self.days_until)

    def describe(self) -> str:
        if self.learned:
            return f"The reporting delay is learned from {self.learned.source}."
        if self.fitted:
            return "The reporting delay is fitted to this extract alone, as no earlier extract shows it."
        return "No reporting delay could be estimated."


def estimate_delay(
    baseline: Baseline, study: Study, fitter: Fitter, learned: LearnedDelay | None, population: Population | None = None
) -> Delay:
    try:
        require_recent_exposure(baseline)
        obnr_delay = None if baseline.is_short else best_obnr_delay(fitter)
        require_recent_deaths(baseline)
        with single_threaded_blas():
            if population:
                share = learned.share() if learned else share_of(obnr_delay, _ERROR_BESIDE_A_WAVE)
                population = _fitted(population, baseline, share, study.missing_from)
                baseline = replace(baseline, population=population if population.log_odds > 0 else None)
            fitted = infer_delay(baseline, obnr_delay, study.missing_from)
            return Delay(learned, fitted, baseline, population=population)
    except NotApplicable as reason:
        return Delay(learned, None, baseline, Finding.of(reason))


def _fitted(population: Population, baseline: Baseline, share: Share, missing_from: int | None) -> Population:
    """The latest weeks, and any shock that reaches them, are left to the nowcast: it may be the members' own."""
    normal, first_day = find_normal_deaths(baseline, share, missing_from), int(baseline.days[0])
    recent = baseline.extract_day - 7 * RECENT_WEEKS
    until = min([recent, missing_from or recent, *(each.opens for each in normal.shocks if each.closes > recent)])
    usable = first_day + normal.weeks.closes <= until
    errors = share.by_week(normal.daily, normal.weeks.opens)[1]
    return population.fitted_to(normal.weeks, first_day, usable, normal.in_shock, errors)
