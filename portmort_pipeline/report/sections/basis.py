"""Actual against expected, and the basis (Shocks Figure 22)."""

from collections.abc import Iterator

import pandas as pd

from portmort_pipeline.basis.two_way import AGE_BAND
from portmort_pipeline.cautions import Figure
from portmort_pipeline.models.diagnostics.cells import short_band_label
from portmort_pipeline.report.blocks import Block, Chart, Listing, Series, banded
from portmort_pipeline.report.results import Results
from portmort_pipeline.report.section import section
from portmort_pipeline.report.styles import BLUE, COUNT, ORANGE, PALETTE, PERCENT, TEXT, interval_columns

_MOST_CELLS, _MOST_COLUMNS, _FEWEST_EXPECTED = 30, 12, 5


@section("Actual against expected", Figure.AE_BY_LIVES, Figure.AE_BY_AMOUNTS)
def actual_expected(results: Results) -> Iterator[Block]:
    cells = results.need("actual_expected", "mortality_basis")
    cells = cells.assign(against=cells["against"].map({"model": "the basis model", "reference": "the reference table"}))
    in_totals = cells["dimension"].isin(["all", "gender"])
    columns = {
        "against": ("Against", TEXT),
        "weighting": ("By", TEXT),
        "cell": ("Gender", TEXT),
        "actual": ("Actual", COUNT),
        "expected": ("Expected", COUNT),
        "ratio": ("A/E", PERCENT),
        **interval_columns(PERCENT),
    }
    for projection in cells["projection"].dropna().unique():
        yield f"The reference table is {projection}. Shocks count here, and are left out of the scaled table."
    yield Listing("Totals, before the months that are still being reported", cells[in_totals], columns)
    for (against, dimension), own in cells[~in_totals].groupby(["against", "dimension"], sort=False):
        yield _ratio_chart(own, str(dimension), str(against))
    yield from _by_age_band(results["actual_expected_two_way"], cells)


def _by_age_band(cells: pd.DataFrame, one_way: pd.DataFrame) -> Iterator[Block]:
    """Against the reference table if there is one, and by amounts if there are any."""
    if cells.empty:
        return
    against, weighting = cells["against"].iloc[-1], cells["weighting"].min()
    cells = cells[(cells["against"] == against) & (cells["dimension"] == AGE_BAND)]
    by_lives, cells = (cells[cells["weighting"] == each] for each in ("lives", weighting))
    keys = ["cell", "other_dimension", "other_cell"]
    cells = cells.merge(by_lives[by_lives["expected"] >= _FEWEST_EXPECTED][keys])
    standard = "the basis model" if against == "model" else "the reference table"
    for dimension, own in cells.groupby("other_dimension", sort=False):
        in_order = one_way["cell"][one_way["dimension"] == dimension].unique()
        levels = [level for level in in_order if level in set(own["other_cell"])][:_MOST_COLUMNS]
        square = own.pivot(index="cell", columns="other_cell", values="ratio").reindex(own["cell"].unique())[levels]
        headings = map(short_band_label, levels) if dimension == "amount_band" else levels
        columns = {"age": ("Age", TEXT)} | {str(place): (each, ".0%") for place, each in enumerate(headings)}
        table = square.set_axis(list(columns)[1:], axis=1).rename_axis("age").reset_index()
        by = "" if dimension == "all" else f" and {str(dimension).removeprefix('factor:').replace('_', ' ')}"
        title = f"A/E by age{by}, by {weighting}, against {standard}, where {_FEWEST_EXPECTED} deaths are expected"
        yield Listing(title, table, columns, folded=dimension != "gender")


