"""The summary's two charts."""

from dataclasses import replace
from datetime import timedelta

import numpy as np

from portmort_pipeline.basis.actual_expected import REFERENCE
from portmort_pipeline.report.blocks import Chart, Series
from portmort_pipeline.report.results import Results
from portmort_pipeline.report.sections.actual_expected import ratio_chart
from portmort_pipeline.report.styles import BLUE, ORANGE
from portmort_pipeline.statistics.intervals import Z_95
from portmort_pipeline.thresholds import PEAK_WEEKS, RECENT_WEEKS

_LEGIBLE_DEATHS = 40  # in a bar: with fewer, chance alone moves it by a third
_MOST_BARS = 45
_ONE_DAY = timedelta(days=1)


def deaths_chart(results: Results) -> Chart:
    weeks = results["excess"][1:]  # the first may be short
    span = PEAK_WEEKS if PEAK_WEEKS * weeks["baseline"].tail(52).mean() >= _LEGIBLE_DEATHS else RECENT_WEEKS
    weeks = weeks.tail(span * min(len(weeks) // span, _MOST_BARS))
    totals = dict.fromkeys(["reported", "estimated", "baseline"], "sum")
    bars = weeks.groupby(np.arange(len(weeks)) // span).agg(totals | {"week_end": "mean"})
    normal, dates = bars["baseline"].to_numpy(float), bars["week_end"]
    # The square root of a Poisson count has a standard deviation of one half.
    low, high = (np.maximum(normal**0.5 + z / 2, 0) ** 2 for z in (-Z_95, Z_95))
    series = [
        Series("Not yet reported", dates, bars["estimated"], "bars", BLUE),
        Series("Reported", dates, bars["reported"], "bars", "#b4bfca"),
        Series("Normal, with the range of chance", dates, normal, colour=ORANGE, band=(low, high)),
    ]
    return Chart(f"Deaths in each {span} weeks", "Deaths", series)


def years_chart(results: Results) -> Chart:
    """Part of a year has only its own seasons, and would look unusual against a table that has none."""
    cells = results.rows("actual_expected", against=REFERENCE, dimension="year")
    for period in results.rows("study", analysis="actual_expected").to_dict("records") if len(cells) else []:
        first, end = (period["start"] - _ONE_DAY).year + 1, period["end"].year
        cells = cells[cells["cell"].astype(int).between(first, end - 1)]
    if cells.empty:
        return Chart("", "", [])
    chart = ratio_chart(cells, "year", results.money)
    names = {"By lives": "By number of deaths", "By amounts": "Weighted by pension"}
    series = [replace(each, name=names[each.name]) for each in chart.series[::-1]]
    title = "Deaths against the table in each whole year, with the range of chance"
    return replace(chart, title=title, series=series, y_format=".0%")
