"""Checks on the daily counts: that deaths carry their true dates (Delays Appendix A), and that no block moves.

Each compares the deaths on suspect days with those on the days around them, by an exact binomial test on the
numbers in force. So each allows for the size of the portfolio, and for seasons and shocks. A heap that one check
explains is kept from the others, so that each fault is named once.
"""

from datetime import date

import numpy as np
import pandas as pd
from scipy.special import pdtrc

from portmort_pipeline.checks.check import Evidence, Examination, about, check
from portmort_pipeline.dates import Floats, Ints, to_days
from portmort_pipeline.errors import NotApplicable
from portmort_pipeline.findings import RECENT, VALUES, Doubt, Figure, doubt_in_mortality, doubt_on
from portmort_pipeline.models.hazard_series import all_lives
from portmort_pipeline.statistics.inference import surprise
from portmort_pipeline.study.dating import EDGE_DAYS, MIDDLE_DAYS, Heap, day_name, find_heaps, find_spikes
from portmort_pipeline.thresholds import RARE

_IN_TIME = RECENT | {Figure.HAZARD, Figure.DELAY, Figure.MODELS}
_LEAST_DEATHS, _LEAST_DAYS = 20, 180  # with fewer, only a glaring fault would show
_OBSERVED = "the deaths on the most surprising such day, over those expected"
_UNDATED = "Ask for the true dates; until then distrust the reporting delay, and anything shorter than a month."
_MISDATED = "Ask for the true dates, or set 'start' after them."

_LEAST_STEP = 0.03
_LEAST_LIVES = 20
_DAYS_OF_A_STEP, _DAYS_AROUND = 7, 91
_LEAST_SIZE = 0.1  # of the portfolio at its largest: one that is starting up grows by leaps
_LAST_DAYS = 3  # many extracts close every record just before their date


@check(
    "ExpectNoMidMonthDeaths",
    asset="nelson_aalen_series",
    fails_when="Day 14, 15 or 16 has 1.5 times its share of deaths.",
    observes=_OBSERVED,
    meaning="Many deaths are dated mid-month, and not on their true days.",
)
def mid_month_deaths(hazard: pd.DataFrame) -> Examination:
    """Deaths do not heap in the middle of the month."""
    return _heaps(all_lives(hazard), MIDDLE_DAYS, f"Only the month of death seems to be recorded. {_UNDATED}")


@check(
    "ExpectNoMonthEdgeDeaths",
    asset="nelson_aalen_series",
    fails_when="Day 1 to 3, or one from 28, has 1.5 times its share of deaths.",
    observes=_OBSERVED,
    meaning="Many deaths are dated at a month's start or end, and not on their true days.",
)
def month_edge_deaths(hazard: pd.DataFrame) -> Examination:
    """Deaths do not heap at the start or the end of the month."""
    return _heaps(all_lives(hazard), EDGE_DAYS, f"These may be the dates on which payment stopped. {_UNDATED}")


@check(
    "ExpectNoNewYearSpike",
    asset="nelson_aalen_series",
    fails_when="A 1 January has twice the deaths of the days around it.",
    observes=_OBSERVED,
    meaning="Deaths heap on 1 January, which can pass for a shock.",
)
def new_year_spike(hazard: pd.DataFrame, study_start: date | None = None) -> Examination:
    """Deaths do not heap on 1 January."""
    return _spikes(all_lives(hazard), study_start, True, f"These are probably deaths of unknown date. {_MISDATED}")


@check(
    "ExpectNoSingleDaySpike",
    asset="nelson_aalen_series",
    fails_when="Any other day has twice the deaths of the days around it.",
    observes=_OBSERVED,
    meaning="Deaths heap on one day, which can pass for a shock.",
)
def single_day_spike(hazard: pd.DataFrame, study_start: date | None = None) -> Examination:
    """No other day has far more deaths than its neighbours."""
    return _spikes(
        all_lives(hazard),
        study_start,
        False,
        f"A batch of deaths may carry the date on which it was processed. {_MISDATED}",
    )


def _counts(series: pd.DataFrame) -> tuple[Ints, Floats, Floats]:
    return to_days(series["date"]), series["deaths"].to_numpy(float), series["in_force"].to_numpy(float)


def _heaps(series: pd.DataFrame, suspects: tuple[int, ...], remedy: str) -> Examination:
    heaps = find_heaps(*_counts(series), suspects)
    periods = [f"in {heap.year}" if heap.year else "over all years" for heap in heaps]
    when = [f"on {day_name(heap.day)} of the month {period}" for heap, period in zip(heaps, periods, strict=True)]
    return _examination(
        series, pd.DataFrame(heaps, columns=list(Heap._fields)).assign(when=when), remedy, doubt_on(_IN_TIME)
    )


