"""Checks that deaths carry their true dates (Delays Appendix A).

Each compares the deaths on suspect days with those on the days around them, by an exact binomial test on the
numbers in force. So each allows for the size of the portfolio, and for seasons and shocks.
"""

import numpy as np
import pandas as pd
from scipy.special import bdtrc

from portmort_pipeline.checks.evidence import Check, Evidence

MID_MONTH_DEATHS = Check("mid_month_deaths", "Deaths do not heap in the middle of the month.")
NEW_YEAR_SPIKE = Check("new_year_spike", "Deaths do not heap on 1 January.")

_FALSE_ALARM_RATE = 0.001  # for each check, over all the years that it examines
_LEAST_EXCESS = 1.5  # in a very large portfolio a harmless excess can be significant
_DAYS_AROUND_NEW_YEAR = 15
_MID_MONTH_DAYS = (14, 15, 16)


def new_year_spike(series: pd.DataFrame) -> list[Evidence]:
    """`series` is the daily series of all lives."""
    date = series["date"]
    shifted = (date + pd.Timedelta(days=_DAYS_AROUND_NEW_YEAR)).dt
    near = shifted.day_of_year <= 2 * _DAYS_AROUND_NEW_YEAR + 1
    years = _test_heaps(_tally(series[near], shifted.year[near], date[near].dt.day_of_year == 1))
    findings = [_finding(row, f"on {year}-01-01") for year, row in years.iterrows()]
    remedy = "These are probably deaths of unknown date. Ask for the true dates, or set 'start' after the spikes."
    return [_evidence(NEW_YEAR_SPIKE, years, findings, remedy, "No 1 January has more deaths than chance explains.")]


def mid_month_deaths(series: pd.DataFrame) -> list[Evidence]:
    """Each year is tested, and all years together, which finds a slight heaping that goes on throughout."""
    date = series["date"].dt
    tallies = []
    for day in _MID_MONTH_DAYS:
        yearly = _tally(series, date.year, date.day == day)
        periods = [*(f"in {year}" for year in yearly.index), "over all years"]
        both = pd.concat([yearly, yearly.sum().to_frame().T])
        tallies.append(both.set_axis([f"on day {day} of the month {period}" for period in periods]))
    tested = _test_heaps(pd.concat(tallies))
    findings = [_finding(row, str(when)) for when, row in tested.iterrows()]
    remedy = (
        "Only the month of death seems to be recorded. Ask for the true dates; until then use a bandwidth of 0.25 or "
        "more, and distrust the reporting delay."
    )
    return [_evidence(MID_MONTH_DEATHS, tested, findings, remedy, "Deaths do not heap in the middle of the month.")]


def _tally(series: pd.DataFrame, period: pd.Series, suspect: pd.Series) -> pd.DataFrame:
    counts = series[["deaths", "in_force"]]
    both = counts.join(counts.mul(suspect, axis=0).add_suffix("_suspect")).groupby(period).sum()
    return both[(both["in_force_suspect"] > 0) & (both["in_force"] > both["in_force_suspect"])]


def _test_heaps(tally: pd.DataFrame) -> pd.DataFrame:
    """Adds the deaths expected from the other days, and a score: minus log10 of the chance of so many."""
    heaped, total = tally["deaths_suspect"].to_numpy(np.int64), tally["deaths"].to_numpy(np.int64)
    share = (tally["in_force_suspect"] / tally["in_force"].clip(lower=1)).to_numpy(float)
    expected = (total - heaped) * share / (1 - share)
    chance = np.minimum(bdtrc(heaped - 1, total, share) * len(tally), 1)
    score = np.where(heaped > _LEAST_EXCESS * expected, -np.log10(np.maximum(chance, 1e-300)), 0.0)
    return tally.assign(expected=expected, score=score)


def _finding(row: pd.Series, when: str) -> str:
    expected = f"about {row['expected']:,.0f} were" if row["expected"] >= 1.5 else "about 1 or none was"
    return f"{row['deaths_suspect']:,.0f} deaths {when}, where {expected} expected"


def _evidence(check: Check, tested: pd.DataFrame, findings: list[str], remedy: str, all_clear: str) -> Evidence:
    return Evidence(check, tested["score"].tolist(), -float(np.log10(_FALSE_ALARM_RATE)), findings, remedy, all_clear)
