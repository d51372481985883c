"""Checks that deaths carry their true dates (Delays Appendix A).

Each compares the deaths on suspect days with those on the days around them, by an exact binomial test on the
numbers in force. So each allows for the size of the portfolio, and for seasons and shocks. A heap that one check
explains is kept from the others, so that each fault is named once.
"""

import numpy as np
import pandas as pd

from portmort_pipeline.checks.evidence import RARE, Check, Evidence, about, chance_of_so_many, surprise
from portmort_pipeline.dates import Flags, Floats

MID_MONTH_DEATHS = Check("mid_month_deaths", "Deaths do not heap in the middle of the month.")
MONTH_EDGE_DEATHS = Check("month_edge_deaths", "Deaths do not heap at the start or the end of the month.")
NEW_YEAR_SPIKE = Check("new_year_spike", "Deaths do not heap on 1 January.")
SINGLE_DAY_SPIKE = Check("single_day_spike", "No other day has far more deaths than its neighbours.")
DEATH_DATE_CHECKS = [MID_MONTH_DEATHS, MONTH_EDGE_DEATHS, NEW_YEAR_SPIKE, SINGLE_DAY_SPIKE]

_LEAST_HEAP, _LEAST_SPIKE = 1.5, 2.0  # multiples of the expected: in a very large portfolio less can be significant
_DAYS_AROUND, _MONTHS_AROUND = 10, 6
_UNDATED = "Ask for the true dates; until then use a bandwidth of 0.25 or more, and distrust the reporting delay."


def check_death_dates(series: pd.DataFrame) -> tuple[list[Evidence], Floats]:
    """From the daily series of all lives. Also gives its deaths with each spike cut down to what was expected."""
    series = series.reset_index(drop=True)
    date = series["date"].dt
    middle = {f"day {day}": date.day == day for day in (14, 15, 16)}
    edges = {f"day {day}": (date.day == day) & ~date.is_month_end for day in (1, 2, 3, 28, 29, 30)}
    edges["the last day"] = date.is_month_end
    heaps = [_heaps(series, days) for days in (middle, edges)]
    heaped = [(middle | edges)[day].to_numpy() for each in heaps for day in each["day"][each["score"] > RARE].unique()]

    spikes = _spikes(series, heaped)
    new_year, dates = date.day_of_year == 1, date.strftime("%Y-%m-%d")
    evidence = [
        _evidence(MID_MONTH_DEATHS, heaps[0], f"Only the month of death seems to be recorded. {_UNDATED}"),
        _evidence(MONTH_EDGE_DEATHS, heaps[1], f"These may be the dates on which payment stopped. {_UNDATED}"),
    ]
    for check, days, cause in (
        (NEW_YEAR_SPIKE, new_year, "These are probably deaths of unknown date."),
        (SINGLE_DAY_SPIKE, ~new_year, "A batch of deaths may carry the date on which it was processed."),
    ):
        tested = spikes[days].assign(when="on " + dates[days], score=surprise(spikes["chance"][days], days.sum()))
        spikes["deaths"] = spikes["deaths"].mask(
            spikes.index.isin(tested.index[tested["score"] > RARE]), spikes["expected"]
        )
        evidence.append(_evidence(check, tested, f"{cause} Ask for the true dates, or set 'start' after them."))
    return evidence, spikes["deaths"].to_numpy()


def _heaps(series: pd.DataFrame, days: dict[str, pd.Series]) -> pd.DataFrame:
    """Each year is tested, and all years together, which finds a slight heaping that goes on throughout.

    The test leaves out each year's 1 January and its tallest suspect day, which may be spikes.
    """
    year, tallies = series["date"].dt.year, []
    counts = series[["deaths", "in_force"]].astype(float)
    for name, suspect in days.items():
        usual = suspect & (series["date"].dt.day_of_year > 1)
        tallest = series.index.isin(series["deaths"][usual].groupby(year[usual]).idxmax())
        parts = {"": suspect, "_tested": usual & ~tallest, "_other": ~suspect}
        yearly = pd.concat([counts.mul(rows, axis=0).add_suffix(part) for part, rows in parts.items()], axis=1)
        yearly = yearly.groupby(year).sum()
        periods = [*(f"in {each}" for each in yearly.index), "over all years"]
        both = pd.concat([yearly, yearly.sum().to_frame().T], ignore_index=True)
        tallies.append(both.assign(day=name, when=[f"on {name} of the month {period}" for period in periods]))
    tally = pd.concat(tallies, ignore_index=True).query("in_force_tested > 0 and in_force_other > 0")
    tested, other = (tally[[f"deaths_{part}", f"in_force_{part}"]].to_numpy().T for part in ("tested", "other"))
    chance = _chance(tested[0], tested[1], other[0], other[1], _LEAST_HEAP)
    expected = tally["deaths_other"] * tally["in_force"] / tally["in_force_other"]
    return tally.assign(expected=expected, score=surprise(chance, len(tally)))


def _spikes(series: pd.DataFrame, heaped: list[Flags]) -> pd.DataFrame:
    """A day on which deaths heap every month is a spike only if it also towers over that day of other months."""
    deaths, in_force = (series[name].to_numpy(float) for name in ("deaths", "in_force"))
    others = _around(deaths, _DAYS_AROUND), _around(in_force, _DAYS_AROUND)
    chance = _chance(deaths, in_force, *others, _LEAST_SPIKE)
    for rows in heaped:
        alike = _around(deaths[rows], _MONTHS_AROUND), _around(in_force[rows], _MONTHS_AROUND)
        chance[rows] = np.maximum(chance[rows], _chance(deaths[rows], in_force[rows], *alike, 2 * _LEAST_SPIKE))
    return pd.DataFrame(
        {"deaths": deaths, "expected": others[0] * in_force / np.maximum(others[1], 1), "chance": chance}
    )


def _around(values: Floats, reach: int) -> Floats:
    return np.convolve(values, np.ones(2 * reach + 1))[reach : reach + len(values)] - values


def _chance(deaths: Floats, in_force: Floats, other_deaths: Floats, other_in_force: Floats, least: float) -> Floats:
    chance = chance_of_so_many(deaths, deaths + other_deaths, in_force / np.maximum(in_force + other_in_force, 1))
    return np.where(deaths * other_in_force > least * other_deaths * in_force, chance, 1.0)


def _evidence(check: Check, tested: pd.DataFrame, remedy: str) -> Evidence:
    worst = tested[tested["score"] > 0].sort_values("deaths", ascending=False, kind="stable")
    findings = [
        f"{row['deaths']:,.0f} deaths {row['when']}, where {about(row['expected'])}" for row in worst.to_dict("records")
    ]
    return Evidence(check, worst["score"].tolist(), RARE, findings, remedy, check.description)
