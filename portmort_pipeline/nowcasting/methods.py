"""The nowcast by each method that the data allow, with one of them as the headline."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np
import pandas as pd

from portmort_pipeline.dates import day_number, decimal_year, to_days
from portmort_pipeline.errors import NotApplicable
from portmort_pipeline.extracts.lives.spells import Lives, periods
from portmort_pipeline.findings import (
    Figure,
    Finding,
    Level,
    Result,
)
from portmort_pipeline.models.hazard_series import all_lives, hazard_series
from portmort_pipeline.nowcasting.backtest import choose_headline
from portmort_pipeline.nowcasting.completion import UnreportedByDate, by_function, from_history, from_one_extract
from portmort_pipeline.nowcasting.consequences import (
    expected_notifications,
    hazard_over_share,
    hazard_with_unreported,
    unreported_pension,
)
from portmort_pipeline.nowcasting.delay import HISTORY, SINGLE_EXTRACT, Delay, WeighedDelays, long_delay
from portmort_pipeline.nowcasting.excess import standing, weekly_deaths
from portmort_pipeline.nowcasting.late_reports import LONGEST_DELAY_DAYS
from portmort_pipeline.nowcasting.learned_delay import LearnedDelay
from portmort_pipeline.nowcasting.normal_deaths import NormalDeaths, find_normal_deaths
from portmort_pipeline.nowcasting.plausibility import (
    require_plausible_normal,
    require_recent_deaths,
    require_recent_exposure,
)
from portmort_pipeline.study.dating import MonthDating
from portmort_pipeline.study.period import Study
from portmort_pipeline.thresholds import HEADLINE_DAYS, HORIZONS, LONGEST_USUAL_MEDIAN_DAYS, RECENT_WEEKS

_WEEKS_A_YEAR = 52


@dataclass(frozen=True)
class NowcastTables(Result):
    deaths: Annotated[pd.DataFrame, "nowcast"]
    adjusted_hazard: pd.DataFrame
    weekly: Annotated[pd.DataFrame, "weekly_deaths"]
    standing: pd.DataFrame
    unreported: pd.DataFrame
    notifications: pd.DataFrame
    obnr_nowcasts: pd.DataFrame
    reporting_speed: pd.DataFrame
    standing_year: pd.DataFrame
    by_date: UnreportedByDate
    description: str


def make_nowcast(
    lives: Lives,
    series: pd.DataFrame,
    study: Study,
    delay: Delay,
    normal: NormalDeaths,
    backtest: pd.DataFrame,
    *,
    bandwidth: float,
    seed: int,
) -> NowcastTables:
    """`series` is the hazard series as reported. The `backtest` chooses the headline, and may be empty."""
    require_recent_exposure(normal.baseline)
    if delay.method is None:
        raise NotApplicable(delay.why_not_fitted)
    require_recent_deaths(normal.baseline)
    lives, fitted, learned = study.dating.spread_lives(lives), delay.fitted, delay.learned
    if study.dating.days:  # the series counts deaths on their recorded dates
        series = hazard_series(lives, MonthDating(), bandwidth, by=())
    series = all_lives(series)

    completions, hazards = {}, {}
    notifications = speed = of_functions = pd.DataFrame()
    if fitted:
        # The normal deaths of a learned delay would lend this method what it could not have known.
        own = find_normal_deaths(normal.baseline, fitted.share, study.missing_from) if learned else normal
        weighed = WeighedDelays.of(own)
        try:
            completions[SINGLE_EXTRACT] = completion = from_one_extract(fitted, weighed, seed)
            hazards[SINGLE_EXTRACT] = hazard_over_share(
                fitted, completion, series, decimal_year(lives.extract_date), bandwidth
            )
            of_functions = by_function(weighed, seed)
        except NotApplicable:
            if not learned:
                raise
    headline, description, findings = SINGLE_EXTRACT, "", list[Finding]()
    if learned:
        headline, why = choose_headline(backtest) if completions else (HISTORY, "no OBNR model could be used")
        completions[HISTORY] = completion = from_history(learned, normal, seed)
        hazards[HISTORY] = hazard_with_unreported(completion, series, bandwidth)
        notifications = expected_notifications(completion, learned, seed)
        speed = _reporting_speed(learned, completion.slowed)
        description, findings = _about_history(learned, f"The headline method is {headline}: {why}.")
    if fitted and headline == SINGLE_EXTRACT:
        description, findings = f"{fitted.description} {description}".strip(), fitted.findings
    require_plausible_normal(normal)

    days_before = day_number(lives.extract_date) - to_days(lives.spells["exit_date"][lives.spells["died"]])
    reported = {days: int((days_before <= days).sum()) for days in HORIZONS}
    rows = [(method, days, *each.since(days)) for method, each in completions.items() for days in HORIZONS]
    deaths = pd.DataFrame(rows, columns=["method", "days", "estimated", "low", "high"])
    # Two of the OBNR functions have tails with no finite total, and one extract cannot see a tail anyway.
    horizon = LONGEST_DELAY_DAYS if headline == HISTORY else HORIZONS[-1]
    pensions, completion = periods(lives, by=()), completions[headline]
    unreported = unreported_pension(completion, pensions, horizon, learned if headline == HISTORY else None, seed)
    # The delay of one extract has not seen how long the suspended wait.
    suspended = delay.suspended and replace(delay.suspended, expected=delay.suspended.expected * (headline == HISTORY))
    made = NowcastTables(
        deaths=_with_reported(deaths, reported).assign(headline=deaths["method"] == headline),
        adjusted_hazard=pd.concat([table.assign(method=name) for name, table in hazards.items()], ignore_index=True),
        weekly=weekly_deaths(completion).assign(method=headline),
        standing=standing(completion, RECENT_WEEKS),
        standing_year=standing(completion, _WEEKS_A_YEAR),
        unreported=pd.DataFrame([suspended.added_to(unreported) if suspended else unreported]).assign(method=headline),
        by_date=UnreportedByDate.of(
            completion, horizon, suspended.unexpected_by_day(len(normal.daily)) if suspended else 0
        ),
        notifications=notifications,
        obnr_nowcasts=_with_reported(of_functions, reported) if len(of_functions) else of_functions,
        reporting_speed=speed,
        description=description,
        findings=(Finding.routine("nowcast_method", description), *findings),
    )
    made = _within_study(made, study) if study.early else made
    return replace(made, findings=(*made.findings, *_findings(made)))


def _findings(made: NowcastTables) -> Iterator[Finding]:
    if made.unreported["pension"].isna().any():
        words = "The pensions of the dead are not on file."
        yield Finding("no_pensions_of_the_dead", words, words, withholds=frozenset({Figure.UNREPORTED_PENSION}))
    for row in made.standing[made.standing["beyond_chance"]].to_dict("records"):
        yield Finding(
            "deaths_beyond_chance",
            "Deaths in the last {weeks} weeks are {ratio:.0%} of normal ({low:.0%} to {high:.0%}).",
            f"Deaths {'above' if row['ratio'] > 1 else 'below'} normal.",
            facts={name: row[name] for name in ("weeks", "ratio", "low", "high")},
            level=Level.ALARM,
        )


def _reporting_speed(delay: LearnedDelay, slowed: float) -> pd.DataFrame:
    row = (slowed, *delay.recent.mean_delay(), *(delay.former.mean_delay() if delay.former else (np.nan, np.nan)))
    columns = ["probability_slowed", "mean_days", "std_error", "former_mean_days", "former_std_error"]
    return pd.DataFrame([row], columns=columns)


def _within_study(made: NowcastTables, study: Study) -> NowcastTables:
    """Withhold what reaches back to the time whose deaths are missing."""
    affected = [days for days in HORIZONS if not study.holds_deaths_from(day_number(study.extract_date) - days)]

    def without(table: pd.DataFrame, rows: pd.Series, columns: list[str]) -> pd.DataFrame:
        return table.assign(**{name: table[name].mask(rows) for name in columns})

    deaths, of_functions = (
        without(table, table["days"].isin(affected), ["estimated", "low", "high"]) if len(table) else table
        for table in (made.deaths, made.obnr_nowcasts)
    )
    too_early = made.adjusted_hazard["date"] < pd.Timestamp(study.complete_from)
    hazard = without(made.adjusted_hazard, too_early, ["hazard", "hazard_low", "hazard_high"])
    words = "The last {days} days have no estimate, as deaths are on file only from {start:date}."
    told = [Finding("withheld_horizon", words, facts={"days": days, "start": study.complete_from}) for days in affected]
    return replace(
        made,
        deaths=deaths,
        obnr_nowcasts=of_functions,
        adjusted_hazard=hazard,
        standing=made.standing.iloc[:0] if HEADLINE_DAYS in affected else made.standing,
        standing_year=made.standing_year.iloc[:0] if affected else made.standing_year,
        findings=(*made.findings, *told),
    )


def _with_reported(unreported: pd.DataFrame, reported: dict[int, int]) -> pd.DataFrame:
    table = unreported.copy()
    table.insert(list(table).index("estimated"), "reported", table["days"].map(reported))
    return table.assign(**{name: table[name] + table["reported"] for name in ("estimated", "low", "high")})


def _about_history(delay: LearnedDelay, choice: str) -> tuple[str, list[Finding]]:
    median, nine_tenths = delay.days_until(0.5), delay.days_until(0.9)
    speed = f"half of deaths are reported within {median} days and 90% within {nine_tenths}"
    words = f"Learned from {delay.source}, {speed}. {choice}"
    if delay.groups:
        quickest, slowest = delay.groups[0], delay.groups[-1]
        words += (
            f" The delay differs by {slowest.by}: it is {np.exp(slowest.stretch - quickest.stretch):.1f} times as long "
            f"for '{slowest.level}' as for '{quickest.level}', and the pension of the unreported allows for that."
        )
    if median <= LONGEST_USUAL_MEDIAN_DAYS:
        return words, []
    advice = (
        "If old deaths were added in a clean-up, and not in the usual course of reporting, this nowcast is too high."
    )
    return words, [long_delay(median, advice)]
