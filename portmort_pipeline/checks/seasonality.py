"""A check that winters show in the deaths (Delays Appendix A, Figure 15)."""

from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp, ndtr

from portmort_pipeline.cautions import RECENT, VALUES, Figure
from portmort_pipeline.checks.evidence import Check, Evidence, not_tested
from portmort_pipeline.dates import Floats, Ints, date_of, decimal_years
from portmort_pipeline.models.terms.calendar import season_columns
from portmort_pipeline.models.terms.time_spline import spline_basis
from portmort_pipeline.monitoring.shocks import find_shocks
from portmort_pipeline.statistics.significance import RARE, surprise
from portmort_pipeline.statistics.weekly import Weeks, poisson_regression
from portmort_pipeline.study.daily_experience import DailyExperience

MISSING_SEASONALITY = Check(
    "missing_seasonality",
    "Winters are heavier than summers throughout.",
    RECENT | {Figure.HAZARD, Figure.MODELS, Figure.IMPROVEMENTS} | VALUES,
    "The seasons do not show throughout, so dates of death may be wrong.",
)

_WEEKS_EXAMINED = (52, 65, 78, 104)
_FLAT = 0.4  # of the usual amplitude: a mild winter keeps more
_LEAST_USUAL_AMPLITUDE = 0.05  # as in the subtropics
_WINTER_TO_WINTER = 0.22  # the standard deviation of a spell's amplitude over the usual one: winters are mild or hard
_ODDS_ON_A_FLAT_SPELL = 10  # sound data reach this less than once in a hundred
_REMEDY = "Dates of death may be wrong or invented. Ask how they were recorded, and consider a later 'start'."


@dataclass(frozen=True)
class _Season:
    """Fitted to the weeks outside any shock, beside a slowly changing level."""

    opens: Ints
    deaths: Floats
    fitted: Floats
    wave: Floats  # the cosine, from -1 to 1
    amplitude: float
    scatter: float

    @classmethod
    def of(cls, daily: DailyExperience) -> "_Season":
        weeks = Weeks.pooled(
            decimal_years(daily.days), daily.deaths, daily.standard * daily.deaths.sum() / daily.standard.sum()
        )
        ordinary = find_shocks(weeks, np.ones(len(weeks.years), dtype=bool)).ordinary
        years, deaths = weeks.years[ordinary], weeks.deaths[ordinary]
        knots = np.linspace(years[0], years[-1] + 1e-6, int(np.ptp(years) // 4) + 2)
        level = spline_basis(np.r_[knots[0], knots, knots[-1]], 1, years).toarray()
        fit = poisson_regression(np.column_stack([level, season_columns(years)]), deaths, weeks.expected[ordinary])
        amplitude = float(np.hypot(*fit.coefficients[-2:]))
        wave = season_columns(years) @ fit.coefficients[-2:] / max(amplitude, 1e-12)
        # Less what chance alone might add, so that sound data lose no power.
        scatter = float(np.mean((deaths - fit.fitted) ** 2 / np.maximum(fit.fitted, 0.2))) - 0.2
        return cls(daily.days[weeks.opens[ordinary]], deaths, fit.fitted, wave, amplitude, max(scatter, 1))

    @property
    def information(self) -> float:
        return float(self.fitted @ self.wave**2)


def missing_seasonality(daily: DailyExperience, spikes: Ints) -> list[Evidence]:
    """A spike's deaths were taken from the months around it, so spells near the days of `spikes` are passed over."""
    if len(daily.days) < 2 * 365 or daily.deaths.sum() < 200:
        return not_tested(MISSING_SEASONALITY, "there are too few deaths or years to show a season")
    season = _Season.of(daily)
    return [_throughout(season), _in_a_spell(season, spikes)]


def _throughout(season: _Season) -> Evidence:
    z = (_LEAST_USUAL_AMPLITUDE - season.amplitude) * np.sqrt(season.information / season.scatter)
    score = surprise([ndtr(-z) if season.amplitude < _FLAT * _LEAST_USUAL_AMPLITUDE else 1])
    swing = f"Mortality swings by {season.amplitude:.0%} with the seasons"
    finding = f"{swing}, where 10% to 20% is usual outside the tropics"
    return Evidence(MISSING_SEASONALITY, score.tolist(), RARE, [finding], _REMEDY, f"{swing}.")


def _in_a_spell(season: _Season, spikes: Ints) -> Evidence:
    """The likelihood ratio for a spell with no season against one with mild winters, averaged over the spells."""
    spells, count = [(-np.inf, "")], len(season.deaths)
    for length in [length for length in _WEEKS_EXAMINED if 2 * length <= count]:
        for first in range(0, count - length + 1, 4):
            part = slice(first, first + length)
            opens, closes, fitted = season.opens[first], season.opens[part][-1] + 6, season.fitted[part]
            centred = season.wave[part] - fitted @ season.wave[part] / fitted.sum()
            inside, score = max(fitted @ centred**2, 1e-9), (season.deaths[part] - fitted) @ centred
            outside = max(season.information - inside, 1e-9)
            own, usual = season.amplitude + score / inside, season.amplitude - score / outside
            if_flat = season.scatter / inside
            if_mild = if_flat + season.scatter / outside + (_WINTER_TO_WINTER * usual) ** 2
            gain = ((usual - own) ** 2 / if_mild - own**2 / if_flat + np.log(if_mild / if_flat)) / 2
            suspect = own < _FLAT * usual and not ((opens - 365 < spikes) & (spikes < closes + 365)).any()
            told = f"the seasonal swing is {max(own, 0):.0%}, against {usual:.0%} at other times"
            spells.append((gain if suspect else -np.inf, f"From {date_of(opens)} to {date_of(closes)} {told}"))
    odds = np.exp(min(logsumexp([gain for gain, _ in spells]), 100)) / len(spells)
    return Evidence(
        MISSING_SEASONALITY, [odds], _ODDS_ON_A_FLAT_SPELL, [max(spells)[1]], _REMEDY, "No year or two lacks it."
    )
