"""The time level and the improvements drawn from it (Shocks Figures 13 to 18 and Table 5)."""

from collections.abc import Iterator

from portmort_pipeline.findings import (
    Figure,
)
from portmort_pipeline.models.terms.spec import HISTORY_SPLINE
from portmort_pipeline.report.blocks import Block, Chart, Folded, Listing, Series, banded, usual_range
from portmort_pipeline.report.results import Results
from portmort_pipeline.report.section import Part, section
from portmort_pipeline.report.styles import DATE, GREY, RED, interval_columns

_WIDEST_BAND = 3  # its top over its bottom
_MOST_PAIRS_SHOWN = 6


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
