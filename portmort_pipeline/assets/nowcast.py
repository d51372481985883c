"""Mortality in calendar time, allowing for the deaths not yet reported."""

from portmort_pipeline.assets.history import learned_delay, nowcast_backtest
from portmort_pipeline.assets.models import obnr_fits, stored_delay
from portmort_pipeline.assets.monitoring import delay_analysis, nelson_aalen_series
from portmort_pipeline.assets.shared import kept_for_the_run, shared_fitter, stored_lives, stored_study
from portmort_pipeline.assets.step import Outcome, step
from portmort_pipeline.cautions import RECENT, Caution, Figure
from portmort_pipeline.checks.alarms import MORTALITY_SHOCK, SLOWER_REPORTING, mortality_shock, slower_reporting
from portmort_pipeline.models.fitting.fitter import Fitter
from portmort_pipeline.nowcasting.excess import recent_excess, shock_peaks
from portmort_pipeline.nowcasting.methods import Nowcast, make_nowcast
from portmort_pipeline.report.sections.nowcast import adjusted_chart, weekly_chart
from portmort_pipeline.store.workbench import Workbench

_TABLES = ["adjusted_hazard", "unreported", "notifications", "obnr_nowcasts"]


@step(
    "monitoring",
    [nelson_aalen_series, delay_analysis, obnr_fits, nowcast_backtest],
    [*_TABLES, "nowcast"],
    chart=adjusted_chart,
    gives=RECENT,
)
def obnr_adjusted_hazards(bench: Workbench) -> Outcome:
    """The deaths not yet reported, and the hazard that allows for them, by each method that the data allow."""
    nowcast = _nowcast(bench)
    headline = nowcast.deaths[nowcast.deaths["headline"]].set_index("days")
    unreported = (headline["estimated"] - headline["reported"]).dropna()
    no_pension = Caution("The pensions of the dead are not on file.", [Figure.UNREPORTED_PENSION], withholds=True)
    return Outcome(
        tables={name: getattr(nowcast, name) for name in _TABLES} | {"nowcast": nowcast.deaths},
        figures={f"unreported_{days}_days": round(float(deaths), 1) for days, deaths in unreported.items()},
        notes=[nowcast.finding],
        warnings=nowcast.cautions,
        cautions=[no_pension] if nowcast.unreported["pension"].isna().any() else [],
    )


@step(
    "monitoring",
    [obnr_adjusted_hazards],
    ["excess", "excess_peaks"],
    [MORTALITY_SHOCK, SLOWER_REPORTING],
    chart=weekly_chart,
    gives=frozenset({Figure.EXCESS}),
)
def excess_deaths(bench: Workbench) -> Outcome:
    """Deaths by week against a baseline of age, trend and season, and each shock against the worst earlier winter."""
    nowcast = _nowcast(bench)
    recent = recent_excess(nowcast._completion)
    return Outcome(
        tables={"excess": nowcast.excess, "excess_peaks": shock_peaks(nowcast._completion, nowcast.excess)},
        figures={
            "excess_52_weeks": round(float(nowcast.excess["excess"].tail(52).sum()), 1),
            "worst_recent_multiplier": round(float(recent.multiplier), 3),
        },
        evidence=[*mortality_shock(nowcast, bench.key.extract_date), *slower_reporting(nowcast, learned_delay(bench))],
    )


@kept_for_the_run
def _nowcast(bench: Workbench) -> Nowcast:
    settings, study, delay = bench.settings, stored_study(bench), learned_delay(bench)
    window, lives = study.usable_window(settings), study.dating.spread_lives(stored_lives(bench))
    sees_everyone = window.ages is None and window.end is None
    return make_nowcast(
        lives,
        shared_fitter(bench) if sees_everyone else Fitter(lives, window.for_nowcast()),
        bench.table("nelson_aalen_series", "hazard"),
        lambda: stored_delay(bench),
        (delay, bench.facts("reporting_history")["source"]) if delay else None,
        bench.table("nowcast_backtest", "backtest"),
        settings.bandwidth,
        settings.seed,
        study,
        settings.revaluation_rate,
    )
