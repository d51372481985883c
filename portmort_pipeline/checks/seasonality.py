"""A check that winters show in the deaths (Delays Appendix A, Figure 15)."""

import numpy as np
from scipy.special import ndtr

from portmort_pipeline.checks.daily_experience import DailyExperience
from portmort_pipeline.checks.evidence import RARE, Check, Evidence, not_tested, surprise
from portmort_pipeline.dates import date_of, decimal_years
from portmort_pipeline.models.shocks import find_shocks
from portmort_pipeline.models.time_spline import spline_basis
from portmort_pipeline.models.time_terms import season_columns
from portmort_pipeline.models.weekly import Weeks, poisson_regression

MISSING_SEASONALITY = Check("missing_seasonality", "Winters are heavier than summers throughout.")

_WEEKS_EXAMINED = (52, 65, 78, 104)
_FLAT = 0.4  # of the usual amplitude: a mild winter keeps more
_LEAST_USUAL_AMPLITUDE = 0.09  # among pensioners
_Z_OF_A_FLAT_SPELL = 3.0


def missing_seasonality(daily: DailyExperience) -> list[Evidence]:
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
                told = f"{period} the seasonal swing is {max(own, 0):.0%}, against {usual:.0%} at other times"
                spells.append((float((usual - own) / np.sqrt(scatter * (1 / inside + 1 / outside))), told))
    z, told = max(spells)
    # Longer histories offer more spells, and so more chances of a false alarm.
    limit = np.sqrt(_Z_OF_A_FLAT_SPELL**2 + 2 * np.log(max(np.ptp(years) / 5, 1)))
    return [whole, Evidence(MISSING_SEASONALITY, [z], float(limit), [told], remedy, "No year or two lacks that swing.")]