def _spikes(series: pd.DataFrame, study_start: date | None, at_new_year: bool, remedy: str) -> Examination:
    """A spike takes its deaths from the months around it. Left out as a shock, it takes them from the study too."""
    days, start = find_spikes(*_counts(series)), pd.Timestamp(study_start or series["date"].min())
    days = days[days["new_year"] == at_new_year]
    studied = days[(days["surprise"] > RARE) & (days["date"] > start - pd.DateOffset(years=1))]
    share = (studied["deaths"] - studied["expected"]).sum() / max(series["deaths"][series["date"] >= start].sum(), 1)
    doubt = doubt_in_mortality(share, VALUES | RECENT) | doubt_on([Figure.HAZARD])
    doubt |= doubt_on([Figure.MODELS, Figure.IMPROVEMENTS] if len(studied) else [])
    # Within the year that the nowcast looks at, it would be taken for a shock or for a delay.
    doubt |= doubt_on(_IN_TIME if (studied["date"] > series["date"].max() - pd.DateOffset(months=15)).any() else [])
    return _examination(series, days.assign(when="on " + days["date"].astype(str)), remedy, doubt)


def _examination(series: pd.DataFrame, tested: pd.DataFrame, remedy: str, doubt: Doubt) -> Examination:
    """Where nothing is surprising, the observed value is that of the most deaths."""
    deaths = series["deaths"].to_numpy()
    too_few = deaths.sum() < _LEAST_DEATHS or len(deaths) - np.argmax(deaths > 0) < _LEAST_DAYS
    if tested.empty or (too_few and (tested["surprise"] <= RARE).all()):
        raise NotApplicable("there are too few deaths or months to show a heap")
    ranked = tested.sort_values(["surprise", "deaths"], ascending=False, kind="stable")
    suspect = ranked[ranked["surprise"] != 0].to_dict("records")
    findings = [f"{row['deaths']:,.0f} deaths {row['when']}, where {about(row['expected'])}" for row in suspect]
    observed = ranked["deaths"].iloc[0] / max(ranked["expected"].iloc[0], 1)
    return observed, [Evidence([row["surprise"] for row in suspect], RARE, findings, remedy, doubt=doubt)]


@check(
    "ExpectNoStepInForce",
    asset="nelson_aalen_series",
    fails_when="3% of the lives join, or leave alive, within a week.",
    observes="the largest net movement in a week, as a share of the lives",
    meaning="A block of lives joined or left, and its deaths may not have moved with it.",
)
def in_force_step(hazard: pd.DataFrame, study_start: date | None = None) -> Examination:
    """The number in force has no sudden step.

    A step may be spread over a week, and is told by its largest day. Policies that end and restart make none.
    """
    series = all_lives(hazard)
    in_force, entrants = series["in_force"], series["entrants"]
    if in_force.max() < _LEAST_LIVES:
        raise NotApplicable("there are too few lives")
    leavers = (in_force + entrants - series["deaths"] - in_force.shift(-1)).fillna(0)
    size = in_force.shift(_DAYS_OF_A_STEP // 2, fill_value=0)
    examined = (size > _LEAST_SIZE * in_force.max()) & (series.index < len(series) - _LAST_DAYS)
    leavers, entrants = (each.where(series.index < len(series) - _LAST_DAYS, 0) for each in (leavers, entrants))

    deaths = series["deaths"].where(series["date"] >= pd.Timestamp(study_start or series["date"].min()), 0)
    share_by_then = deaths.cumsum() / max(deaths.sum(), 1)

    evidence, largest = [], 0.0
    for verb, moving, opposite in (("left other than by death", leavers, entrants), ("joined", entrants, leavers)):
        week = moving.rolling(_DAYS_OF_A_STEP, center=True, min_periods=1)
        net = week.sum() - opposite.rolling(_DAYS_OF_A_STEP, center=True, min_periods=1).sum()
        usual = week.sum().rolling(_DAYS_AROUND, center=True, min_periods=1).quantile(0.9)
        largest = np.max((net / size)[examined].to_numpy(), initial=largest)
        steps = examined & (moving == week.max()) & (net >= np.maximum(_LEAST_STEP * size, _LEAST_LIVES))
        days = moving[steps].sort_values(ascending=False, kind="stable").index
        findings = [
            f"{moving[day]:,.0f} lives ({moving[day] / size[day]:.0%}) {verb} on {series['date'][day]:%Y-%m-%d}, "
            f"where {about(moving[max(day - _DAYS_AROUND // 2, 0) : day + _DAYS_AROUND // 2].median())}"
            for day in days
        ]
        scores = surprise(pdtrc(week.sum()[days].to_numpy() - 1, usual[days].to_numpy() + 1), len(series))
        remedy = (
            "A transfer changes who is observed. Ask whether its deaths moved with it, and consider a 'start' after it."
            if moving is leavers
            else "Check that these lives are observed only from when their deaths would be on file."
        )
        # Until the day of a step, the block's deaths could be missing, or be there without its survivors.
        at_stake = (net / size * share_by_then)[days[scores > RARE]].sum()
        evidence.append(Evidence(scores.tolist(), RARE, findings, remedy, doubt=doubt_in_mortality(at_stake)))
    return largest, evidence
