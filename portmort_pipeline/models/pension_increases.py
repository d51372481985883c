"""Pensions that rise for the living and stay as they were for the dead, who then look poorer than they were."""

from dataclasses import replace
from datetime import date
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import softmax

from portmort_pipeline.dates import DAYS_IN_YEAR, Floats, day_number, decimal_years, to_dates, to_days
from portmort_pipeline.errors import NotApplicable
from portmort_pipeline.extracts.lives.spells import Lives, Revaluation
from portmort_pipeline.models.experience import Experience
from portmort_pipeline.models.sample import Sample
from portmort_pipeline.models.window import Window
from portmort_pipeline.study.period import Study

TOLERABLE_RATE = 0.005  # which moves A/E by amounts by about 1%
_LEAST_POLICIES = 5
_HIGHEST_STEADY_RATE = 0.07
_LEAST_DEATHS = 50
# The prior: half of all portfolios have level pensions, and the rest rise by 1% to 8% a year, most often by about 3%.
_RATES = np.linspace(0, 0.2, 201)
_LOG_PRIOR = np.log(np.r_[1, softmax(-((np.log(_RATES[1:] / 0.03) / 0.5) ** 2) / 2 - np.log(_RATES[1:]))])
_SHOWN = 0.95  # the probability of some increase at which one extract is taken to show it


class Increase(NamedTuple):
    """A yearly rate, and the range that the evidence leaves open."""

    rate: float
    low: float
    high: float


def in_todays_money(lives: Lives, study: Study, settings: Window, increases: pd.DataFrame | None = None) -> Lives:
    """Give the lives a rate of revaluation: as set, else as seen between extracts, else as this one shows."""
    if "amount" not in lives.spells:
        return lives
    if (rate := settings.revaluation_rate) is not None:
        return replace(lives, revaluation=Revaluation(rate, rate, rate))
    if increases is None or not (seen := conclusive_increase(increases)):
        return replace(lives, revaluation=_from_one_extract(lives, study, settings))
    if abs(seen.rate) <= TOLERABLE_RATE:
        return lives
    description = (
        f"Pensions that have ended are revalued at {seen.rate:.1%} a year, the increase seen between extracts."
    )
    return replace(lives, revaluation=Revaluation(*seen, _lag(increases, lives.extract_date), description))


def _from_one_extract(lives: Lives, study: Study, settings: Window) -> Revaluation:
    try:
        if (sample := Sample.of_study(lives, study, settings)).why_no_amounts:
            return Revaluation()
    except NotApplicable:
        return Revaluation()
    drift, std_error = drift_at_death(sample.experience) or (0, np.inf)
    probabilities = softmax(_LOG_PRIOR - ((_RATES - drift) / max(std_error, _RATES[1])) ** 2 / 2)
    low, high = map(float, _RATES[np.searchsorted(np.cumsum(probabilities), [0.025, 0.975])])
    if probabilities[0] < 1 - _SHOWN:
        rate = float(np.average(_RATES[1:], weights=probabilities[1:]))
        description = (
            f"Pensions that have ended are revalued at {rate:.1%} a year ({low:.1%} to {high:.1%}), the increase that "
            "the pensions of earlier deaths point to."
        )
        return Revaluation(rate, low, high, description=description)
    description = (
        f"No pension increases show yet. The ranges allow for up to {high:.1%} a year, unless revaluation_rate is set."
    )
    return Revaluation(0, low, high, description=description if high > TOLERABLE_RATE else "")


def largest_increase(days: int) -> float:
    """Return the most that the log of a pension rises in so many days. More is a different benefit."""
    return 0.25 + 0.2 * days / DAYS_IN_YEAR


def increases_between(earlier: pd.DataFrame, later: pd.DataFrame, earlier_date: date, later_date: date) -> pd.DataFrame:
    """The mean rise of the pensions in force at both extracts, and of those dead at both. It may have no row."""
    key = next((name for name in ("policy_id", "client_id") if name in earlier and name in later), None)
    if key is None or "amount" not in earlier or "amount" not in later:
        return pd.DataFrame()
    limit = largest_increase((later_date - earlier_date).days)
    codes = np.split(pd.factorize(pd.concat([earlier[key], later[key]]))[0] + 1, [len(earlier)])  # 0 for a blank

    def log_rises(*statuses: str) -> pd.Series:
        """Return the log rises by code, for the policies that had the first status then and have the second now."""
        paid = [
            each["amount"].where((each["status"] == status) & (each["amount"] > 0), 0)
            for each, status in zip((earlier, later), statuses, strict=True)
        ]
        before, after = (np.bincount(*each, len(earlier) + len(later) + 1) for each in zip(codes, paid, strict=True))
        both = np.flatnonzero((before[1:] > 0) & (after[1:] > 0)) + 1
        change = pd.Series(np.log(after[both] / before[both]), both)
        return change[change.abs() < limit]

    living, dying = log_rises("alive", "alive"), log_rises("alive", "dead")
    if len(living) < _LEAST_POLICIES:
        return pd.DataFrame()
    death_days = pd.Series(to_days(later["exit_date"])).groupby(codes[1]).max()[dying.index].to_numpy()
    rise_day = _rise_day(living.mean(), dying.to_numpy(), death_days, day_number(earlier_date), day_number(later_date))
    row = {"earlier_extract": pd.Timestamp(earlier_date), "later_extract": pd.Timestamp(later_date)}
    means = {"living": np.expm1(living.mean()), "dead": np.expm1(log_rises("dead", "dead").mean())}
    return pd.DataFrame([row | {"policies": len(living)} | means | {"rise_date": to_dates(rise_day)[()]}])


