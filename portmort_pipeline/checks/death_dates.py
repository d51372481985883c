"""Checks that deaths carry their true dates (Delays Appendix A).

Each compares the deaths on suspect days with those on the days around them, by an exact binomial test on the
numbers in force. So each allows for the size of the portfolio, and for seasons and shocks. A heap that one check
explains is kept from the others, so that each fault is named once.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from portmort_pipeline.cautions import RECENT, VALUES, Figure
from portmort_pipeline.checks.evidence import Check, Evidence, about, not_tested
from portmort_pipeline.dates import Flags, Floats, to_days
from portmort_pipeline.statistics.significance import RARE, chance_of_a_heap, surprise
from portmort_pipeline.study.heaping import EDGE_DAYS, MIDDLE_DAYS, Heap, day_name, day_of_month, find_heaps

_IN_TIME = RECENT | {Figure.HAZARD, Figure.DELAY, Figure.MODELS}
_LEVELS = VALUES | {Figure.IMPROVEMENTS}  # a spike's deaths were taken from the months around it

MID_MONTH_DEATHS = Check(
    "mid_month_deaths",
    "Deaths do not heap in the middle of the month.",
    _IN_TIME,
    "Many deaths are dated mid-month, and not on their true days.",
)
MONTH_EDGE_DEATHS = Check(
    "month_edge_deaths",
    "Deaths do not heap at the start or the end of the month.",
    _IN_TIME,
    "Many deaths are dated at a month's start or end, and not on their true days.",
)
NEW_YEAR_SPIKE = Check(
    "new_year_spike",
    "Deaths do not heap on 1 January.",
    _IN_TIME | _LEVELS,
    "Deaths heap on 1 January, which can pass for a shock.",
)
SINGLE_DAY_SPIKE = Check(
    "single_day_spike",
    "No other day has far more deaths than its neighbours.",
    _IN_TIME | _LEVELS,
    "Deaths heap on one day, which can pass for a shock.",
)
DEATH_DATE_CHECKS = [MID_MONTH_DEATHS, MONTH_EDGE_DEATHS, NEW_YEAR_SPIKE, SINGLE_DAY_SPIKE]

_LEAST_SPIKE = 2.0  # times the expected: in a very large portfolio less can be significant
_LEAST_DEATHS, _LEAST_DAYS = 20, 180  # with fewer, only a glaring fault would show
_DAYS_AROUND, _MONTHS_AROUND = 10, 6
_UNDATED = "Ask for the true dates; until then distrust the reporting delay, and anything shorter than a month."


def check_death_dates(series: pd.DataFrame) -> tuple[list[Evidence], Floats]:
    """From the daily series of all lives. Also gives its deaths with each spike cut down to what was expected."""
    series = series.reset_index(drop=True)
    date, dates_as_days = series["date"].dt, to_days(series["date"])
    counts = series[["deaths", "in_force"]].to_numpy(float).T
    heaps = [find_heaps(dates_as_days, counts[0], counts[1], suspects) for suspects in (MIDDLE_DAYS, EDGE_DAYS)]
    heaped_days = {heap.day for each in heaps for heap in each if heap.surprise > RARE}
    heaped = [day_of_month(dates_as_days) == day for day in sorted(heaped_days)]
    spikes = _spikes(series, heaped)
    new_year, dates = date.day_of_year == 1, date.strftime("%Y-%m-%d")
    evidence = [
        _evidence(MID_MONTH_DEATHS, _tabled(heaps[0]), f"Only the month of death seems to be recorded. {_UNDATED}"),
        _evidence(MONTH_EDGE_DEATHS, _tabled(heaps[1]), f"These may be the dates on which payment stopped. {_UNDATED}"),
    ]
    for check, days, cause in (
        (NEW_YEAR_SPIKE, new_year, "These are probably deaths of unknown date."),
        (SINGLE_DAY_SPIKE, ~new_year, "A batch of deaths may carry the date on which it was processed."),
    ):
        tested = spikes[days].assign(when="on " + dates[days], score=surprise(spikes["chance"][days], days.sum()))
        spikes["deaths"] = spikes["deaths"].mask(
            spikes.index.isin(tested.index[tested["score"] > RARE]), spikes["expected"]
        )
        found = _evidence(check, tested, f"{cause} Ask for the true dates, or set 'start' after them.")
        spiked = series["date"][tested.index[tested["score"] > RARE]]
        evidence.append(replace(found, latest=spiked.max().date() if len(spiked) else None))

    first_death = np.argmax(counts[0] > 0)
    if counts[0].sum() < _LEAST_DEATHS or len(series) - first_death < _LEAST_DAYS:
        reason = "there are too few deaths or months to show a heap"
        evidence = [
            each if max(each.scores, default=0) > RARE else not_tested(each.check, reason)[0] for each in evidence
        ]
    return evidence, spikes["deaths"].to_numpy()


def _tabled(heaps: list[Heap]) -> pd.DataFrame:
    periods = [f"in {heap.year}" if heap.year else "over all years" for heap in heaps]
    when = [f"on {day_name(heap.day)} of the month {period}" for heap, period in zip(heaps, periods, strict=True)]
    return pd.DataFrame(heaps, columns=list(Heap._fields)).rename(columns={"surprise": "score"}).assign(when=when)


def _spikes(series: pd.DataFrame, heaped: list[Flags]) -> pd.DataFrame:
    """A day on which deaths heap every month is a spike only if it also towers over that day of other months."""
    deaths, in_force = (series[name].to_numpy(float) for name in ("deaths", "in_force"))
    others = _around(deaths, _DAYS_AROUND), _around(in_force, _DAYS_AROUND)
    chance = chance_of_a_heap(deaths, in_force, *others, _LEAST_SPIKE)
    for rows in heaped:
        alike = _around(deaths[rows], _MONTHS_AROUND), _around(in_force[rows], _MONTHS_AROUND)
        chance[rows] = np.maximum(
            chance[rows], chance_of_a_heap(deaths[rows], in_force[rows], *alike, 2 * _LEAST_SPIKE)
        )
    return pd.DataFrame(
        {"deaths": deaths, "expected": others[0] * in_force / np.maximum(others[1], 1), "chance": chance}
    )


def _around(values: Floats, reach: int) -> Floats:
    return np.convolve(values, np.ones(2 * reach + 1))[reach : reach + len(values)] - values


def _evidence(check: Check, tested: pd.DataFrame, remedy: str) -> Evidence:
    worst = tested[tested["score"] > 0].sort_values("deaths", ascending=False, kind="stable")
    findings = [
        f"{row['deaths']:,.0f} deaths {row['when']}, where {about(row['expected'])}" for row in worst.to_dict("records")
    ]
    return Evidence(check, worst["score"].tolist(), RARE, findings, remedy, check.description)
