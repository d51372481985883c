"""Kaplan-Meier survival by age, for each gender and size of pension, beside that on the basis."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from portmort_pipeline.basis.bases import PERIOD, ValuationBasis
from portmort_pipeline.basis.tables.choice import EVERYONE
from portmort_pipeline.dates import DAYS_IN_YEAR, Floats, Ints, to_dates
from portmort_pipeline.models.cells import size_bands
from portmort_pipeline.models.experience import Experience
from portmort_pipeline.statistics.inference import Z_95
from portmort_pipeline.study.completeness import total_at_risk

_AGE_DAYS = np.rint(np.arange(121) * DAYS_IN_YEAR).astype(np.int64)
_SIZES = 3
_FEWEST_AT_RISK, _ENOUGH_AT_THE_START = 10, 50  # one early death among a few lives would pull down the whole curve
_MOST_SEARCHED, _MOST_AVERAGED = 20_000, 60  # spells, for the basis's mean hazard at one age


def survival_by_age(experience: Experience, basis: ValuationBasis, has_amounts: bool) -> pd.DataFrame:
    """The curves start together, at the first age where each has enough lives. A life counts only once observed."""
    assert experience.birth_day is not None
    entry, exit_ = (
        (days - experience.birth_day).clip(0, _AGE_DAYS[-1]) for days in (experience.entry, experience.exit)
    )
    days, groups = np.arange(_AGE_DAYS[-1] + 1), dict(_groups(experience, has_amounts))
    at_risk = {key: total_at_risk(entry[own], exit_[own], days) for key, own in groups.items()}
    by_age = {key: each[_AGE_DAYS] for key, each in at_risk.items() if each[_AGE_DAYS].max() >= 2 * _FEWEST_AT_RISK}
    first = max((np.argmax(each >= min(each.max() / 2, _ENOUGH_AT_THE_START)) for each in by_age.values()), default=0)
    frames = []
    for key, lives in by_age.items():
        ages = first + np.flatnonzero(np.minimum.accumulate(lives[first:]) >= _FEWEST_AT_RISK)
        if len(ages) < 2:
            continue
        own, risk = groups[key], np.maximum(at_risk[key], 1)
        deaths = np.bincount(exit_[own][experience.died[own]], minlength=len(days)) * (days > _AGE_DAYS[first])
        survival = np.cumprod(1 - deaths / risk)[_AGE_DAYS[ages]]
        greenwood = np.cumsum(deaths / risk / np.maximum(risk - deaths, 1))[_AGE_DAYS[ages]]
        low, high = (np.minimum(survival * np.exp(z * np.sqrt(greenwood)), 1) for z in (-Z_95, Z_95))
        on_basis = np.exp(-np.r_[0, np.cumsum(_mean_hazards(experience, own, basis, ages[:-1]))])
        columns = {"age": ages, "lives": lives[ages], "survival": survival, "low": low, "high": high}
        frames.append(pd.DataFrame({"gender": key[0], "amount_band": key[1], **columns, "on_basis": on_basis}))
    return pd.concat(frames, ignore_index=True) if frames else pd.DataFrame()


def _groups(experience: Experience, has_amounts: bool) -> Iterator[tuple[tuple[str, str], Ints]]:
    """Yield the spells of each gender, and of each third of them by pension."""
    gender = experience.factors.get("gender")
    levels = gender.present() if gender else {EVERYONE: 0}
    for level, code in levels.items():
        own = np.flatnonzero(gender.codes == code) if gender else np.arange(len(experience.died))
        yield (level, EVERYONE), own
        if has_amounts and experience.amount is not None and np.isfinite(experience.amount[own]).any():
            bands = size_bands(experience.amount[own], _SIZES)
            for number, label in enumerate(bands.labels[:-1] if len(bands.labels) > 2 else ()):
                yield (level, label), own[bands.first == number]


def _mean_hazards(experience: Experience, spells: Ints, basis: ValuationBasis, ages: Ints) -> Floats:
    """Return the basis's hazard today in the middle of each year of age, for those who were observed in that year."""
    assert experience.birth_day is not None
    spells = spells[:: len(spells) // _MOST_SEARCHED + 1]
    entry, exit_ = (days[spells] - experience.birth_day[spells] for days in (experience.entry, experience.exit))
    distances = np.maximum(entry - _AGE_DAYS[ages + 1, None], _AGE_DAYS[ages, None] - exit_).clip(0)
    nearest = [spells[each == each.min()] for each in distances]
    chosen = [each[:: len(each) // _MOST_AVERAGED + 1] for each in nearest]
    own, places = np.concatenate(chosen), np.repeat(np.arange(len(ages)), [len(each) for each in chosen])
    birth = basis.day - _AGE_DAYS[ages[places]] - 183
    commenced = pd.Series(to_dates(experience.commenced[own] - experience.birth_day[own] + birth))
    rows = pd.DataFrame({name: np.array(each.levels)[each.codes[own]] for name, each in experience.factors.items()})
    rows = rows.assign(date_of_birth=to_dates(birth), commencement_date=commenced.where(experience.is_new[own]))
    if experience.amount is not None:
        rows["amount"] = np.where(experience.amount[own] > 0, experience.amount[own], np.nan)
    today = replace(basis.estimate, projection=PERIOD)
    return np.bincount(places, today.hazards(today.points(rows)).present()) / np.bincount(places)