def _rise_day(living: float, dying: Floats, death_days: Floats, opens: int, closes: int) -> int:
    """The mean day of the rise. Those who died between the extracts had it if they lived to that day."""
    between = death_days >= opens
    if between.sum() < _LEAST_POLICIES or not living:
        return (opens + closes) // 2
    share_missed = np.clip(1 - dying[between].mean() / living, 0, 1)
    return int(np.quantile(np.r_[opens, death_days[between], closes], share_missed))


def _lag(increases: pd.DataFrame, extract_date: date) -> float:
    """Return half a year, less the mean time since the increases' last anniversary."""
    gains, dates = _gains(increases), increases["rise_date"]
    if not (rose := (gains > 0) & dates.notna().to_numpy()).any() or years_compared(increases) < 0.96:
        return 0
    since = (day_number(extract_date) - to_days(dates[rose])) / DAYS_IN_YEAR
    return 0.5 - float(np.average(since % 1, weights=gains[rose]))


def conclusive_increase(increases: pd.DataFrame) -> Increase | None:
    """Return the increase seen, or None until the extracts show a rise or span a whole year with none."""
    seen = increase_seen(increases) if len(increases) else None
    return seen if seen and (seen.rate > TOLERABLE_RATE or years_compared(increases) > 0.96) else None


def years_compared(increases: pd.DataFrame) -> float:
    return float(_years(increases).sum())


def increase_seen(increases: pd.DataFrame) -> Increase:
    """What the living have gained on the dead. Whole years are used if there are any, as most rises are yearly."""
    latest_first = increases.iloc[::-1]
    gains = _gains(latest_first)
    gain, years = np.cumsum(gains), np.cumsum(_years(latest_first).to_numpy())
    if len(whole := np.flatnonzero((np.abs(years - years.round()) < 0.04) & (years > 0.5))):
        return Increase(*[float(np.expm1(gain[whole[-1]] / years[whole[-1]]))] * 3)
    steady, yearly = (float(np.expm1(gain[-1] / each)) for each in (years[-1], np.ceil(years[-1])))
    in_steps = steady > _HIGHEST_STEADY_RATE or gains.min() < gains.max() / 100
    return Increase(yearly if in_steps else steady, min(yearly, steady), max(yearly, steady))


def drift_at_death(experience: Experience) -> tuple[float, float] | None:
    """Return the further rate of revaluation that would end any drift in one extract, and its standard error.

    Each death's log amount is set against the mean of those at risk at that age, gender and time. The gap is the same
    at every date unless the amounts are of different years' money.
    """
    if experience.amount is None or (experience.amounts_at_death > 0).sum() < _LEAST_DEATHS:
        return None
    experience = experience.only(experience.amount > 0)
    assert experience.amount is not None
    frozen_years = decimal_years(experience.extract_day) - decimal_years(experience.exit)
    gap, frozen = (_against_those_at_risk(experience, each) for each in (np.log(experience.amount), frozen_years))
    time = experience.at_death[1] - experience.at_death[1].mean()
    if (leverage := time @ frozen) >= 0:
        return None
    rate = -(time @ gap) / leverage
    misfit = gap + rate * frozen
    return float(rate), float(np.linalg.norm(time * (misfit - misfit.mean())) / -leverage)


def _against_those_at_risk(experience: Experience, values: np.ndarray) -> np.ndarray:
    """Each death's value less the mean of those then at risk, of its gender and five-year band of birth."""
    group = np.zeros(len(values), dtype=np.int64) if experience.birth is None else (experience.birth // 5).astype(int)
    group = 2 * (group - group.min()) + (experience.factors["gender"].codes if "gender" in experience.factors else 0)
    width = len(experience.years) + 1
    opens, closes = (group * width + days - experience.first_day for days in (experience.entry, experience.exit + 1))
    total, count = (
        np.cumsum(np.bincount(opens, each, closes.max() + 1) - np.bincount(closes, each)) for each in (values, None)
    )
    at_death = closes[experience.died] - 1
    return values[experience.died] - total[at_death] / count[at_death]


def _gains(increases: pd.DataFrame) -> Floats:
    return (np.log1p(increases["living"]) - np.log1p(increases["dead"].fillna(0))).to_numpy(float)


def _years(increases: pd.DataFrame) -> pd.Series:
    return pd.Series(to_days(increases["later_extract"]) - to_days(increases["earlier_extract"])) / DAYS_IN_YEAR
