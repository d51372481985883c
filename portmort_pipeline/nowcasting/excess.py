"""Deaths against the normal deaths: by week, at the height of each shock, and over the latest weeks."""

from datetime import date

import numpy as np
import pandas as pd

from portmort_pipeline.dates import Floats, to_dates
from portmort_pipeline.nowcasting.completion import Completion
from portmort_pipeline.nowcasting.normal_deaths import NormalDeaths
from portmort_pipeline.statistics.inference import (
    Z_95,
    excludes_one,
    interval_of_draws,
    poisson_interval,
    widened_by_chance,
)
from portmort_pipeline.thresholds import PEAK_WEEKS, RECENT_WEEKS
from portmort_pipeline.wording import Style

_WINTER_YEARS = 0.2  # either side of the seasonal peak

_FEWEST_DEATHS_COMPARED = 3  # with fewer expected, one death more or less swings the ratio by a third


def weekly_deaths(completion: Completion) -> pd.DataFrame:
    """Return the deaths by week.

    The intervals, and the variance of the running total, are for the deaths not yet reported.
    """
    weeks, first_day = completion.normal.weeks, completion.normal.baseline.days[0]
    unreported, older = np.add.reduceat(completion.unreported, weeks.opens), completion.older_draws.shape[1]
    draws = np.add.reduceat(completion.death_draws, weeks.opens[older:] - weeks.opens[older], axis=1)
    low, high = interval_of_draws(unreported, np.hstack([completion.older_draws, draws]))
    return pd.DataFrame(
        {
            "week_start": to_dates(first_day + weeks.opens),
            "week_end": to_dates(first_day + weeks.closes - 1),
            "reported": weeks.deaths.astype(np.int64),
            "estimated": weeks.deaths + unreported,
            "low": weeks.deaths + low,
            "high": weeks.deaths + high,
            "cumulative_variance": np.pad(np.cumsum(draws, axis=1).var(axis=0), (older, 0)),
        }
    )


def excess_over_normal(weekly: pd.DataFrame, normal: NormalDeaths) -> pd.DataFrame:
    """The intervals take the normal deaths as given."""
    baseline = np.add.reduceat(normal.daily, normal.weeks.opens)
    excess, error = weekly["estimated"] - baseline, Z_95 * np.sqrt(weekly["cumulative_variance"])
    return weekly.drop(columns="cumulative_variance").assign(
        baseline=baseline,
        excess=excess,
        cumulative_excess=excess.cumsum(),
        cumulative_low=excess.cumsum() - error,
        cumulative_high=excess.cumsum() + error,
        in_shock=normal.in_shock,
    )


def shock_peaks(excess: pd.DataFrame, normal: NormalDeaths) -> pd.DataFrame:
    """Set each shock's worst four weeks beside those of the worst winter before it, against the year-round level."""
    pattern, years, rows = normal.pattern, normal.weeks.years, []
    year_round: pd.Series = excess["baseline"] * pattern.year_round_level(years) / pattern.level(years)
    level = ratio_over_peak_weeks(excess, year_round)
    is_winter = np.abs((years - pattern.winter + 0.5) % 1 - 0.5) < _WINTER_YEARS
    for weeks in normal.shock_weeks:
        own, peak = excess.iloc[weeks], weeks.start + int(np.nan_to_num(level[weeks]).argmax())
        winters = np.flatnonzero(
            is_winter & (excess.index < weeks.start - PEAK_WEEKS) & (excess.index > 2) & (level > 0)
        )
        row = {"start": own["week_start"].iloc[0], "end": own["week_end"].iloc[-1], "peak": excess["week_start"][peak]}
        worst_weeks = excess[["estimated", "low", "high", "baseline"]][max(peak - PEAK_WEEKS // 2, 0) :][:PEAK_WEEKS]
        deaths, low, high, usual = worst_weeks.sum()
        row |= {"excess": own["excess"].sum(), "against_normal": deaths / usual}
        row |= {"worst_winter": pd.NaT, "against_worst_winter": np.nan}
        if len(winters):
            worst = winters[level[winters].argmax()]
            row |= {"worst_winter": excess["week_start"][worst], "against_worst_winter": level[peak] / level[worst]}
        low, high = widened_by_chance(deaths, low, high, variance=deaths)
        rows.append(row | {"against_normal_low": low / usual, "against_normal_high": high / usual})
    return pd.DataFrame(rows)


def ratio_over_peak_weeks(excess: pd.DataFrame, expected: pd.Series) -> Floats:
    """Return the estimated deaths over these, in the four weeks around each week."""
    deaths, normal = (each.rolling(PEAK_WEEKS, center=True).sum() for each in (excess["estimated"], expected))
    return (deaths / normal).to_numpy()


def recent_shocks(peaks: pd.DataFrame, extract_date: date) -> pd.DataFrame:
    """Return the rows of `shock_peaks` that raise the alarm."""
    return peaks[peaks["end"] >= pd.Timestamp(extract_date) - pd.Timedelta(weeks=RECENT_WEEKS)] if len(peaks) else peaks


def describe_shock(peak: pd.Series, style: Style) -> str:
    words = (
        "Mortality was far above normal from {start:date} to {end:date}. Over the four weeks around {peak:date} it "
        "averaged {against_normal:.0%} of normal ({against_normal_low:.0%} to {against_normal_high:.0%})"
    )
    return style.fill(words, {str(name): value for name, value in peak.items()})


def standing(completion: Completion, weeks: int) -> pd.DataFrame:
    """The range is for the underlying level, and not for the count of those who happened to die.

    It joins three errors: in the deaths expected to be unreported, of chance in the reported, and in the normal level.
    """
    normal, days = completion.normal, completion.normal.baseline.days
    opens, dispersion = normal.weeks.opens[-weeks:], completion.dispersion
    first, reported = int(opens[0]), normal.weeks.deaths[-weeks:].sum()
    unreported, usual = completion.unreported[first:].sum(), normal.daily[first:].sum()
    deaths, draws = reported + unreported, completion.expected_draws[:, first - len(days) :].sum(axis=1)

    from_delay = np.array(interval_of_draws(unreported, draws)) - unreported
    from_chance = np.array(poisson_interval(np.array(reported), np.array(dispersion))) - reported
    log_errors = normal.daily[first:] / usual @ normal.pattern.errors(normal.baseline.day_edges[first:-1])
    from_normal = reported * np.expm1(np.array([-Z_95, Z_95]) * np.linalg.norm(log_errors) * dispersion**0.5)
    below, above = np.linalg.norm([from_delay, from_chance, from_normal], axis=0)
    low, high = max(deaths - below, 0) / usual, (deaths + above) / usual

    start, end = to_dates(days[[first, -1]])
    row = {
        "weeks": len(opens),
        "start": start,
        "end": end,
        "reported": int(reported),
        "estimated": deaths,
        "normal": usual,
    }
    if usual < _FEWEST_DEATHS_COMPARED:
        return pd.DataFrame([row | dict.fromkeys(["ratio", "low", "high"], np.nan) | {"beyond_chance": False}])
    row |= {"ratio": deaths / usual, "low": low, "high": high, "beyond_chance": excludes_one(low, high)}
    return pd.DataFrame([row])
