"""The Nelson-Aalen series, and who was in force (Delays Figures 1 to 4)."""

from collections.abc import Iterator

import pandas as pd

from portmort_pipeline.findings import (
    Figure,
)
from portmort_pipeline.monitoring.hazard_series import ALL_LIVES
from portmort_pipeline.report.blocks import Block, Chart, Series, banded, usual_range
from portmort_pipeline.report.results import Results
from portmort_pipeline.report.section import Part, section

_LEAST_SIZE = 0.02  # of the portfolio at its largest: before that the hazard is mostly noise
_MOST_LEVELS = 8


@section("Mortality in time", Figure.HAZARD, part=Part.FINDINGS)
def hazard_series(results: Results) -> Iterator[Block]:
    series = results.need("hazard", "nelson_aalen_series")
    yield "Deaths as reported, with no allowance for age. A fall at the end is usually reporting delay."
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
