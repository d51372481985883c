"""Checks on dates of birth and genders."""

import numpy as np
import pandas as pd
from scipy.special import ndtr

from portmort_pipeline.checks.check import Evidence, Examination, about, check
from portmort_pipeline.dates import DAYS_IN_YEAR, date_of, decimal_years, to_dates, to_days
from portmort_pipeline.errors import NotApplicable
from portmort_pipeline.extracts.columns.date_forms import MID_MONTH
from portmort_pipeline.findings import (
    FITTED,
    doubt_in_mortality,
)
from portmort_pipeline.models.summaries.age_comparison import years_lived
from portmort_pipeline.statistics.significance import chance_of_so_many, surprise
from portmort_pipeline.study.heaping import day_of_month
from portmort_pipeline.thresholds import RARE

_LEAST_LIVES, _LEAST_SHARE = 10, 0.001  # so that no date told can be one person's
_DAYS_AROUND = 60
_YEAR_OF_AGE = 0.1  # what it adds to mortality. A made-up day misses by part of that, and a made-up date by anything
_LARGEST_USEFUL_ERROR = 0.2  # in the log of the ratio: with more, even swapped genders would not show
_HIGHEST_USUAL_RATIO, _LOWEST_ODD_RATIO = 0.77, 0.92  # of women's mortality to men's


@check(
    "ExpectNoHeapedBirthDates",
    asset="deduplicated_lives",
    observes="the lives in the largest heap",
    meaning="Some dates of birth seem to be made up.",
)
def heaped_birth_dates(lives: pd.DataFrame) -> Examination:
    """Dates of birth do not heap on a placeholder or a day of the year."""
    if "date_of_birth" not in lives or lives.empty:
        raise NotApplicable("there are no dates of birth")
    if lives["life_id"].nunique() < 2 * _LEAST_LIVES:
        raise NotApplicable("there are too few lives")
    births = to_days(lives["date_of_birth"][~lives["life_id"].duplicated()])
    if (day_of_month(births) == MID_MONTH).all():
        raise NotApplicable("births are known only to the month")
    counts, count = np.bincount(births - births.min()), len(births)
    calendar = pd.DatetimeIndex(to_dates(births.min() + np.arange(len(counts))))
    nearby = np.convolve(counts, np.ones(2 * _DAYS_AROUND + 1))[_DAYS_AROUND:-_DAYS_AROUND]
    by_year_day = np.bincount(calendar.month * 32 + calendar.day, counts)
    by_month_day = np.bincount(calendar.day, counts)

    found: list[tuple[float, str, float]] = []
    at_stake = 0.0
    families = (
        (
            by_year_day,
            count,
            1 / DAYS_IN_YEAR,
            2,
            _YEAR_OF_AGE / 2,
            lambda day: f"on {pd.Timestamp(2000, day // 32, day % 32):%d %B}".replace(" 0", " "),
        ),
        (by_month_day, count, 12 / DAYS_IN_YEAR, 1.5, _YEAR_OF_AGE / 24, lambda day: f"on day {day} of a month"),
        (counts, nearby, 1 / (2 * _DAYS_AROUND + 1), 8, 1, lambda day: f"on {date_of(births.min() + day)}"),
    )
    for heaps, among, share, least, error, when in families:
        expected = (among - heaps) * share / (1 - share)
        scores = surprise(chance_of_so_many(heaps, among, share), len(heaps) * len(families))
        material = (heaps > least * expected) & (heaps - expected >= max(_LEAST_LIVES, _LEAST_SHARE * count))
        tallest = sorted(np.flatnonzero(material), key=lambda day: -heaps[day])[:3]
        at_stake += error * (heaps - expected)[material & (scores > RARE)].sum() / count
        found += [
            (scores[day], f"{heaps[day]:,.0f} lives were born {when(day)}, where {about(expected[day])}", heaps[day])
            for day in tallest
        ]
    remedy = "These are probably unknown dates, so ages are wrong and strangers may be merged. Ask for the true dates."
    surprises, findings = [each[0] for each in found], [each[1] for each in found]
    return max((each[2] for each in found), default=0), [
        Evidence(surprises, RARE, findings, remedy, doubt=doubt_in_mortality(at_stake, FITTED))
    ]


@check(
    "ExpectWomenToOutliveMen",
    asset="deduplicated_lives",
    observes="women's mortality over men's, age for age",
    meaning="Genders may be swapped or wrong.",
)
def gender_gap(lives: pd.DataFrame) -> Examination:
    """Women outlive men.

    The Mantel-Haenszel ratio of women's mortality to men's, age for age.
    """
    if not {"gender", "date_of_birth"} <= set(lives) or lives["gender"].nunique() < 2:
        raise NotApplicable("it needs dates of birth, and both genders")
    birth = decimal_years(to_days(lives["date_of_birth"]))
    entry, exit_ = (decimal_years(to_days(lives[name])) - birth for name in ("entry_date", "exit_date"))
    edges, died = np.arange(0, exit_.max() + 2, 2), lives["died"].to_numpy()
    (women, women_died), (men, men_died) = (
        (years_lived(entry[rows], exit_[rows], edges), np.histogram(exit_[rows & died], edges)[0])
        for rows in ((lives["gender"] == gender).to_numpy() for gender in "FM")
    )
    total = np.maximum(women + men, 1e-9)
    above, below = women_died @ (men / total), men_died @ (women / total)
    if min(above, below) < 1:
        raise NotApplicable("there are too few deaths")
    ratio, error = above / below, np.sqrt((women_died + men_died) @ (women * men / total**2) / (above * below))
    score = surprise([ndtr(np.log(_HIGHEST_USUAL_RATIO / ratio) / error) if ratio > _LOWEST_ODD_RATIO else 1])
    if score[0] <= RARE and error > _LARGEST_USEFUL_ERROR:
        raise NotApplicable("there are too few deaths")
    doubt = doubt_in_mortality(abs(np.log(ratio / _HIGHEST_USUAL_RATIO)), FITTED)  # that of each gender
    told = f"Women's mortality is {ratio:.0%} of men's at the same age"
    remedy = "Genders may be swapped or wrong. Check 'genders', and whether spouses carry the member's details."
    return ratio, [
        Evidence(score.tolist(), RARE, [f"{told}, where 60% to 80% is usual"], remedy, f"{told}.", doubt=doubt)
    ]
