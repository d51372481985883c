"""Actual against expected: a finding against the reference table, and a diagnostic against the model."""

from collections.abc import Iterator

import pandas as pd

from portmort_pipeline.basis.actual_expected import MODEL, REFERENCE
from portmort_pipeline.basis.cube import AGE_BAND
from portmort_pipeline.errors import NotApplicable
from portmort_pipeline.findings import (
    Figure,
)
from portmort_pipeline.models.diagnostics.cells import short_band_label
from portmort_pipeline.report.blocks import Block, Chart, Folded, Listing, banded
from portmort_pipeline.report.results import Results
from portmort_pipeline.report.section import Part, section
from portmort_pipeline.report.styles import BLUE, COUNT, ORANGE, PERCENT, TEXT, interval_columns
from portmort_pipeline.wording import Money

_MOST_CELLS, _MOST_COLUMNS, _FEWEST_EXPECTED = 30, 12, 5
_STANDARDS = {MODEL: "the basis model", REFERENCE: "the reference table"}


@section("Actual against expected", Figure.AE_BY_LIVES, Figure.AE_BY_AMOUNTS, part=Part.FINDINGS)
def against_the_table(results: Results) -> Iterator[Block]:
    results.need("actual_expected", "mortality_basis")
    if (cells := results.rows("actual_expected", against=REFERENCE)).empty:
        raise NotApplicable("It needs reference_tables in the settings.")
    for projection in cells["projection"].dropna().unique():
        yield f"The reference table is {projection}. Shocks count here, and are left out of the basis."
    yield from _comparison(results, REFERENCE)


@section("Fit of the basis model", Figure.MODELS, Figure.AE_BY_LIVES, Figure.AE_BY_AMOUNTS)
def against_the_model(results: Results) -> Iterator[Block]:
    results.need("actual_expected", "mortality_basis")
    yield (
        "The model was fitted to these same deaths, so its A/E is near 100% however heavy their mortality. This shows "
        "only where it fits badly."
    )
    yield Folded("A/E against the basis model", list(_comparison(results, MODEL)))


def _comparison(results: Results, against: str) -> Iterator[Block]:
    cells = results.rows("actual_expected", against=against)
    in_totals = cells["dimension"].isin(["all", "gender"])
    totals = cells[in_totals].replace({"weighting": {"amounts": results.money.heading("amounts")}})
    columns = {
        "weighting": ("By", TEXT),
        "cell": ("Gender", TEXT),
        "actual": ("Actual", COUNT),
        "expected": ("Expected", COUNT),
        "ratio": ("A/E", PERCENT),
        **interval_columns(PERCENT),
    }
    yield Listing("Totals. The deaths expected are those that would have been reported by now", totals, columns)
    for dimension, own in cells[~in_totals].groupby("dimension", sort=False):
        yield ratio_chart(own, str(dimension), results.money)
    yield from _by_age_band(results.rows("actual_expected_two_way", against=against), cells, results.money)


def _by_age_band(cells: pd.DataFrame, one_way: pd.DataFrame, money: Money) -> Iterator[Block]:
    """By amounts if there are any."""
    if cells.empty:
        return
    standard, weighting = _STANDARDS[cells["against"].iloc[0]], cells["weighting"].min()
    cells = cells[cells["dimension"] == AGE_BAND]
    by_lives, cells = (cells[cells["weighting"] == each] for each in ("lives", weighting))
    keys = ["cell", "other_dimension", "other_cell"]
    cells = cells.merge(by_lives[by_lives["expected"] >= _FEWEST_EXPECTED][keys])
    for dimension, own in cells.groupby("other_dimension", sort=False):
        in_order = one_way["cell"][one_way["dimension"] == dimension].unique()
        levels = [level for level in in_order if level in set(own["other_cell"])][:_MOST_COLUMNS]
        square = own.pivot(index="cell", columns="other_cell", values="ratio").reindex(own["cell"].unique())[levels]
        headings = map(short_band_label, levels) if dimension == "amount_band" else levels
        columns = {"age": ("Age", TEXT)} | {str(place): (each, ".0%") for place, each in enumerate(headings)}
        table = square.set_axis(list(columns)[1:], axis=1).rename_axis("age").reset_index()
        by = "" if dimension == "all" else f" and {_name(str(dimension), money)}"
        title = f"A/E by age{by}, by {weighting}, against {standard}, where {_FEWEST_EXPECTED} deaths are expected"
        yield Listing(title, table, columns, folded=dimension != "gender")


def ratio_chart(cells: pd.DataFrame, dimension: str, money: Money) -> Chart:
    expected = cells[cells["weighting"] == "lives"].set_index("cell")["expected"]
    is_numeric = dimension in ("age", "year")
    kept = expected[expected >= min(20, expected.max() / 4)] if is_numeric else expected.nlargest(_MOST_CELLS)
    series = []
    for weighting, colour, shift in (("amounts", ORANGE, 0.2), ("lives", BLUE, 0)):
        rows = cells[(cells["weighting"] == weighting) & cells["cell"].isin(kept.index)]
        labels = rows["cell"].map(short_band_label) if dimension == "amount_band" else rows["cell"]
        x = labels.astype(int) + shift if is_numeric else labels
        series.append(banded(f"By {weighting}", rows.assign(x=x), "x", "ratio", kind="points", colour=colour))
    title = f"A/E by {_name(dimension, money)}, against {_STANDARDS[cells['against'].iloc[0]]}"
    step = next(step for step in (1, 2, 5, 10, 50) if len(kept) <= 8 * step) if is_numeric else None
    return Chart(title, "A/E", series, y_format=".1%", levels=[1], x_step=step)


def _name(dimension: str, money: Money) -> str:
    return money.heading("amount band") if dimension == "amount_band" else dimension.removeprefix("factor:")
