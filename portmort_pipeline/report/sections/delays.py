"""Reporting delays, as seen between extracts and as estimated (Delays Figures 5 to 8 and 12)."""

from collections.abc import Iterator

import numpy as np

from portmort_pipeline.dates import DAYS_IN_YEAR
from portmort_pipeline.errors import NotApplicable
from portmort_pipeline.findings import (
    Figure,
)
from portmort_pipeline.models.terms.obnr import OBNR_FUNCTIONS
from portmort_pipeline.models.terms.spec import OBNR_MODELS, obnr_function_of
from portmort_pipeline.nowcasting.delay import HISTORY, SINGLE_EXTRACT
from portmort_pipeline.report.blocks import (
    BLUE,
    COUNT,
    DATE,
    GREY,
    ORANGE,
    PALETTE,
    PERCENT,
    TEXT,
    Block,
    Chart,
    Folded,
    Listing,
    Series,
    banded,
    interval_columns,
    section,
)
from portmort_pipeline.report.results import Results
from portmort_pipeline.thresholds import HEADLINE_DAYS

_DAYS_SHOWN = 365


@section("Reporting delays", Figure.DELAY)
def two_extracts(results: Results) -> Iterator[Block]:
    summary = results.need("delay_summary", "delay_analysis")
    yield from results.notes("delay_analysis")
    columns = {
        "earlier_extract": ("Earlier extract", DATE),
        "type_a": ("Known in its year (A)", COUNT),
        "type_c": ("Reported since (C)", COUNT),
        "ratio": ("C / A", PERCENT),
        "median_days": ("Median least delay", COUNT),
    }
    yield Listing(
        "Deaths on policies",
        summary,
        columns | {name: (name.title(), COUNT) for name in ("reversed", "redated", "vanished")},
    )
    words = (
        "A least delay is the days from a death to the earlier extract, which still lacked it. So its median is not "
        "that of the whole delay: it leaves out the rest of each wait, and all the deaths that were reported in time."
    )
    if len(learned := results["reporting_delay"]):
        words += (
            f" Half of all deaths are reported within {learned['days'][learned['reported_share'] >= 0.5].min()} days."
        )
    yield words
    yield ogive_chart(results)
    daily = results["delay_daily"].tail(_DAYS_SHOWN)
    for count, title in (
        ("deaths", "Deaths by week, in each extract"),
        ("in_force", "Policies in force, in each extract"),
    ):
        rows = daily.set_index("date").rolling(7).sum().reset_index() if count == "deaths" else daily
        sides = [
            Series(label, rows["date"], rows[f"{count}_{side}"])
            for side, label in (("later", "This"), ("earlier", "Earlier"))
        ]
        yield Chart(title, "Policies", sides, y_format=",.6~r")

    ratio = results["delay_ratio"].query("years_before <= 1")
    series = [Series("R(s)", ratio["years_before"] * DAYS_IN_YEAR, ratio["ratio"], "points", GREY)]
    for method, own in results["backtest_ratio"].query("years_before <= 1").groupby("method", sort=False):
        series.append(
            Series(
                obnr_function_of(str(method)) if method in OBNR_MODELS else str(method),
                own["years_before"] * DAYS_IN_YEAR,
                own["implied_ratio"],
                colour=PALETTE[len(series) - 1],
            )
        )
    title = "R(s): the earlier extract's hazard over this one's, against what the earlier estimates implied"
    yield Chart(
        title, "Ratio", series, "Days before the earlier extract", ".1%", levels=[1], reversed_x=True, wide=True
    )


def ogive_chart(results: Results) -> Chart:
    ogive = results["delay_ogive"]
    series = [Series("Share", ogive["days"], ogive["cumulative_share"], "line" if len(ogive) > 5 else "points")]
    return Chart("Ogive of late-reported deaths", "Share of them", series, "Least delay, in days", ".1%")


