"""The Nelson-Aalen estimator in calendar time, and the hazard drawn from it (Delays eq. 1 and 2)."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from portmort_pipeline.dates import DAYS_IN_YEAR, Flags, Floats, Ints, day_number, decimal_years, to_dates, to_days
from portmort_pipeline.errors import NotApplicable, SettingsError, suggest
from portmort_pipeline.extracts.lives.spells import Lives, periods
from portmort_pipeline.statistics.inference import poisson_interval
from portmort_pipeline.study.completeness import total_at_risk
from portmort_pipeline.study.dating import MonthDating

PAPERS_BANDWIDTH = 0.1
_BANDWIDTHS, _DEATHS_AVERAGED = (PAPERS_BANDWIDTH, 0.25, 0.5), 60  # so many give a band of about ±25%
LEAST_BANDWIDTH = 0.01
ALL_LIVES = "all"
_HAZARDS = ["hazard", "hazard_low", "hazard_high"]


def bandwidth_for(lives: Lives) -> float:
    """Return the shortest that holds enough deaths lately. It must leave most of a short series defined."""
    spells, today = lives.spells, day_number(lives.extract_date)
    years = min((today - to_days(spells["entry_date"]).min(initial=today - 1)) / DAYS_IN_YEAR, 3)
    yearly = (to_days(spells["exit_date"][spells["died"]]) >= today - years * DAYS_IN_YEAR).sum() / years
    possible = [each for each in _BANDWIDTHS if each <= max(years / 4, PAPERS_BANDWIDTH)]
    return next((each for each in possible if each * yearly >= _DEATHS_AVERAGED), possible[-1])


def hazard_series(lives: Lives, dating: MonthDating, bandwidth: float, by: Sequence[str] | None = None) -> pd.DataFrame:
    """The counts keep the recorded dates. The hazard has any deaths known only to the month spread over it."""
    series = _as_dated(lives, bandwidth, by)
    if dating.days:
        spread = _as_dated(dating.spread_lives(lives), bandwidth, by).set_index(["group", "date"])
        series = series.set_index(["group", "date"]).assign(**spread[_HAZARDS]).reset_index()
    return series


def all_lives(series: pd.DataFrame) -> pd.DataFrame:
    return series[series["group"] == ALL_LIVES].reset_index(drop=True)


def _as_dated(lives: Lives, bandwidth: float, by: Sequence[str] | None) -> pd.DataFrame:
    spells = lives.spells
    if spells.empty:
        raise NotApplicable("No life was observed for a day or more.")
    available = [name for name in ("gender", *lives.factors) if name in spells]
    factors = available if by is None else [by] if isinstance(by, str) else by
    days = np.arange(to_days(spells["entry_date"]).min(), day_number(lives.extract_date) + 1)

    frames = [_of_group(ALL_LIVES, spells, days, bandwidth)]
    for factor in factors:
        if factor not in available:
            raise SettingsError(f"The lives have no factor '{factor}'. {suggest(factor, available)}")
        levels = periods(lives, by=[factor]).groupby(factor)
        frames += [_of_group(f"{factor}={level}", own, days, bandwidth) for level, own in levels]
    return pd.concat(frames, ignore_index=True)


def _of_group(group: str, spells: pd.DataFrame, days: Ints, bandwidth: float) -> pd.DataFrame:
    entry, exit_ = to_days(spells["entry_date"]), to_days(spells["exit_date"])
    series = daily_series(entry, exit_, spells["died"].to_numpy(), days, bandwidth).assign(average_age=np.nan)
    if "date_of_birth" in spells:
        total_birth = total_at_risk(entry, exit_, days, decimal_years(to_days(spells["date_of_birth"])))
        series["average_age"] = decimal_years(days) - total_birth / series["in_force"].replace(0, np.nan)
    series.insert(0, "group", group)
    return series


def daily_series(entry: Ints, exit_: Ints, died: Flags, days: Ints, bandwidth: float) -> pd.DataFrame:
    """Return the series for spells that all lie within `days`, a run of consecutive days."""
    if bandwidth < LEAST_BANDWIDTH:
        raise SettingsError(f"The bandwidth is in years and must be at least {LEAST_BANDWIDTH}.")
    in_force = total_at_risk(entry, exit_, days).astype(np.int64)
    deaths = np.bincount(exit_[died] - days[0], minlength=len(days))
    per_life = np.divide(1.0, in_force, out=np.zeros(len(days)), where=in_force > 0)
    window = _Window(days, bandwidth)

    # Dividing by the time for which there were lives keeps the hazard right beside a gap.
    years_at_risk = window.total(window.day_length * (in_force > 0))
    defined = window.fits & (in_force > 0)
    years_at_risk[~defined] = np.nan
    increase = window.total(deaths * per_life)
    variance = window.total(deaths * per_life**2, power=2)
    low, high = _band(increase, variance, per_life)
    return pd.DataFrame(
        {
            "date": to_dates(days),
            "in_force": in_force,
            "deaths": deaths,
            "entrants": np.bincount(entry - days[0], minlength=len(days)),
            "cumulative_hazard": np.cumsum(deaths * per_life),
            "hazard": increase / years_at_risk,
            "hazard_low": low / years_at_risk,
            "hazard_high": high / years_at_risk,
        }
    )


def hazard_to_the_end(days: Ints, in_force: Floats, deaths: Floats, draws: Floats, bandwidth: float) -> pd.DataFrame:
    """Return the hazard from deaths that are partly estimated, with `draws` of the estimated part on the last days.

    In the last half bandwidth the window is cut off at the extract date, the last of `days`.
    """
    per_life, window = np.divide(1.0, in_force, out=np.zeros(len(days)), where=in_force > 0), _Window(days, bandwidth)
    per_life[-1] = 0  # no death can be dated on the extract date
    years_at_risk = window.total(window.day_length * (per_life > 0))
    years_at_risk[(np.arange(len(days)) < window.fits.argmax()) | (in_force <= 0) | (years_at_risk <= 0)] = np.nan
    increase, variance = window.total(deaths * per_life), window.total(deaths * per_life**2, power=2)
    padded = np.pad(draws, ((0, 0), (len(days) - 1 - draws.shape[1], 1))) * per_life
    low, high = _band(increase, variance + np.var([window.total(draw) for draw in padded], axis=0), per_life)
    band = {"hazard": increase, "hazard_low": low, "hazard_high": high}
    return pd.DataFrame({"date": to_dates(days)} | {name: total / years_at_risk for name, total in band.items()})


class _Window:
    """Totals over the bandwidth around each date.

    The dates at either edge count in part. Whole dates would put 37 days of deaths over a bandwidth of 36.5 days,
    and so overstate every hazard.
    """

    def __init__(self, days: Ints, bandwidth: float) -> None:
        years = decimal_years(np.arange(days[0] - 1, days[-1] + 2))
        centre, edges = years[1:-1], (years[:-1] + years[1:]) / 2
        self.day_length = np.diff(edges)
        self.fits = (centre - bandwidth / 2 >= centre[0]) & (centre + bandwidth / 2 <= centre[-1])
        opens, closes = (np.interp(centre + side * bandwidth / 2, edges, np.arange(len(edges))) for side in (-1, 1))
        self._first, self._last = opens.astype(np.int64), np.minimum(closes.astype(np.int64), len(days) - 1)
        self._first_share, self._last_share = self._first + 1 - opens, closes - self._last

    def total(self, daily: Floats, power: int = 1) -> Floats:
        running = np.cumsum(daily)
        inside = running[np.maximum(self._last - 1, self._first)] - running[self._first]
        return inside + daily[self._first] * self._first_share**power + daily[self._last] * self._last_share**power


def _band(increase: Floats, variance: Floats, per_life: Floats) -> tuple[Floats, Floats]:
    """Return the ends of the band. Where no one died, a death would have added `per_life`."""
    per_death = np.divide(variance, increase, out=per_life.copy(), where=(increase > 0) & (variance > 0))
    return poisson_interval(increase, np.maximum(per_death, 1e-300))