def _ratio_chart(cells: pd.DataFrame, dimension: str, against: str) -> Chart:
    expected = cells[cells["weighting"] == "lives"].set_index("cell")["expected"]
    is_numeric = dimension in ("age", "year")
    kept = expected[expected >= min(20, expected.max() / 4)] if is_numeric else expected.nlargest(_MOST_CELLS)
    series = []
    for weighting, colour, shift in (("amounts", ORANGE, 0.2), ("lives", BLUE, 0)):
        rows = cells[(cells["weighting"] == weighting) & cells["cell"].isin(kept.index)]
        labels = rows["cell"].map(short_band_label) if dimension == "amount_band" else rows["cell"]
        x = labels.astype(int) + shift if is_numeric else labels
        series.append(banded(f"By {weighting}", rows.assign(x=x), "x", "ratio", kind="points", colour=colour))
    title = f"A/E by {dimension.removeprefix('factor:').replace('_', ' ')}, against {against}"
    step = next(step for step in (1, 2, 5, 10, 50) if len(kept) <= 8 * step) if is_numeric else None
    return Chart(title, "A/E", series, y_format=".1%", levels=[1], x_step=step)


@section("Basis", Figure.BASIS, Figure.RESERVE)
def basis(results: Results) -> Iterator[Block]:
    rates, reserves = results.need("basis", "mortality_basis"), results["reserves"]
    yield from results.notes("mortality_basis")
    if rates["q"].isna().all():  # withheld
        return
    if "amounts" not in set(rates["weighting"]):
        yield "There are no usable amounts, so each life is taken to have a pension of 1."
    columns = {
        "gender": ("Gender", TEXT),
        "lives": ("Lives", COUNT),
        "pension": ("Yearly pension", COUNT),
        "reserve": ("Reserve", COUNT),
    }
    yield Listing(
        f"Reserves at a net discount rate of {reserves['discount_rate'].iloc[0]:.2%}, with no future improvement",
        reserves,
        columns | interval_columns(COUNT),
    )
    columns = {
        "gender": ("Gender", TEXT),
        "table": ("Table", TEXT),
        "percentage": ("Percentage", ".1f"),
        **interval_columns(".1f", "percentage_"),
        "age_basis": ("Age basis", TEXT),
        "projection": ("Projection", TEXT),
    }
    yield Listing("Equivalent reserves", reserves.dropna(subset="percentage"), columns)
    if results["reference_rates"].empty:
        yield "Equivalent reserves need reference_tables in the settings."
    if len(through_time := results["equivalent_reserve"]):
        settled = through_time[through_time["settled"]]
        series = [
            Series(str(gender), rows["date"], rows["percentage"] / 100) for gender, rows in settled.groupby("gender")
        ]
        yield Chart(
            f"Equivalent percentage of the reference table, at each week's level in {through_time['model'].iloc[0]}",
            "Of the table",
            series,
            y_format=".1%",
            wide=True,
        )
    yield rates_chart(results)
    risk = results.rows("mis_estimation", gender="all")
    series = [Series("Reserve", risk["percentile"], risk["change"], "points")]
    yield Chart(
        "Mis-estimation risk of the whole reserve", "Against the estimate", series, "Percentile", ".1%", levels=[0]
    )
    shown = rates[(rates["age"] % 10 == 5) & rates["age"].between(55, 95) & ~rates["extrapolated"]]
    columns = {
        "gender": ("Gender", TEXT),
        "weighting": ("By", TEXT),
        "age": ("Age", COUNT),
        "q": ("q", ".5f"),
        "hazard": ("Hazard", ".5f"),
        "life_expectancy": ("Life expectancy", ".2f"),
        "annuity_factor": ("Annuity factor", ".2f"),
    }
    yield Listing(
        f"Specimen period rates, where {rates['age_basis'].iloc[0]}. The workbook has every age", shown, columns
    )


def rates_chart(results: Results) -> Chart:
    rates = results.rows("basis", extrapolated=False)
    colours = dict(zip(sorted(rates["gender"].unique()), PALETTE, strict=False))
    series = [
        Series(
            f"{gender}, by {weighting}",
            rows["age"],
            rows["q"],
            "line" if weighting == "lives" else "dashed",
            colours[gender],
        )
        for (gender, weighting), rows in rates.groupby(["gender", "weighting"])
    ]
    return Chart("q at the reference date", "q (log scale)", series, "Age", log_y=True)
