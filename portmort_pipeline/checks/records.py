"""Checks on a file's records: those that had to be left out, and the dates of birth and genders of the rest."""

import numpy as np
import pandas as pd
from scipy.special import ndtr

from portmort_pipeline.checks.check import ERROR, Evidence, Examination, about, check
from portmort_pipeline.dates import DAYS_IN_YEAR, date_of, decimal_years, to_dates, to_days
from portmort_pipeline.errors import NotApplicable
from portmort_pipeline.extracts.audit import CARRIED, EXCLUDED, REJECTED, VALID_POLICIES
from portmort_pipeline.extracts.columns.date_forms import MID_MONTH
from portmort_pipeline.extracts.layout import READ_FROM
from portmort_pipeline.extracts.parts.joining import RAGGED
from portmort_pipeline.extracts.validation import EXACT_COPY
from portmort_pipeline.findings import EVERY_FIGURE, FITTED, doubt_in_mortality, doubt_on
from portmort_pipeline.models.summaries import years_lived
from portmort_pipeline.statistics.inference import chance_of_so_many, surprise
from portmort_pipeline.study.dating import day_of_month
from portmort_pipeline.thresholds import DEFAULT_MAX_REJECT_RATE, RARE, TOLERABLE_SHARE

_EXCEL_ROWS = (65_536, 1_048_576)

_LEAST_LIVES, _LEAST_SHARE = 10, 0.001  # so that no date told can be one person's
_DAYS_AROUND = 60
_YEAR_OF_AGE = 0.1  # what it adds to mortality. A made-up day misses by part of that, and a made-up date by anything
_LARGEST_USEFUL_ERROR = 0.2  # in the log of the ratio: with more, even swapped genders would not show
_HIGHEST_USUAL_RATIO, _LOWEST_ODD_RATIO = 0.77, 0.92  # of women's mortality to men's


@check(
    "ExpectFewRejectedRecords",
    asset="validated_policies",
    fails_when="More than `max_reject_rate` of the records are bad, which blocks the run; or deaths are rejected "
    "more often than other records, by over 1 point.",
    observes="the share of records rejected",
    meaning="Deaths were rejected more often than other records, so mortality is understated.",
    blocks="Too many of the file's records could not be used.",
)
def reject_rate(reconciliation: pd.DataFrame, max_reject_rate: float = DEFAULT_MAX_REJECT_RATE) -> Examination:
    """Few enough records are bad for the rest to be trusted.

    Exact copies do not count: dropping them loses nothing.
    """
    stages = reconciliation.set_index("stage")
    bad = stages[(stages["category"] == REJECTED) & (stages["reason"] != EXACT_COPY)]
    records, deaths = int(bad["records"].sum()), int(bad["deaths"].sum())
    in_file = stages[(stages.index == VALID_POLICIES) | (stages["category"] == CARRIED)]  # the carried are negative
    valid_records, valid_deaths = (int(in_file[count].sum()) for count in ("records", "deaths"))
    rate, death_rate = records / max(records + valid_records, 1), deaths / max(deaths + valid_deaths, 1)
    chance = chance_of_so_many(deaths, records, (deaths + valid_deaths) / max(records + valid_records, 1))

    rejected = f"{records:,} of {records + valid_records:,} records ({rate:.1%}) were rejected"
    commonest = bad.set_index("reason")["records"].nlargest(3)
    reasons = ", ".join(f"{count:,} for '{reason}'" for reason, count in commonest.items())
    copies = stages["records"][stages["reason"] == EXACT_COPY].sum()
    besides = f", besides {copies:,} exact copies" * bool(copies)
    return rate, [
        Evidence(
            scores=[rate if stages["records"][VALID_POLICIES] else 2.0],  # no limit lets through an extract of nothing
            limit=max_reject_rate,
            findings=[f"{rejected}{besides}, against a limit of {max_reject_rate:.1%}: {reasons}"],
            remedy="The rejects table gives each line. Correct the file or its settings, or raise max_reject_rate.",
            all_clear=f"{rejected}, besides {copies:,} exact copies.",
            severity=ERROR,
        ),
        Evidence(
            scores=surprise([float(chance) if death_rate - rate > TOLERABLE_SHARE else 1]).tolist(),
            limit=RARE,
            findings=[f"{deaths:,} deaths ({death_rate:.1%}) were rejected, but only {rate:.1%} of all records"],
            remedy="Mortality is understated by about the difference. Correct the lines in the rejects table.",
            all_clear=f"They hold {deaths:,} deaths ({death_rate:.1%}).",
            doubt=doubt_in_mortality(max(death_rate - rate, 0)),
        ),
    ]


