"""The level of mortality in time, against that at a reference date (Shocks eq. 9 and 10)."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
import pandas as pd

from portmort_pipeline.dates import Floats, Ints, date_of, decimal_years, to_dates
from portmort_pipeline.errors import SettingsError
from portmort_pipeline.models.fitting.fitted_model import FittedModel
from portmort_pipeline.statistics.inference import Z_95


def improvement_rate(first_level: float, last_level: float, years: float) -> float:
    return float(-np.expm1((last_level - first_level) / years))


def time_level(model: FittedModel, reference_day: int) -> pd.DataFrame:
    """The band is that of the ratio, so it closes at the reference date."""
    days = np.arange(model.experience.first_day, model.experience.last_day + 1)
    require_reference(model, reference_day)
    parts = np.array_split(days, 1 + len(days) // 1000)  # each meets only some of the splines
    change, error = np.hstack([log_change(model, np.full(len(part), reference_day), part) for part in parts])
    with np.errstate(over="ignore"):
        multiplier, low, high = (np.exp(change + side * Z_95 * error) for side in (0, -1, 1))
    high[np.isinf(high) | np.isneginf(change)] = np.nan
    return pd.DataFrame({"date": to_dates(days), "multiplier": multiplier, "low": low, "high": high})


def improvements(model: FittedModel, troughs: Sequence[int]) -> pd.DataFrame:
    """Return the yearly rate of improvement between each pair of these days (Shocks Table 5)."""
    usable = [day for day in troughs if has_level(model, day)]
    if len(usable) < 2:
        return pd.DataFrame()
    start, end = np.array(list(combinations(usable, 2))).T
    yearly, error = log_change(model, start, end) / (decimal_years(end) - decimal_years(start))
    sides = {"rate": 0, "low": 1, "high": -1}
    with np.errstate(over="ignore"):  # with a handful of deaths, an interval may have no lower end
        rates = {name: -np.expm1(yearly + side * Z_95 * error) for name, side in sides.items()}
        rates = {"std_error": np.exp(yearly) * error} | rates
    return pd.DataFrame({"start": to_dates(start), "end": to_dates(end)} | rates).replace([np.inf, -np.inf], np.nan)


def log_change(model: FittedModel, start: Ints, end: Ints) -> Floats:
    """Return two rows: the change in the log of the time level from each start to each end, and its standard error."""
    terms, count = model.terms, len(start)
    calendar = terms.time.at(decimal_years(np.concatenate([start, end])))
    level = calendar.true_log_level(model.parameters[terms.time_part])
    positions, slopes = terms.time_part.start + calendar.positions, calendar.columns[count:] - calendar.columns[:count]
    variance = (slopes @ model.covariance[np.ix_(positions, positions)] * slopes).sum(axis=1)
    return np.array([level[count:] - level[:count], np.sqrt(np.maximum(variance, 0))])


def has_level(model: FittedModel, day: int) -> bool:
    """Return whether the day is within the period fitted, and not under a spline with no deaths."""
    inside = model.experience.first_day <= day <= model.experience.last_day
    return inside and bool(np.isfinite(model.terms.time.at(decimal_years([day])).offset[0]))


def require_reference(model: FittedModel, day: int) -> None:
    if not has_level(model, day):
        first, last = date_of(model.experience.first_day), date_of(model.experience.last_day)
        raise SettingsError(
            f"The model has no level of mortality at {date_of(day)}. Give a reference_date from {first} to {last}, "
            "at a time when there were deaths."
        )
