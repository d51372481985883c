"""The level of mortality in time, against that at a reference date (Shocks eq. 9 and 10)."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
import pandas as pd

from portmort_pipeline.dates import Floats, Ints, date_of, decimal_years, to_dates
from portmort_pipeline.errors import SettingsError
from portmort_pipeline.models.fitting.fitted_model import Z_95, Estimate


def improvement_rate(first_level: float, last_level: float, years: float) -> float:
    return float(-np.expm1((last_level - first_level) / years))


def time_level(estimate: Estimate, reference_day: int) -> pd.DataFrame:
    """The band is that of the ratio, so it closes at the reference date."""
    days = np.arange(estimate.experience.first_day, estimate.experience.last_day + 1)
    require_reference(estimate, reference_day)
    parts = np.array_split(days, 1 + len(days) // 1000)  # each meets only some of the splines
    change, error = np.hstack([log_change(estimate, np.full(len(part), reference_day), part) for part in parts])
    with np.errstate(over="ignore"):
        multiplier, low, high = (np.exp(change + side * Z_95 * error) for side in (0, -1, 1))
    high[np.isinf(high) | np.isneginf(change)] = np.nan
    return pd.DataFrame({"date": to_dates(days), "multiplier": multiplier, "low": low, "high": high})


def improvements(estimate: Estimate, troughs: Sequence[int]) -> pd.DataFrame:
    """The yearly rate of improvement between each pair of these days (Shocks Table 5)."""
    usable = [day for day in troughs if has_level(estimate, day)]
    if len(usable) < 2:
        return pd.DataFrame()
    start, end = np.array(list(combinations(usable, 2))).T
    yearly, error = log_change(estimate, start, end) / (decimal_years(end) - decimal_years(start))
    rates = {name: -np.expm1(yearly + side * Z_95 * error) for name, side in (("rate", 0), ("low", 1), ("high", -1))}
    return pd.DataFrame({"start": to_dates(start), "end": to_dates(end), "std_error": np.exp(yearly) * error} | rates)


def log_change(estimate: Estimate, start: Ints, end: Ints) -> Floats:
    """Rows: the change in the log of the time level from each start to each end, and its standard error."""
    terms, count = estimate.terms, len(start)
    calendar = terms.time.at(decimal_years(np.concatenate([start, end])))
    level = calendar.true_log_level(estimate.parameters[terms.time_part])
    positions, slopes = terms.time_part.start + calendar.positions, calendar.columns[count:] - calendar.columns[:count]
    variance = (slopes @ estimate.covariance[np.ix_(positions, positions)] * slopes).sum(axis=1)
    return np.array([level[count:] - level[:count], np.sqrt(np.maximum(variance, 0))])


def has_level(estimate: Estimate, day: int) -> bool:
    """Not outside the period fitted, nor under a spline with no deaths."""
    inside = estimate.experience.first_day <= day <= estimate.experience.last_day
    return inside and bool(np.isfinite(estimate.terms.time.at(decimal_years([day])).offset[0]))


def require_reference(estimate: Estimate, day: int) -> None:
    if not has_level(estimate, day):
        first, last = date_of(estimate.experience.first_day), date_of(estimate.experience.last_day)
        raise SettingsError(
            f"The model has no level of mortality at {date_of(day)}. Give a reference_date from {first} to {last}, "
            "at a time when there were deaths."
        )
