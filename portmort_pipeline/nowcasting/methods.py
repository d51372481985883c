"""The nowcast by each method that the data allow, with one of them as the headline."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from itertools import pairwise

import pandas as pd

from portmort_pipeline.cautions import Caution
from portmort_pipeline.dates import day_number, to_days
from portmort_pipeline.delays.comparison import compare_validated
from portmort_pipeline.delays.late_reports import LONGEST_DELAY_DAYS, delay_evidence, remembered
from portmort_pipeline.delays.learned import LearnedDelay, learn_delay
from portmort_pipeline.delays.shares import learned_shares
from portmort_pipeline.delays.single_extract.inference import HORIZONS, SingleExtract, infer_delay
from portmort_pipeline.errors import NotApplicable
from portmort_pipeline.extracts.lives.periods import periods
from portmort_pipeline.extracts.lives.spells import Lives
from portmort_pipeline.extracts.validation import Validated
from portmort_pipeline.models.fitting.fitter import Fitter
from portmort_pipeline.models.summaries.obnr_delay import FittedDelay, fit_delay
from portmort_pipeline.models.window import Window
from portmort_pipeline.monitoring.baseline import fit_baseline
from portmort_pipeline.monitoring.hazard_series import ALL_LIVES, DEFAULT_BANDWIDTH, hazard_series
from portmort_pipeline.monitoring.plausibility import require_plausible_estimate, require_plausible_normal
from portmort_pipeline.nowcasting.backtest import HEADLINE_DAYS, HISTORY, SINGLE_EXTRACT, choose_headline
from portmort_pipeline.nowcasting.completion import Completion, DailyCounts, complete
from portmort_pipeline.nowcasting.consequences import adjusted_hazard, expected_notifications, unreported_pension
from portmort_pipeline.nowcasting.excess import weekly_deaths
from portmort_pipeline.options import parse_options
from portmort_pipeline.statistics.threads import single_threaded_blas
from portmort_pipeline.study.month_dating import MonthDating
from portmort_pipeline.study.period import Study, find_study

_LONGEST_USUAL_MEDIAN_DAYS = 180


@dataclass(frozen=True)
class Nowcast:
    """Each table is the result table of the same name, but for `deaths`, which is stored as `nowcast`."""

    deaths: pd.DataFrame
    adjusted_hazard: pd.DataFrame = field(repr=False)
    excess: pd.DataFrame = field(repr=False)
    unreported: pd.DataFrame = field(repr=False)
    notifications: pd.DataFrame = field(repr=False)
    obnr_nowcasts: pd.DataFrame = field(repr=False)
    finding: str
    cautions: tuple[str, ...]
    _completion: Completion = field(repr=False)  # by the headline method
    _single: SingleExtract | None = field(repr=False)  # if that is the headline


def nowcast(
    lives: Lives,
    *,
    earlier: Sequence[Validated] = (),
    start: date | str | None = None,
    ages: tuple[int, int] | None = None,
    bandwidth: float = DEFAULT_BANDWIDTH,
    seed: int = 0,
) -> Nowcast:
    """Estimate the deaths not yet reported, and the hazard as it will look once they are.

    The delay is learned from the `earlier` extracts, or from notification dates. With neither it is fitted to the
    experience from `start` at `ages`, which cannot tell it from a real change in mortality in the last few weeks.
    """
    settings, study, learned = parse_options(Window, {"start": start, "ages": ages}), find_study(lives), None
    window = study.usable_window(settings).to_extract_date()
    warnings: list[str] = []
    if latest := lives._validated:
        extracts = [*sorted(earlier, key=lambda each: each.extract_date), latest]
        pairs = [compare_validated(*pair, study, bandwidth).late_reports for pair in pairwise(extracts)]
        try:
            evidence, source, warnings = delay_evidence(
                latest.policies, lives.extract_date, remembered(pairs) if pairs else None, study
            )
            learned = learn_delay(evidence), source
        except NotApplicable as reason:
            warnings += [str(reason)] if pairs else []
    series, lives = hazard_series(lives, study.dating, bandwidth, by=()), study.dating.spread_lives(lives)
    fitter = Fitter(lives, window.for_nowcast())
    made = make_nowcast(
        lives, fitter, series, lambda: fit_delay(lives, window), learned, pd.DataFrame(), bandwidth, seed, study
    )
    return replace(made, cautions=(*study.cautions(settings), *warnings, *made.cautions))


def make_nowcast(
    lives: Lives,
    fitter: Fitter,
    series: pd.DataFrame,
    fitted_delay: Callable[[], FittedDelay | None],
    learned: tuple[LearnedDelay, str] | None,
    backtest: pd.DataFrame,
    bandwidth: float,
    seed: int,
    study: Study | None = None,
    revaluation_rate: float = 0,
) -> Nowcast:
    """`learned` is the delay and what it was learned from. `fitted_delay` may find that it does not apply.

    `lives` have their deaths dated as the study has them.
    """
    if study and study.dating.days:
        series = hazard_series(lives, MonthDating(), bandwidth, by=())
    baseline, series = fit_baseline(fitter), series[series["group"] == ALL_LIVES]
    if (gap := baseline.experience.extract_day - baseline.experience.last_day) >= HORIZONS[0]:
        raise NotApplicable(f"No life was at risk in the last {gap:,} days before the extract. Check the extract date.")
    counts, single, estimates, hazards, notifications = DailyCounts.of(baseline), None, {}, {}, pd.DataFrame()
    with single_threaded_blas():
        try:
            inferred = infer_delay(baseline, series, fitted_delay)
            require_plausible_estimate(counts, inferred.unreported[HEADLINE_DAYS])
            single = inferred
            estimates[SINGLE_EXTRACT], hazards[SINGLE_EXTRACT] = single.unreported, single.adjusted_hazard
        except NotApplicable:
            if learned is None:
                raise
        headline, finding = SINGLE_EXTRACT, ""
        cautions: list[str] = []
        if learned:
            completion = complete(counts, learned_shares(learned[0]), seed)
            estimates[HISTORY] = {days: completion.since(days) for days in HORIZONS}
            require_plausible_estimate(counts, estimates[HISTORY][HEADLINE_DAYS])
            hazards[HISTORY] = adjusted_hazard(completion, series, bandwidth)
            notifications = expected_notifications(completion, learned[0], seed)
            headline, why = choose_headline(backtest) if single else (HISTORY, "no OBNR model could be used")
            finding, cautions = _about_history(*learned, f"The headline method is {headline}: {why}.")
        if single and headline == SINGLE_EXTRACT:
            completion = complete(counts, [single.share], seed).held_to(single.unreported)
            finding, cautions = f"{single.finding} {finding}".strip(), list(single.cautions)
    require_plausible_normal(completion)

    days_before = day_number(lives.extract_date) - to_days(lives.spells["exit_date"][lives.spells["died"]])
    reported = {days: int((days_before <= days).sum()) for days in HORIZONS}
    rows = [(method, days, *each) for method, by_days in estimates.items() for days, each in by_days.items()]
    deaths = pd.DataFrame(rows, columns=["method", "days", "estimated", "low", "high"])
    # Two of the OBNR functions have tails with no finite total, and one extract cannot see a tail anyway.
    horizon = LONGEST_DELAY_DAYS if headline == HISTORY else HORIZONS[-1]
    pensions = periods(lives, revaluation_rate, by=())
    made = Nowcast(
        deaths=_with_reported(deaths, reported).assign(headline=deaths["method"] == headline),
        adjusted_hazard=pd.concat(
            [table.assign(method=method) for method, table in hazards.items()], ignore_index=True
        ),
        excess=weekly_deaths(completion).assign(method=headline),
        unreported=unreported_pension(completion, pensions, horizon, seed).assign(method=headline),
        notifications=notifications,
        obnr_nowcasts=_with_reported(single.by_function, reported) if single else pd.DataFrame(),
        finding=finding,
        cautions=tuple(cautions),
        _completion=completion,
        _single=single if headline == SINGLE_EXTRACT else None,
    )
    return _within_study(made, study) if study and study.early else made


def _within_study(made: Nowcast, study: Study) -> Nowcast:
    """Withhold what reaches back to the time whose deaths are missing."""
    spoilt = [days for days in HORIZONS if not study.holds_deaths_from(day_number(study.extract_date) - days)]

    def without(table: pd.DataFrame, rows: pd.Series, columns: list[str]) -> pd.DataFrame:
        return table.assign(**{name: table[name].mask(rows) for name in columns})

    deaths, by_function = (
        without(table, table["days"].isin(spoilt), ["estimated", "low", "high"]) if len(table) else table
        for table in (made.deaths, made.obnr_nowcasts)
    )
    too_early = made.adjusted_hazard["date"] < pd.Timestamp(study.complete_from)
    hazard = without(made.adjusted_hazard, too_early, ["hazard", "hazard_low", "hazard_high"])
    told = [
        Caution(f"The last {days} days have no estimate, as deaths are on file only from {study.complete_from}.")
        for days in spoilt
    ]
    return replace(
        made, deaths=deaths, obnr_nowcasts=by_function, adjusted_hazard=hazard, cautions=(*made.cautions, *told)
    )


def _with_reported(unreported: pd.DataFrame, reported: dict[int, int]) -> pd.DataFrame:
    table = unreported.copy()
    table.insert(list(table).index("estimated"), "reported", table["days"].map(reported))
    return table.assign(**{name: table[name] + table["reported"] for name in ("estimated", "low", "high")})


def _about_history(delay: LearnedDelay, source: str, choice: str) -> tuple[str, list[str]]:
    median, nine_tenths = delay.days_until(0.5), delay.days_until(0.9)
    speed = f"half of deaths are reported within {median} days and 90% within {nine_tenths}"
    finding = f"Learned from {source}, {speed}. {choice}"
    if median <= _LONGEST_USUAL_MEDIAN_DAYS:
        return finding, []
    return finding, [
        f"A median delay of {median} days is very long. If old deaths were added in a clean-up, and not in the usual "
        "course of reporting, this nowcast is too high."
    ]