@check(
    "ExpectFewDeathsInConflict",
    asset="deduplicated_lives",
    fails_when="Over 1% of deaths are on lives excluded because their policies disagree.",
    observes="the share of deaths excluded",
    meaning="Deaths were lost to conflicting policies, so mortality is understated.",
    given=lambda deduplicated_lives: {"policies_merged": bool(deduplicated_lives.merges["merges"].sum())},
)
def status_conflicts(reconciliation: pd.DataFrame, policies_merged: bool = True) -> Examination:
    """Few deaths are lost to lives whose policies disagree about the death."""
    if not policies_merged:
        raise NotApplicable("no life is known to have more than one policy")
    stages = reconciliation.set_index("stage")
    excluded = stages[stages["category"] == EXCLUDED]
    records, deaths = int(excluded["records"].sum()), int(excluded["deaths"].sum())
    share = deaths / max(int(stages["deaths"][VALID_POLICIES]), 1)
    told = f"{records:,} policies, holding {share:.1%} of the deaths, were excluded for disagreeing about a death"
    return share, [
        Evidence(
            scores=[share if deaths > 2 else 0.0],
            limit=TOLERABLE_SHARE,
            findings=[told],
            remedy="Mortality is understated. Ask the administrator to record each death on all of a life's policies.",
            all_clear=f"{told}.",
            doubt=doubt_in_mortality(share),
        )
    ]


@check(
    "ExpectFileNotCutShort",
    asset="validated_policies",
    fails_when="The rows exactly fill a sheet of Excel, or the last line is incomplete.",
    observes="the rows in the file",
    meaning="The file may have been cut short.",
    columns=["row", "problem", READ_FROM],
    given=lambda raw_extract: {"passed_over": sum(raw_extract.passed_over.values())},
)
def possible_truncation(records: pd.DataFrame, passed_over: int = 0) -> Examination:
    """The file does not seem to have been cut short.

    A file saved again after Excel cut it has the same rows, with or without the header and any titles.
    """
    rows = len(records) + passed_over
    last = records.drop_duplicates(READ_FROM, keep="last") if READ_FROM in records else records.tail(1)
    full = [each for each in (rows, rows + 1, *last["row"]) if each in _EXCEL_ROWS]
    cut = last["row"][last["problem"] == RAGGED].tolist()
    findings = [
        f"The file has {min([rows, *full]):,} rows, which fills a sheet of Excel",
        f"The last line, {max(cut, default=0):,}, lacks some of its fields",
    ]
    remedy = "It was probably cut short. Ask for it again as CSV, straight from the system and not through Excel."
    scores = [float(bool(full)), float(bool(cut))]
    return rows, [Evidence(scores, 0, findings, remedy, doubt=doubt_on(EVERY_FIGURE))]


@check(
    "ExpectNoHeapedBirthDates",
    asset="deduplicated_lives",
    fails_when="Births heap on a date, a day of the year or a day of the month.",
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
    fails_when="Women's mortality is over 92% of men's, age for age.",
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
    remedy = "Check 'genders', and whether spouses carry the member's details."
    return ratio, [
        Evidence(score.tolist(), RARE, [f"{told}, where 60% to 80% is usual"], remedy, f"{told}.", doubt=doubt)
    ]
