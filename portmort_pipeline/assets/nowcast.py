"""Mortality in calendar time, allowing for the deaths not yet reported; and the record of earlier estimates."""

import numpy as np
import pandas as pd

from portmort_pipeline.assets.inputs import delay_of, learned_delay_of, lives_of, study_of
from portmort_pipeline.assets.step import Outcome, step
from portmort_pipeline.cautions import RECENT, Caution, Figure
from portmort_pipeline.dates import to_days
from portmort_pipeline.errors import NotApplicable
from portmort_pipeline.monitoring.normal_deaths import NormalDeaths
from portmort_pipeline.nowcasting.backtest import ISSUED, fitted_against_ratio, score_nowcasts, summarise_scores
from portmort_pipeline.nowcasting.excess import excess_over_normal, ratio_over_peak_weeks, shock_peaks
from portmort_pipeline.nowcasting.methods import make_nowcast
from portmort_pipeline.report.sections.delays import backtest_chart
from portmort_pipeline.report.sections.nowcast import adjusted_chart, weekly_chart
from portmort_pipeline.store.extract_run import ExtractRun
from portmort_pipeline.store.outputs import Stored
from portmort_pipeline.store.results import read_table
from portmort_pipeline.thresholds import HEADLINE_DAYS, RECENT_WEEKS

_NOWCAST_TABLES = ["adjusted_hazard", "unreported", "notifications", "obnr_nowcasts", "reporting_speed", "standing"]


@step("monitoring", ["backtest", "backtest_summary", "backtest_ratio"], backtest_chart)
def nowcast_backtest(
    run: ExtractRun, deduplicated_lives: Stored, delay_analysis: Stored, reporting_history: Stored
) -> Outcome:
    """Every earlier nowcast, by each method and OBNR function, against the deaths reported since.

    It also reads the previous extract's results, which Dagster's lineage cannot show.
    """
    (earlier_date, folder), delay = run.earlier_results(), learned_delay_of(reporting_history)
    scored, headline, by_function = (read_table(folder, name) for name in ("backtest", "nowcast", "obnr_nowcasts"))
    latest = pd.concat([headline, by_function]).assign(nowcast_date=pd.Timestamp(earlier_date))
    issued = pd.concat([scored[ISSUED], latest[ISSUED]], ignore_index=True).dropna(subset="estimated")
    if issued.empty:
        raise NotApplicable("No earlier extract has a nowcast to score.")
    study, today = study_of(deduplicated_lives), run.key.extract_date
    spells = study.dating.spread_lives(lives_of(deduplicated_lives)).spells
    death_days, share = to_days(spells["exit_date"][spells["died"]]), delay.share().values if delay else None
    backtest = score_nowcasts(issued, death_days, today, share, study.holds_deaths_from)
    summary, decays = summarise_scores(backtest), by_function.groupby("method", sort=False)["decay"].first()
    ratio = fitted_against_ratio(
        delay_analysis.table("delay_ratio"), (today - earlier_date).days, decays, read_table(folder, "reporting_delay")
    )
    errors = summary[summary["days"] == HEADLINE_DAYS].set_index("method")["mean_absolute_error"].dropna()
    figures = {f"error_{method}": round(float(error), 4) for method, error in errors.items()}
    return Outcome(
        tables={"backtest": backtest, "backtest_summary": summary, "backtest_ratio": ratio},
        figures={"earlier_extract": str(earlier_date), **figures},
    )


@step("monitoring", [*_NOWCAST_TABLES, "nowcast", "weekly_deaths"], adjusted_chart, gives=RECENT)
def obnr_adjusted_hazards(
    run: ExtractRun,
    deduplicated_lives: Stored,
    nelson_aalen_series: Stored,
    delay_estimate: Stored,
    normal_deaths: Stored,
    nowcast_backtest: Stored,
) -> Outcome:
    """The deaths not yet reported, and the hazard that allows for them, by each method that the data allow."""
    nowcast = make_nowcast(
        lives_of(deduplicated_lives),
        nelson_aalen_series.table("hazard"),
        study_of(deduplicated_lives),
        delay_of(delay_estimate),
        normal_deaths.value(NormalDeaths),
        nowcast_backtest.table("backtest"),
        bandwidth=run.settings.bandwidth,
        seed=run.settings.seed,
    )
    headline = nowcast.deaths[nowcast.deaths["headline"]].set_index("days")
    unreported = (headline["estimated"] - headline["reported"]).dropna()
    no_pension = Caution("The pensions of the dead are not on file.", [Figure.UNREPORTED_PENSION], withholds=True)
    tables = {"nowcast": nowcast.deaths, "weekly_deaths": nowcast.weekly}
    return Outcome(
        tables=tables | {name: getattr(nowcast, name) for name in _NOWCAST_TABLES},
        figures={f"unreported_{days}_days": round(float(deaths), 1) for days, deaths in unreported.items()},
        notes=[nowcast.finding],
        warnings=nowcast.cautions,
        cautions=[no_pension] if nowcast.unreported["pension"].isna().any() else [],
    )


@step("monitoring", ["excess", "excess_peaks"], weekly_chart, gives=frozenset({Figure.EXCESS}))
def excess_deaths(run: ExtractRun, obnr_adjusted_hazards: Stored, normal_deaths: Stored) -> Outcome:
    """Deaths by week against the normal deaths, and each shock against the worst earlier winter."""
    if reason := obnr_adjusted_hazards.status().skipped:
        raise NotApplicable(reason)
    normal = normal_deaths.value(NormalDeaths)
    excess = excess_over_normal(obnr_adjusted_hazards.table("weekly_deaths"), normal)
    recent = np.nan_to_num(ratio_over_peak_weeks(excess, excess["baseline"])[-RECENT_WEEKS:])
    return Outcome(
        tables={"excess": excess, "excess_peaks": shock_peaks(excess, normal)},
        figures={
            "excess_52_weeks": round(float(excess["excess"].tail(52).sum()), 1),
            "worst_recent_multiplier": round(float(recent.max()), 3),
        },
    )
