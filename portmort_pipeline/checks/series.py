"""Every check that is made on the daily series."""

from dataclasses import replace
from datetime import date

import pandas as pd

from portmort_pipeline.cautions import Figure
from portmort_pipeline.checks.completeness import (
    IMPLAUSIBLE_MORTALITY,
    MISSING_EARLY_DEATHS,
    MISSING_LATE_DEATHS,
    implausible_mortality,
    missing_early_deaths,
    missing_late_deaths,
)
from portmort_pipeline.checks.death_dates import DEATH_DATE_CHECKS, check_death_dates
from portmort_pipeline.checks.evidence import Evidence
from portmort_pipeline.checks.in_force import IN_FORCE_STEP, in_force_step
from portmort_pipeline.checks.seasonality import MISSING_SEASONALITY, missing_seasonality
from portmort_pipeline.dates import day_number
from portmort_pipeline.extracts.lives.spells import Lives
from portmort_pipeline.statistics.threads import single_threaded_blas
from portmort_pipeline.study.daily_experience import DailyExperience
from portmort_pipeline.study.period import Study, find_study

SERIES_CHECKS = [
    *DEATH_DATE_CHECKS,
    MISSING_EARLY_DEATHS,
    MISSING_LATE_DEATHS,
    IMPLAUSIBLE_MORTALITY,
    MISSING_SEASONALITY,
    IN_FORCE_STEP,
]


def check_series(
    lives: Lives, series: pd.DataFrame, study: Study | None = None, start: date | None = None
) -> list[Evidence]:
    """`series` is that of all lives. A fault long before `start` bears only on the series itself."""
    study = study or find_study(lives)
    dating, deaths_less_spikes = check_death_dates(series)
    daily = DailyExperience.of(lives)
    first, stop = (day_number(gap.edge) if gap else None for gap in (study.early, study.late))
    usable = daily.between(first)
    spikes = daily.days[deaths_less_spikes != daily.deaths]
    spread = DailyExperience.of(study.dating.spread_lives(lives)) if study.dating.days else None
    seasons = (spread or replace(daily, deaths=deaths_less_spikes)).settled().between(first, stop)
    with single_threaded_blas():
        evidence = [
            *dating,
            *missing_early_deaths(study, daily),
            *missing_late_deaths(study, usable.settled()),
            *implausible_mortality(usable, usable.settled().between(stop=stop)),
            *missing_seasonality(seasons, spikes),
            *in_force_step(series),
        ]
    return [
        replace(item, bears_on=frozenset({Figure.HAZARD}))
        if start and item.latest and item.latest.year < start.year - 1
        else item
        for item in evidence
    ]
