"""Checks that no period lacks deaths or their season (Delays Appendix A, Figures 14 and 15)."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtr, xlogy

from portmort_pipeline.checks.evidence import RARE, Check, Evidence, about, chance_of_so_many, not_tested, surprise
from portmort_pipeline.dates import Floats, Ints, date_of, decimal_years, to_dates, to_days
from portmort_pipeline.extracts.deduplication import Lives
from portmort_pipeline.models.shocks import find_shocks
from portmort_pipeline.models.time_spline import spline_basis
from portmort_pipeline.models.time_terms import season_columns
from portmort_pipeline.models.weekly import Weeks, poisson_regression

MISSING_EARLY_DEATHS = Check("missing_early_deaths", "Mortality does not step up after an early period.")
MISSING_SEASONALITY = Check("missing_seasonality", "Winters are heavier than summers throughout.")

_YEARLY_RISE_WITH_AGE = 0.1
_UNSETTLED_DAYS = 270
_MONTHS_COMPARED, _LEAST_MONTHS, _MONTHS_OF_A_SHOCK = 36, 9, 4
_LOWEST_NATURAL_RATIO, _HIGHEST_FAULTY_RATIO = 0.85, 0.7  # of early mortality to later
_WEEKS_EXAMINED = (52, 65, 78, 104)
_FLAT = 0.4  # of the usual amplitude: a mild winter keeps more
_LEAST_USUAL_AMPLITUDE = 0.09  # among pensioners
_Z_OF_A_FLAT_SPELL = 3.0


@dataclass(frozen=True)
class DailyExperience:
    days: Ints
    deaths: Floats
    standard: Floats  # the deaths to expect, up to a factor, from the numbers in force and their ages

    @classmethod
    def of(cls, lives: Lives, series: pd.DataFrame, deaths: Floats) -> "DailyExperience":
        """It stops short of the extract date, where deaths are missing only because they are reported late."""
        days, spells = to_days(series["date"]), lives.spells
        standard = series["in_force"].to_numpy(float)
        if "date_of_birth" in spells:
            years, birth = decimal_years(days), decimal_years(to_days(spells["date_of_birth"]))
            # Capped, or a few impossibly old lives would outweigh the rest.
            weight = np.exp(
                _YEARLY_RISE_WITH_AGE
                * (years[-1] - np.maximum(birth, decimal_years(to_days(spells["exit_date"])) - 105) - 100)
            )
            joins, leaves = (
                np.bincount(to_days(spells[name]) - days[0] + 1, weight, len(days) + 1)
                for name in ("entry_date", "exit_date")
            )
            standard = (
                np.cumsum(joins - leaves)[:-1].clip(0)
                * np.exp(_YEARLY_RISE_WITH_AGE * (years - years[-1]))
                * (standard > 0)
            )
        kept = slice(0, max(len(days) - _UNSETTLED_DAYS, 1))
        return cls(days[kept], deaths[kept], standard[kept] * deaths[kept].sum() / max(standard[kept].sum(), 1e-300))

    def since(self, day: int) -> "DailyExperience":
        kept = self.days >= day
        return DailyExperience(self.days[kept], self.deaths[kept], self.standard[kept])


def check_completeness(daily: DailyExperience) -> list[Evidence]:
    early, usable_from = _missing_early_deaths(daily)
    return [early, *_missing_seasonality(daily.since(usable_from))]


def _missing_early_deaths(daily: DailyExperience) -> tuple[Evidence, int]:
    """Find the likeliest step up, test it, and look again after it: a portfolio may have had several systems."""
    months = to_dates(daily.days).astype("datetime64[M]")
    opens = np.flatnonzero(np.append(True, months[1:] != months[:-1]))
    deaths, standard = (np.add.reduceat(each, opens) for each in (daily.deaths, daily.standard))
    first, score = 0, 0.0
    while (step := _step_up(deaths[first:], standard[first:])) and step[1] > RARE:
        first, score = first + step[0], max(score, step[1])
    usable_from, later = int(daily.days[opens[first]]), slice(first, first + _MONTHS_COMPARED)
    expected = standard[:first].sum() * deaths[later].sum() / max(standard[later].sum(), 1e-300)
    start = date_of(usable_from)
    finding = f"The data are usable from {start}: before then there are {deaths[:first].sum():,.0f} deaths, where {about(expected)}"
    remedy = f"Those who died early may have been purged. Ask for them, or make sure that 'start' is {start} or later."
    return Evidence(
        MISSING_EARLY_DEATHS, [score], RARE, [finding], remedy, MISSING_EARLY_DEATHS.description
    ), usable_from


def _step_up(deaths: Floats, standard: Floats) -> tuple[int, float] | None:
    """The month, and the surprise. The heaviest months after it are left out, so that a shock is no step."""
    splits = np.arange(3, len(deaths) - _LEAST_MONTHS + 1)
    if not len(splits):
        return None
    before, after = (np.array([np.cumsum(each)[splits - 1] for each in (deaths, standard)]), np.zeros((2, len(splits))))
    ratio = deaths / np.maximum(standard, 1e-300)
    for place, split in enumerate(splits):
        later = split + np.argsort(ratio[split : split + _MONTHS_COMPARED])[:-_MONTHS_OF_A_SHOCK]
        after[:, place] = deaths[later].sum(), standard[later].sum()
    share = after[1] / np.maximum(after[1] + _LOWEST_NATURAL_RATIO * before[1], 1e-300)
    faulty = before[0] * after[1] < _HIGHEST_FAULTY_RATIO * after[0] * before[1]
    score = np.where(faulty, surprise(chance_of_so_many(after[0], after[0] + before[0], share), len(splits) // 6), 0)
    if not (score > RARE).any():
        return None
    # The date is where two levels fit best, among the dates that pass the test.
    rest = np.array([deaths.sum(), standard.sum()])[:, None] - before
    fit = sum(xlogy(part[0], part[0] / np.maximum(part[1], 1e-300)) for part in (before, rest))
    best = int(np.argmax(np.where(score > RARE, fit, -np.inf)))
    return int(splits[best]), float(score.max())


def _missing_seasonality(daily: DailyExperience) -> list[Evidence]:
    """The season in each spell of a year or two, against that in the rest; and the whole against any pensioners'."""
    if len(daily.days) < 2 * 365 or daily.deaths.sum() < 200:
        return not_tested(MISSING_SEASONALITY, "there are too few deaths or years to show a season")
    weeks = Weeks.pooled(decimal_years(daily.days), daily.deaths, daily.standard)
    ordinary = find_shocks(weeks, np.ones(len(weeks.years), dtype=bool)).ordinary
    years, deaths = weeks.years[ordinary], weeks.deaths[ordinary]
    knots = np.linspace(years[0], years[-1] + 1e-6, int(np.ptp(years) // 4) + 2)
    level = spline_basis(np.r_[knots[0], knots, knots[-1]], 1, years).toarray()
    fit = poisson_regression(np.column_stack([level, season_columns(years)]), deaths, weeks.expected[ordinary])
    amplitude = float(np.hypot(*fit.coefficients[-2:]))
    wave = season_columns(years) @ fit.coefficients[-2:] / max(amplitude, 1e-12)
    scatter = max(float(np.sum((deaths - fit.fitted) ** 2 / np.maximum(fit.fitted, 0.2)) / len(deaths)) - 0.2, 1)
    information = fit.fitted @ wave**2

    z = (
        (_LEAST_USUAL_AMPLITUDE - amplitude)
        * np.sqrt(information / scatter)
        * (amplitude < _FLAT * _LEAST_USUAL_AMPLITUDE)
    )
    swing = f"Mortality swings by only {amplitude:.0%} with the seasons, where 10% to 20% is usual among pensioners"
    remedy = "Dates of death may be wrong or invented. Ask how they were recorded, and consider a later 'start'."
    whole = Evidence(
        MISSING_SEASONALITY,
        surprise([ndtr(-z)]).tolist(),
        RARE,
        [swing],
        remedy,
        f"Mortality swings by {amplitude:.0%} with the seasons.",
    )

    spells = [(0.0, "")]
    opens, closes = daily.days[0] + weeks.opens[ordinary], daily.days[0] + weeks.closes[ordinary]
    for length in _WEEKS_EXAMINED:
        for first in range(0, (len(years) - length + 1) * (len(years) >= 2 * length), 4):
            part = slice(first, first + length)
            fitted = fit.fitted[part] * deaths[part].sum() / fit.fitted[part].sum()
            centred = wave[part] - fit.fitted[part] @ wave[part] / fit.fitted[part].sum()
            inside, score = max(fitted @ centred**2, 1e-9), (deaths[part] - fitted) @ centred
            outside = max(information - inside, 1e-9)
            own, usual = amplitude + score / inside, amplitude - score / outside
            if own < _FLAT * usual:
                period = f"From {date_of(opens[first])} to {date_of(closes[part][-1])}"
                told = f"{period} mortality swings by {max(own, 0):.0%} with the seasons, against {usual:.0%} at other times"
                spells.append((float((usual - own) / np.sqrt(scatter * (1 / inside + 1 / outside))), told))
    z, told = max(spells)
    # Longer histories offer more spells, and so more chances of a false alarm.
    limit = np.sqrt(_Z_OF_A_FLAT_SPELL**2 + 2 * np.log(max(np.ptp(years) / 5, 1)))
    return [whole, Evidence(MISSING_SEASONALITY, [z], float(limit), [told], remedy, "No year or two lacks that swing.")]