@section("The delay as estimated", Figure.DELAY)
def estimated_delay(results: Results) -> Iterator[Block]:
    if results["reporting_delay"].empty:
        results.need("obnr_nowcasts", "obnr_adjusted_hazards")
    yield delay_chart(results)
    columns = {
        "later_extract": ("Reported by", DATE),
        "deaths": ("Deaths", COUNT),
        "mean_delay_days": ("Mean days since death", COUNT),
        "pension": (results.money.heading("Yearly pension"), COUNT),
        "overpaid": (results.money.heading("Overpaid"), COUNT),
    }
    yield Listing("Backlogs cleared, which are kept out of the delay", results["backlogs"], columns)
    columns = {"by": ("By", TEXT), "level": ("Group", TEXT), "median_days": ("Median days", COUNT)}
    yield Listing("Groups whose delays differ", results["group_delays"], columns | interval_columns(COUNT))
    windows = (
        results["obnr_windows"].sort_values("parameter", key=lambda names: names != "Time").drop_duplicates("start")
    )
    columns = {
        "model": ("Model", TEXT),
        "start": ("From", DATE),
        "years": ("Years", ".1f"),
        "estimate": ("OBNRdecay", ".3f"),
        "std_error": ("Standard error", ".3f"),
        "correlation": ("Correlation with Time", ".2f"),
    }
    yield Listing("The fitted delay by length of window", windows.sort_values("years"), columns, folded=True)


def delay_chart(results: Results) -> Chart:
    days, learned = np.arange(1, _DAYS_SHOWN + 1), results["reporting_delay"].head(_DAYS_SHOWN)
    series = [banded("Learned from extracts", learned, "days", "reported_share")]
    for method, decay in results["obnr_nowcasts"].groupby("method", sort=False)["decay"].first().items():
        function = obnr_function_of(str(method))
        share = OBNR_FUNCTIONS[function].reported_share((days - 0.5) / DAYS_IN_YEAR, decay)
        series.append(Series(function, days, share, "dashed", PALETTE[len(series)]))
    return Chart(
        "ρ: the share of deaths reported", "Reported", series, "Days since death", ".1%", y_range=(0, 1.05), wide=True
    )


@section("Backtest", Figure.DELAY)
def backtest(results: Results) -> Iterator[Block]:
    scored = results.need("backtest", "nowcast_backtest")
    if results.rows("backtest", days=HEADLINE_DAYS)["error"].isna().all():
        raise NotApplicable("No earlier nowcast can be scored yet. That needs a learned delay, and some deaths.")
    yield (
        f"Earlier nowcasts of {HEADLINE_DAYS} days' deaths, against what has since been reported. Deaths that are "
        "still unreported are not counted as errors. A lower interval score is better."
    )
    columns = {
        "method": ("Method", TEXT),
        "nowcasts": ("Nowcasts", COUNT),
        "mean_absolute_error": ("Mean error", PERCENT),
        "bias": ("Bias", "+.1%"),
        "coverage": ("Range covered", ".0%"),
        "interval_score": ("Interval score", PERCENT),
    }
    record = results.rows("backtest_summary", days=HEADLINE_DAYS).sort_values("interval_score")
    blocks: list[Block] = [backtest_chart(results), Listing("The record of each method", record, columns)]
    if scored["nowcast_date"].nunique() > 1:
        yield from blocks
    else:
        yield Folded("The one earlier nowcast, which is too few to judge a method by", blocks)


def backtest_chart(results: Results) -> Chart:
    series = []
    for method in (SINGLE_EXTRACT, HISTORY):
        rows = results.rows("backtest", method=method, days=HEADLINE_DAYS).dropna(subset="error")
        band = tuple(rows[f"predicted_{side}"] / rows["observed"] - 1 for side in ("low", "high"))
        series.append(
            Series(
                method,
                rows["nowcast_date"],
                rows["error"],
                "points",
                BLUE if method == HISTORY else ORANGE,
                (band[0], band[1]),
            )
        )
    return Chart(
        "Error of each earlier nowcast, with its 95% range", "Error", series, "Extract", ".1%", levels=[0], wide=True
    )
