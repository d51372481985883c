"""The sections on mortality through time: the time level, improvements, and the Nelson-Aalen series."""

from collections.abc import Iterator

import pandas as pd

from portmort_pipeline.findings import Figure
from portmort_pipeline.models.hazard_series import ALL_LIVES
from portmort_pipeline.models.terms.spec import HISTORY_SPLINE
from portmort_pipeline.report.blocks import (
    DATE,
    GREY,
    RED,
    Block,
    Chart,
    Folded,
    Listing,
    Part,
    Series,
    banded,
    interval_columns,
    section,
    usual_range,
)
from portmort_pipeline.report.results import Results

_WIDEST_BAND = 3  # its top over its bottom
_MOST_PAIRS_SHOWN = 6

_LEAST_SIZE = 0.02  # of the portfolio at its largest: before that the hazard is mostly noise
_MOST_LEVELS = 8


@section("Time level", Figure.IMPROVEMENTS)
def time_level(results: Results) -> Iterator[Block]:
    levels = results.need("time_level", "time_levels", "No model with a time spline converged.")
    yield from results.notes("time_levels")
    yield level_chart(results)
    if len(results.rows("time_level", model=HISTORY_SPLINE)):
        yield adjusted_level_chart(results)
    others = levels[~levels["model"].isin([_main_spline(results), HISTORY_SPLINE])]
    series = [
        Series(str(model), rows["date"], rows["multiplier"]) for model, rows in others.groupby("model", sort=False)
    ]
    title, y_range = "The other time splines", usual_range(others["multiplier"])
    yield Folded(title, [Chart(title, "Multiplier", series, levels=[1], y_range=y_range, wide=True)])


def level_chart(results: Results, model: str | None = None, remark: str = "as reported") -> Chart:
    model = model or _main_spline(results)
    rows, knots = results.rows("time_level", model=model), results.rows("time_knots", model=model)
    if model == HISTORY_SPLINE:  # so few of the last days' deaths are in that the curve may swing anywhere
        rows = rows[(rows["settled"] | (rows["high"] < _WIDEST_BAND * rows["low"])).astype(bool)]
    series = [banded("Level", rows, "date", "multiplier")]
    for searched, name, colour in ((False, "Knots", GREY), (True, "Knots placed by search", RED)):
        at = rows[rows["date"].isin(knots["date"][knots["searched"] == searched])]
        series.append(Series(name, at["date"], at["multiplier"], "points", colour))
    return Chart(
        f"Time level of {model}, {remark}",
        "Multiplier",
        series,
        levels=[1],
        y_range=usual_range(rows["multiplier"]),
        wide=True,
    )


def adjusted_level_chart(results: Results) -> Chart:
    return level_chart(results, HISTORY_SPLINE, "allowing for the learned delay")


@section("Improvements", Figure.IMPROVEMENTS, part=Part.FINDINGS)
def improvements(results: Results) -> Iterator[Block]:
    results.need("improvements", "time_levels", "The window does not hold two summer troughs.")
    rates = results.rows("improvements", model=(model := _main_spline(results)))
    yield "The yearly fall in mortality between summer troughs."
    if rates["end"].nunique() > 8:
        rates = rates[(rates["start"] == rates["start"].min()) | (rates["end"] == rates["end"].max())]
        yield "Only the pairs with the first or the last summer are shown. The workbook has them all."
    columns = {
        "start": ("From", DATE),
        "end": ("To", DATE),
        "rate": ("Improvement", ".2%"),
        "std_error": ("Standard error", ".2%"),
    }
    columns |= interval_columns(".2%")
    if not rates["ordinary"].any():
        yield "None of these pairs of summers is clear of unusual deaths and late reports, so none gives a true rate."
    ordinary = rates[rates["ordinary"]]
    is_shown = (ordinary["end"] - ordinary["start"]).rank(method="first", ascending=False) <= _MOST_PAIRS_SHOWN
    yield Listing(f"By {model}", ordinary[is_shown], columns)
    yield Listing("Pairs that are closer together, and so less sure", ordinary[~is_shown], columns, folded=True)
    yield Listing("Pairs disturbed by unusual deaths or late reports", rates[~rates["ordinary"]], columns, folded=True)


def _main_spline(results: Results) -> str:
    fitted = results["time_level"]["model"].unique().tolist()
    return next((model for model in (results.basis_model, "spline_auto", *fitted) if model in fitted), "")


@section("Mortality in time", Figure.HAZARD, part=Part.FINDINGS)
def hazard_series(results: Results) -> Iterator[Block]:
    series = results.need("hazard", "nelson_aalen_series")
    about = "Deaths as reported, with no allowance for age. A fall at the end is usually reporting delay."
    yield " ".join([about, *results.told("bandwidth")])
    yield hazard_chart(results)
    everyone = results.rows("hazard", group=ALL_LIVES)
    shown = series[(series["date"] >= _first_sizeable(everyone)) & (series["group"] != ALL_LIVES)]
    for factor, own in shown.groupby(shown["group"].str.replace("=.*", "", regex=True), sort=False):
        largest = own.groupby("group")["deaths"].sum().nlargest(_MOST_LEVELS).index
        levels = [
            Series(group.partition("=")[2], rows["date"], rows["hazard"])
            for group in sorted(largest)
            for rows in [own[own["group"] == group]]
        ]
        more = f" (the {_MOST_LEVELS} levels with most deaths)" * (own["group"].nunique() > _MOST_LEVELS)
        yield Chart(
            f"Hazard by {factor}{more}", "Deaths a year for each life", levels, y_range=usual_range(own["hazard"])
        )
    for column, title, label in (
        ("cumulative_hazard", "Cumulative hazard (Nelson-Aalen)", "Cumulative hazard"),
        ("in_force", "Lives in force", "Lives"),
        ("average_age", "Average age in force", "Age"),
    ):
        rows = everyone[1:]  # nobody is at risk on the first day
        yield Chart(title, label, [Series(label, rows["date"], rows[column])], y_format=",.6~r")


def hazard_chart(results: Results) -> Chart:
    everyone = results.rows("hazard", group=ALL_LIVES)
    rows = everyone[everyone["date"] >= _first_sizeable(everyone)]
    series = [banded("Hazard", rows, "date", "hazard", "hazard_")]
    return Chart(
        "Hazard of all lives", "Deaths a year for each life", series, y_range=usual_range(rows["hazard"]), wide=True
    )


def _first_sizeable(everyone: pd.DataFrame) -> pd.Timestamp:
    return everyone["date"][everyone["in_force"] >= _LEAST_SIZE * everyone["in_force"].max()].min()
