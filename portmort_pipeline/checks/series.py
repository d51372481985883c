"""Every check that is made on the daily series."""

import pandas as pd

from portmort_pipeline.checks.completeness import (
    MISSING_EARLY_DEATHS,
    MISSING_LATE_DEATHS,
    missing_early_deaths,
    missing_late_deaths,
)
from portmort_pipeline.checks.daily_experience import DailyExperience
from portmort_pipeline.checks.death_dates import DEATH_DATE_CHECKS, check_death_dates
from portmort_pipeline.checks.evidence import Evidence
from portmort_pipeline.checks.in_force import IN_FORCE_STEP, in_force_step
from portmort_pipeline.checks.seasonality import MISSING_SEASONALITY, missing_seasonality
from portmort_pipeline.dates import to_days
from portmort_pipeline.extracts.deduplication import Lives
from portmort_pipeline.models.threads import single_threaded_blas

SERIES_CHECKS = [*DEATH_DATE_CHECKS, MISSING_EARLY_DEATHS, MISSING_LATE_DEATHS, MISSING_SEASONALITY, IN_FORCE_STEP]


def check_series(lives: Lives, series: pd.DataFrame) -> list[Evidence]:
    """`series` is that of all lives."""
    dating, deaths_less_spikes = check_death_dates(series)
    daily = DailyExperience.of(lives, series, deaths_less_spikes)
    early, usable_from = missing_early_deaths(daily)
    usable = daily.since(usable_from)
    spikes = to_days(series["date"])[deaths_less_spikes != series["deaths"].to_numpy()]
    with single_threaded_blas():
        return [
            *dating,
            early,
            missing_late_deaths(usable),
            *missing_seasonality(usable, spikes),
            *in_force_step(series),
        ]
