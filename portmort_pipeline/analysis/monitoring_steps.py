"""The steps that follow mortality in calendar time: as reported, the delay, the normal deaths, and the nowcast."""

from dataclasses import dataclass, replace
from datetime import date

import numpy as np
import pandas as pd

from portmort_pipeline.analysis.extract_steps import Previous
from portmort_pipeline.analysis.graph import step
from portmort_pipeline.analysis.model_steps import ObnrFits
from portmort_pipeline.dates import day_number, to_days
from portmort_pipeline.errors import NotApplicable
from portmort_pipeline.extracts.lives.spells import Lives
from portmort_pipeline.extracts.validation import Validated
from portmort_pipeline.findings import RECENT, Figure, Finding, Result
from portmort_pipeline.models.fitting.fitter import Fitter
from portmort_pipeline.models.hazard_series import PAPERS_BANDWIDTH, bandwidth_for, hazard_series
from portmort_pipeline.models.sample import Sample
from portmort_pipeline.models.window import Window
from portmort_pipeline.nowcasting.against_population import against_population, population_findings, population_weeks
from portmort_pipeline.nowcasting.backtest import ISSUED, fitted_against_ratio, score_nowcasts, summarise_scores
from portmort_pipeline.nowcasting.comparison import Comparison, compare_policies
from portmort_pipeline.nowcasting.delay import Delay, estimate_delay
from portmort_pipeline.nowcasting.excess import excess_over_normal, ratio_over_peak_weeks, shock_peaks
from portmort_pipeline.nowcasting.late_reports import delay_evidence, last_three_years
from portmort_pipeline.nowcasting.learned_delay import LearnedDelay, learn_delay
from portmort_pipeline.nowcasting.methods import NowcastTables, make_nowcast
from portmort_pipeline.nowcasting.normal_deaths import NormalDeaths, find_normal_deaths, fit_baseline
from portmort_pipeline.nowcasting.population import Population
from portmort_pipeline.nowcasting.population_file import PopulationDeaths
from portmort_pipeline.nowcasting.suspended import SuspendedDead
from portmort_pipeline.study.period import Study
from portmort_pipeline.thresholds import HEADLINE_DAYS, RECENT_WEEKS

_COMPARED = ["policy_id", "entry_date", "exit_date", "status", "date_of_birth", "gender", "amount", "client_id"]


@dataclass(frozen=True)
class HazardSeries(Result):
    hazard: pd.DataFrame
    bandwidth: float


@step(
    "monitoring",
    gives=[Figure.HAZARD],
    shows=lambda each: {"days": each.hazard["date"].nunique(), "bandwidth": each.bandwidth},
)
def nelson_aalen_series(lives: Lives, study: Study, bandwidth: float | None) -> HazardSeries:
    """The daily hazard in calendar time with its 95% band, for all lives and by gender and factor."""
    bandwidth = bandwidth_for(lives) if bandwidth is None else bandwidth
    told = Finding.routine("bandwidth", f"The hazard is averaged over a bandwidth of {bandwidth:g} years.")
    return HazardSeries(hazard_series(lives, study.dating, bandwidth), bandwidth, findings=(told,))


@step("monitoring", shows=lambda each: {name: each.summary[name][0] for name in ("type_a", "type_c")})
def delay_analysis(
    previous: Previous, validated_policies: Validated, study: Study, bandwidth: float | None
) -> Comparison:
    """Deaths reported late, reversed, redated or vanished since the previous extract."""
    later = validated_policies
    comparison = compare_policies(
        previous.table("policies", _COMPARED),
        previous.extract_date,
        later.policies.filter([*_COMPARED, *later.factors]),
        later.extract_date,
        pd.concat([previous.table("rejects"), later.rejects]),
        study,
        PAPERS_BANDWIDTH if bandwidth is None else bandwidth,  # most of chance cancels between two extracts
        later.factors,
        later.history,
    )
    return replace(
        comparison,
        late_reports=previous.carried_forward("late_reports", comparison.late_reports),
        group_late_reports=previous.carried_forward("group_late_reports", comparison.group_late_reports),
    )


@dataclass(frozen=True, kw_only=True)
class ReportingHistory(Result):
    reporting_delay: pd.DataFrame
    backlogs: pd.DataFrame
    group_delays: pd.DataFrame
    delay: LearnedDelay


@step("monitoring", shows=lambda each: {"median_delay_days": each.delay.days_until(0.5)})
def reporting_history(
    validated_policies: Validated, delay_analysis: Comparison | None, study: Study, settings: Window
) -> ReportingHistory:
    """The share of deaths reported after each delay, learned from the extracts so far or from notification dates."""
    study.usable_window(settings)
    between = last_three_years(
        [delay_analysis.late_reports, delay_analysis.group_late_reports] if delay_analysis else []
    )
    policies, factors = validated_policies.policies, validated_policies.factors
    evidence, source, findings = delay_evidence(
        policies, study.extract_date, between if len(between) else None, study, factors
    )
    delay = learn_delay(evidence, source)
    return ReportingHistory(**delay.tables(), delay=delay, findings=tuple(findings))


@dataclass(frozen=True)
class Backtest(Result):
    backtest: pd.DataFrame
    backtest_summary: pd.DataFrame
    backtest_ratio: pd.DataFrame

    def errors(self) -> dict[str, float]:
        rows = self.backtest_summary[self.backtest_summary["days"] == HEADLINE_DAYS]
        return {f"error_{row['method']}": row["mean_absolute_error"] for row in rows.to_dict("records")}


