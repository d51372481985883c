"""The scaled table, the reserve on each basis, and which to rely on."""

from collections.abc import Iterator

from portmort_pipeline.cautions import Figure
from portmort_pipeline.errors import NotApplicable
from portmort_pipeline.report.blocks import Block, Chart, Listing, Series
from portmort_pipeline.report.results import Results
from portmort_pipeline.report.section import Part, section
from portmort_pipeline.report.styles import COUNT, PERCENT, TEXT, interval_columns
from portmort_pipeline.store.tables import SKIPPED

BASIS_NAMES = {"model": "Own model", "table": "Table", "credibility": "Scaled table"}


@section("Own model or scaled table", Figure.CREDIBILITY, part=Part.FINDINGS)
def scaled_table(results: Results) -> Iterator[Block]:
    if not (notes := results.notes("scaled_table")):
        raise NotApplicable(" ".join(results.notes("scaled_table", SKIPPED)) or "The data do not allow it.")
    yield from notes
    if len(percentages := results["credibility"]):
        columns = {
            "group": ("Group", TEXT),
            "weighting": ("By", TEXT),
            "deaths": ("Deaths", COUNT),
            "ratio": ("A/E", PERCENT),
            "full_credibility_deaths": ("Deaths for full credibility", COUNT),
            "weight": ("Weight", ".2f"),
            "percentage": ("Percentage", ".1f"),
            **interval_columns(".1f"),
            "applied": ("Applied", ".1f"),
        }
        yield Listing("Percentage of the reference table, weighted by credibility", percentages, columns)
        for row in percentages[percentages["group"] != "all"].drop_duplicates("group").itertuples():
            yield f"The table for {row.group} is {row.table}, {row.projection}."
        if set(percentages["group"]) == {"all"}:
            yield f"The table is {percentages['table'].iloc[0]}, {percentages['projection'].iloc[0]}."
        yield from _values(results)
    columns = {
        "top_share": ("Largest pensions", ".0%"),
        "lives": ("Lives", COUNT),
        "pension": (results.money.heading("Yearly pension"), COUNT),
        "pension_share": ("Share of the pension", PERCENT),
    }
    yield Listing("How concentrated the pension is", results["concentration"], columns)


def _values(results: Results) -> Iterator[Block]:
    labels = {"basis": ("Basis", TEXT), "projection": ("Projection", TEXT)}
    if len(whole := results.rows("valuations", group="all")):
        yield Listing(
            f"Reserves on {whole['date'].iloc[0]:%Y-%m-%d} at {whole['discount_rate'].iloc[0]:.2%} net. Period ones "
            "have no future improvement, and cohort ones have the table's",
            whole.replace({"basis": BASIS_NAMES}),
            labels | {"reserve": (results.money.heading("Reserve"), COUNT)} | interval_columns(COUNT),
            marked=whole["recommended"].tolist(),
        )
    columns = {
        "group": ("Group", TEXT),
        "percentage": ("Percentage", ".1f"),
        "q": ("q", ".5f"),
        "life_expectancy": ("Life expectancy", ".2f"),
        "annuity_factor": ("Annuity factor", ".2f"),
    }
    at_65 = results.rows("table_rates", age=65).replace({"basis": BASIS_NAMES})
    yield Listing("At age 65. The workbook has every age", at_65, labels | columns)


def percentage_chart(results: Results) -> Chart:
    series = [
        Series(
            f"By {weighting}",
            rows["group"],
            rows["percentage"] / 100,
            "points",
            band=(rows["low"] / 100, rows["high"] / 100),
        )
        for weighting, rows in results["credibility"].groupby("weighting")
    ]
    return Chart(
        "Percentage of the reference table, weighted by credibility", "Of the table", series, y_format=".0%", levels=[1]
    )
