"""The deaths not yet reported."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date

import pandas as pd

from portmort_pipeline.extracts.lives.spells import Lives
from portmort_pipeline.extracts.validation import Validated
from portmort_pipeline.models.fitting.fitter import Fitter
from portmort_pipeline.models.window import Window
from portmort_pipeline.monitoring.hazard_series import DEFAULT_BANDWIDTH
from portmort_pipeline.notebook.reporting import estimate_reporting, nowcast_tables, revalued
from portmort_pipeline.nowcasting.excess import excess_over_normal, shock_peaks
from portmort_pipeline.options import parse_options
from portmort_pipeline.study.period import find_study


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
    excess_peaks: pd.DataFrame = field(repr=False)
    reporting_speed: pd.DataFrame = field(repr=False)
    backlogs: pd.DataFrame = field(repr=False)
    group_delays: pd.DataFrame = field(repr=False)
    standing: pd.DataFrame = field(repr=False)


def nowcast(
    lives: Lives,
    *,
    earlier: Sequence[Validated] = (),
    start: date | str | None = None,
    ages: tuple[int, int] | None = None,
    bandwidth: float = DEFAULT_BANDWIDTH,
    seed: int = 0,
    revaluation_rate: float | None = None,
) -> Nowcast:
    """Estimate the deaths not yet reported, and the hazard as it will look once they are.

    The delay is learned from the `earlier` extracts, or from notification dates. With neither it is fitted to the
    experience from `start` at `ages`, which cannot tell it from a real change in mortality in the last few weeks.
    """
    settings = parse_options(Window, {"start": start, "ages": ages, "revaluation_rate": revaluation_rate})
    study = find_study(lives)
    lives = revalued(lives, earlier, study, settings)
    reporting = estimate_reporting(lives, earlier, study, Fitter.of_study(lives, study, settings))
    made = nowcast_tables(lives, study, reporting, bandwidth, seed)
    excess = excess_over_normal(made.weekly, reporting.normal)
    learned = reporting.delay.learned
    backlogs, groups = (learned.tables()[name] if learned else pd.DataFrame() for name in ("backlogs", "group_delays"))
    return Nowcast(
        deaths=made.deaths,
        adjusted_hazard=made.adjusted_hazard,
        excess=excess,
        unreported=made.unreported,
        notifications=made.notifications,
        obnr_nowcasts=made.obnr_nowcasts,
        finding=made.finding,
        cautions=(*study.cautions(settings), *reporting.warnings, *made.cautions),
        excess_peaks=shock_peaks(excess, reporting.normal),
        reporting_speed=made.reporting_speed,
        backlogs=backlogs,
        group_delays=groups,
        standing=made.standing,
    )