@step("monitoring", shows=Backtest.errors)
def nowcast_backtest(
    previous: Previous,
    lives: Lives,
    study: Study,
    delay_analysis: Comparison,
    reporting_history: ReportingHistory | None,
) -> Backtest:
    """Every earlier nowcast, by each method and OBNR function, against the deaths reported since."""
    scored, headline, by_function = map(previous.table, ("backtest", "nowcast", "obnr_nowcasts"))
    latest = pd.concat([headline, by_function]).assign(nowcast_date=pd.Timestamp(previous.extract_date))
    issued = pd.concat([scored[ISSUED], latest[ISSUED]], ignore_index=True).dropna(subset="estimated")
    if issued.empty:
        raise NotApplicable("No earlier extract has a nowcast to score.")
    spells, today = study.dating.spread_lives(lives).spells, lives.extract_date
    share = reporting_history.delay.share().values if reporting_history else None
    scores = score_nowcasts(issued, to_days(spells["exit_date"][spells["died"]]), today, share, study.holds_deaths_from)
    decays, gap = by_function.groupby("method", sort=False)["decay"].first(), (today - previous.extract_date).days
    ratio = fitted_against_ratio(delay_analysis.ratio, gap, decays, previous.table("reporting_delay"))
    return Backtest(scores, summarise_scores(scores), ratio)


@step()
def population(population_deaths: PopulationDeaths | None, lives: Lives, study_start: date) -> Population:
    if population_deaths is None:
        raise NotApplicable("population_deaths is not set")
    return Population.of(population_deaths.before(lives.extract_date), day_number(study_start))


@step(
    "monitoring",
    shows=lambda delay: {"median_delay_days": delay.days_until(0.5), "unsettled_days": round(delay.unsettled_days)},
)
def delay_estimate(
    sample: Sample,
    study: Study,
    obnr_fits: ObnrFits,
    reporting_history: ReportingHistory | None,
    population: Population | NotApplicable,
    population_deaths: PopulationDeaths | None,
    known_shocks: tuple[tuple[date, date], ...],
) -> Delay:
    """The one delay behind the normal deaths, the nowcast and the basis: learned if possible, or else fitted."""
    fitter, learned = Fitter(sample, obnr_fits.solutions), reporting_history.delay if reporting_history else None
    baseline = fit_baseline(fitter, known_shocks)
    delay = estimate_delay(baseline, study, fitter, learned, population if isinstance(population, Population) else None)
    about_population = population_findings(population if isinstance(population, NotApplicable) else delay.population)
    return replace(
        delay,
        suspended=SuspendedDead.of(sample.lives, learned is not None),
        findings=(Finding.routine("delay_in_use", delay.describe()), *(about_population if population_deaths else ())),
    )


@dataclass(frozen=True)
class Normal(Result):
    deaths: NormalDeaths
    shocks: pd.DataFrame


@step(
    "monitoring", shows=lambda each: {"shocks": len(each.shocks), "seasonal_amplitude": each.deaths.pattern.season[0]}
)
def normal_deaths(delay_estimate: Delay, study: Study) -> Normal:
    """The deaths to expect from age, gender, trend and season, and the shocks that stand above them."""
    normal = find_normal_deaths(delay_estimate.baseline, delay_estimate.share, study.missing_from)
    return Normal(normal, normal.shock_table())


def _unreported(nowcast: NowcastTables) -> dict[str, float]:
    rows = nowcast.deaths[nowcast.deaths["headline"]].to_dict("records")
    return {f"unreported_{row['days']}_days": row["estimated"] - row["reported"] for row in rows}


@step("monitoring", gives=RECENT, shows=_unreported)
def obnr_adjusted_hazards(
    lives: Lives,
    study: Study,
    nelson_aalen_series: HazardSeries,
    delay_estimate: Delay,
    normal_deaths: Normal,
    nowcast_backtest: Backtest | None,
    seed: int,
) -> NowcastTables:
    """The deaths not yet reported, and the hazard that allows for them, by each method that the data allow."""
    series, scores = nelson_aalen_series.hazard, nowcast_backtest.backtest if nowcast_backtest else pd.DataFrame()
    return make_nowcast(
        lives,
        series,
        study,
        delay_estimate,
        normal_deaths.deaths,
        scores,
        bandwidth=nelson_aalen_series.bandwidth,
        seed=seed,
    )


@dataclass(frozen=True)
class Excess(Result):
    excess: pd.DataFrame
    excess_peaks: pd.DataFrame
    population: pd.DataFrame
    population_level: pd.DataFrame

    def recent(self) -> dict[str, float]:
        ratios = np.nan_to_num(ratio_over_peak_weeks(self.excess, self.excess["baseline"])[-RECENT_WEEKS:])
        return {"excess_52_weeks": self.excess["excess"].tail(52).sum(), "worst_recent_multiplier": ratios.max()}


@step("monitoring", gives=[Figure.EXCESS], shows=Excess.recent)
def excess_deaths(obnr_adjusted_hazards: NowcastTables, normal_deaths: Normal, delay_estimate: Delay) -> Excess:
    """Deaths by week against the normal deaths and a population's, and each shock against the worst earlier winter."""
    nowcast, normal = obnr_adjusted_hazards, normal_deaths.deaths
    excess = excess_over_normal(nowcast.weekly, normal)
    return Excess(
        excess,
        shock_peaks(excess, normal),
        against_population([nowcast.standing, nowcast.standing_year], normal),
        population_weeks(delay_estimate.population, normal),
    )
