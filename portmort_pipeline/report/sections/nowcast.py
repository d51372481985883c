"""Deaths not yet reported, and deaths beyond the normal (Delays Figure 13)."""

from collections.abc import Iterator

import pandas as pd

from portmort_pipeline.checks.check import WARNING
from portmort_pipeline.findings import (
    Figure,
)
from portmort_pipeline.models.hazard_series import ALL_LIVES
from portmort_pipeline.nowcasting.against_population import NOT_USED, USED
from portmort_pipeline.report.blocks import (
    BLUE,
    COUNT,
    DATE,
    GREEN,
    ORANGE,
    TEXT,
    Block,
    Chart,
    Listing,
    Part,
    Series,
    banded,
    interval_columns,
    section,
    usual_range,
)
from portmort_pipeline.report.population import has_population, population_chart
from portmort_pipeline.report.results import Results, reasons


@section("Unreported deaths", Figure.NOWCAST, part=Part.FINDINGS)
def unreported_deaths(results: Results) -> Iterator[Block]:
    nowcast = results.need("nowcast", "obnr_adjusted_hazards")
    marks = reasons(results["reliability"], [Figure.NOWCAST])
    yield from results.notes("obnr_adjusted_hazards")
    yield from [note for note in results.notes("obnr_adjusted_hazards", WARNING) if note not in marks]
    columns = {
        "method": ("Method", TEXT),
        "days": ("Last days", COUNT),
        "reported": ("Reported", COUNT),
        "estimated": ("Estimated", COUNT),
        **interval_columns(COUNT),
    }
    ordered = nowcast.sort_values("headline", ascending=False, kind="stable")
    yield Listing("Deaths before the extract date, with the headline method first", ordered, columns)
    columns = {"pension": (results.money.heading("Their yearly pension"), COUNT)} | interval_columns(COUNT, "pension_")
    yield Listing(
        "Still being paid to the unreported dead",
        results["unreported"].dropna(subset="pension"),
        {"deaths": ("Deaths", COUNT), **columns, "overpaid": (results.money.heading("Overpaid so far"), COUNT)},
    )
    yield adjusted_chart(results)
    coming = results["notifications"]
    series = [
        banded("All", coming, "week_start", "expected"),
        Series("Already dead", coming["week_start"], coming["already_dead"], "dashed"),
    ]
    yield Chart("Notifications to expect", "Deaths a week", series, "Week from", COUNT, wide=True)


def adjusted_chart(results: Results) -> Chart:
    since, series = pd.Timestamp(results.extract_date) - pd.DateOffset(years=3), []
    for method, is_headline in (
        results["nowcast"].groupby("method")["headline"].first().sort_values(ascending=False).items()
    ):
        rows = results.rows("adjusted_hazard", method=method)
        rows = rows[rows["date"] >= since]
        name = f"Adjusted ({method})"
        series.append(
            banded(name, rows, "date", "hazard", "hazard_")
            if is_headline
            else Series(name, rows["date"], rows["hazard"], "dashed", GREEN)
        )
    raw = results.rows("hazard", group=ALL_LIVES)
    raw = raw[raw["date"] >= since] if len(raw) else raw
    y_range = usual_range(series[0].y) if series else None
    series.append(Series("As reported", raw["date"], raw["hazard"], colour=ORANGE))
    return Chart(
        "Hazard as reported and as adjusted", "Deaths a year for each life", series, y_range=y_range, wide=True
    )


@section("Excess deaths", Figure.EXCESS, part=Part.FINDINGS)
def excess_deaths(results: Results) -> Iterator[Block]:
    weeks = results.need("excess", "excess_deaths")
    yield "The baseline allows for age, gender, trend and season. It is fitted without the shocks."
    series = [banded("Cumulative excess", weeks, "week_end", "cumulative_excess", "cumulative_")]
    yield Chart("Cumulative deaths above the baseline", "Deaths", series, y_format=COUNT, levels=[0], wide=True)
    columns = {
        "start": ("From", DATE),
        "end": ("To", DATE),
        "excess": ("Excess deaths", COUNT),
        "peak": ("Peak", DATE),
        "against_normal": ("Four-week average against normal", ".0%"),
        "worst_winter": ("Worst earlier winter", DATE),
    }
    yield Listing(
        "Shocks, each at its worst four weeks",
        results["excess_peaks"],
        columns | {"against_worst_winter": ("Against that", ".0%")},
    )


@section("Against the population", Figure.EXCESS, part=Part.FINDINGS)
def against_the_population(results: Results) -> Iterator[Block]:
    if not has_population(results):
        return
    yield from results.told(USED, NOT_USED)
    yield population_chart(results)
    columns = {"weeks": ("Last weeks", COUNT), "population": ("Population", ".0%"), "implied": ("Implied", ".0%")}
    columns |= {"ratio": ("Members", ".0%"), **interval_columns(".0%"), "cause": ("Who has moved", TEXT)}
    yield Listing("Deaths against normal", results["population"], columns)


def weekly_chart(results: Results) -> Chart:
    weeks = results["excess"][1:].tail(130)  # the first may be short
    series = [
        Series("Reported", weeks["week_end"], weeks["reported"], "bars", "#c3ccd6"),
        banded("Estimated", weeks, "week_end", "estimated", colour=BLUE),
        Series("Normal", weeks["week_end"], weeks["baseline"], "dashed", ORANGE),
    ]
    return Chart(
        "Deaths by week", "Deaths", series, y_format=",.1~f", y_range=usual_range(weeks["estimated"]), wide=True
    )
