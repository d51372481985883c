"""A check that winters show in the deaths (Delays Appendix A, Figure 15)."""

from dataclasses import dataclass, replace
from datetime import date
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import logsumexp, ndtr

from portmort_pipeline.checks.check import Evidence, Examination, check
from portmort_pipeline.checks.studied_lives import studied
from portmort_pipeline.dates import Floats, Ints, date_of, decimal_years
from portmort_pipeline.errors import NotApplicable
from portmort_pipeline.findings import (
    PAPERS_VALUES,
    RECENT,
    Figure,
    doubt_on,
)
from portmort_pipeline.monitoring.shocks import find_shocks
from portmort_pipeline.statistics.dispersion import dispersion
from portmort_pipeline.statistics.poisson import deviance_residuals
from portmort_pipeline.statistics.significance import surprise
from portmort_pipeline.statistics.threads import single_threaded_blas
from portmort_pipeline.statistics.weekly import Weeks
from portmort_pipeline.study.daily_experience import DailyExperience
from portmort_pipeline.study.spikes import find_spikes
from portmort_pipeline.thresholds import RARE

_IN_TIME = RECENT | PAPERS_VALUES | {Figure.HAZARD, Figure.MODELS, Figure.IMPROVEMENTS}
_WEEKS_EXAMINED = (52, 65, 78, 104)
_FLAT = 0.4  # of the usual amplitude: a mild winter keeps more
_LEAST_USUAL_AMPLITUDE = 0.05  # as in the subtropics
_WINTER_TO_WINTER = 0.22  # the standard deviation of a spell's amplitude over the usual one: winters are mild or hard
_ODDS_ON_A_FLAT_SPELL = 10  # sound data reach this less than once in a hundred
_REMEDY = "Dates of death may be wrong or invented. Ask how they were recorded, and consider a later 'start'."


@dataclass(frozen=True)
class _Season:
    """The weeks outside any shock, and the normal pattern over the whole history."""

    opens: Ints
    deaths: Floats
    fitted: Floats
    wave: Floats  # the cosine, from -1 to 1
    fitted_amplitude: float
    dispersion: float

    @classmethod
    def of(cls, daily: DailyExperience) -> "_Season":
        expected = daily.standard * daily.deaths.sum() / daily.standard.sum()
        weeks = Weeks.pooled(decimal_years(daily.days), daily.deaths, expected)
        with single_threaded_blas():
            pattern = find_shocks(weeks, np.ones(len(weeks.years), dtype=bool))[0]
        ordinary, (amplitude, peak) = pattern.ordinary, pattern.season
        years, deaths = weeks.years[ordinary], weeks.deaths[ordinary]
        fitted = weeks.expected[ordinary] * pattern.level(years)
        # Less what chance alone might add, so that sound data lose no power.
        excess = dispersion(deviance_residuals(deaths, fitted), len(pattern.coefficients)) - 0.2
        wave = np.cos(2 * np.pi * (years - peak))
        return cls(daily.days[weeks.opens[ordinary]], deaths, fitted, wave, amplitude, max(1, excess))

    def score_and_information(self, part: slice) -> tuple[float, float]:
        """For the amplitude in these weeks, with their level left free."""
        fitted = self.fitted[part]
        centred = self.wave[part] - fitted @ self.wave[part] / fitted.sum()
        return float((self.deaths[part] - fitted) @ centred), max(float(fitted @ centred**2), 1e-9)

    def amplitude(self, score: float, information: float) -> float:
        """One Newton step from the fitted amplitude, which also undoes the shrinkage from its prior."""
        return self.fitted_amplitude + score / information


@check(
    "ExpectSeasonsThroughout",
    asset="nelson_aalen_series",
    observes="the amplitude of the season",
    meaning="The seasons do not show throughout, so dates of death may be wrong.",
)
def missing_seasonality(
    lives: pd.DataFrame, extract_date: date | None = None, study: dict[str, Any] | None = None
) -> Examination:
    """Winters are heavier than summers throughout.

    A spike's deaths were taken from the months around it, so periods near one are passed over.
    """
    whole, found = studied(lives, extract_date, study)
    daily = DailyExperience.of(whole)
    days = find_spikes(daily.days, daily.deaths, daily.in_force)
    is_spike = (days["surprise"] > RARE).to_numpy()
    spikes, daily = daily.days[is_spike], replace(daily, deaths=np.where(is_spike, days["expected"], daily.deaths))
    daily = found.complete_part(DailyExperience.of(found.dating.spread_lives(whole)) if found.dating.days else daily)
    if len(daily.days) < 2 * 365 or daily.deaths.sum() < 200:
        raise NotApplicable("there are too few deaths or years to show a season")
    season = _Season.of(daily)
    return season.amplitude(*season.score_and_information(slice(None))), [
        _throughout(season),
        _in_a_spell(season, spikes),
    ]


def _throughout(season: _Season) -> Evidence:
    score, information = season.score_and_information(slice(None))
    amplitude = season.amplitude(score, information)
    z = (_LEAST_USUAL_AMPLITUDE - amplitude) * np.sqrt(information / season.dispersion)
    flatness = surprise([ndtr(-z) if amplitude < _FLAT * _LEAST_USUAL_AMPLITUDE else 1])
    swing = f"Mortality swings by {amplitude:.0%} with the seasons"
    finding = f"{swing}, where 10% to 20% is usual outside the tropics"
    return Evidence(flatness.tolist(), RARE, [finding], _REMEDY, f"{swing}.", doubt=doubt_on(_IN_TIME))


def _in_a_spell(season: _Season, spikes: Ints) -> Evidence:
    """The likelihood ratio for a spell with no season against one with mild winters, averaged over the spells."""
    spells, count = [(-np.inf, "")], len(season.deaths)
    whole_score, information = season.score_and_information(slice(None))
    for length in [length for length in _WEEKS_EXAMINED if 2 * length <= count]:
        for first in range(0, count - length + 1, 4):
            part = slice(first, first + length)
            opens, closes = season.opens[first], season.opens[part][-1] + 6
            score, inside = season.score_and_information(part)
            outside = max(information - inside, 1e-9)
            own, usual = season.amplitude(score, inside), season.amplitude(whole_score - score, outside)
            variance_if_flat = season.dispersion / inside
            variance_if_mild = variance_if_flat + season.dispersion / outside + (_WINTER_TO_WINTER * usual) ** 2
            gain = (
                (usual - own) ** 2 / variance_if_mild
                - own**2 / variance_if_flat
                + np.log(variance_if_mild / variance_if_flat)
            ) / 2
            suspect = own < _FLAT * usual and not ((opens - 365 < spikes) & (spikes < closes + 365)).any()
            told = f"the seasonal swing is {max(own, 0):.0%}, against {usual:.0%} at other times"
            spells.append((gain if suspect else -np.inf, f"From {date_of(opens)} to {date_of(closes)} {told}"))
    odds = np.exp(min(logsumexp([gain for gain, _ in spells]), 100)) / len(spells)
    return Evidence(
        [odds], _ODDS_ON_A_FLAT_SPELL, [max(spells)[1]], _REMEDY, "No year or two lacks it.", doubt=doubt_on(_IN_TIME)
    )
