"""The papers' basis (Shocks Figure 22)."""

from collections.abc import Iterator

from portmort_pipeline.basis.bases import assumptions
from portmort_pipeline.findings import (
    Figure,
)
from portmort_pipeline.report.blocks import Block, Chart, Listing, Series
from portmort_pipeline.report.results import Results
from portmort_pipeline.report.section import Part, section
from portmort_pipeline.report.styles import COUNT, PALETTE, TEXT, interval_columns


@section("The papers' basis, for comparison", Figure.BASIS, Figure.RESERVE, part=Part.FINDINGS)
def basis(results: Results) -> Iterator[Block]:
    rates, reserves = results.need("basis", "mortality_basis"), results["reserves"]
    money = results.money
    yield from results.notes("mortality_basis")
    if rates["q"].isna().all():  # withheld
        return
    if "amounts" not in set(rates["weighting"]):
        yield "There are no usable amounts, so each life is taken to have a pension of 1."
    columns = {
        "gender": ("Gender", TEXT),
        "lives": ("Lives", COUNT),
        "pension": (money.heading("Yearly pension"), COUNT),
        "reserve": (money.heading("Reserve"), COUNT),
    }
    escalation = next(iter(results.rows("valuations", group="all").get("escalation", [])), None)
    yield Listing(
        f"Reserves for the lives on file, {assumptions(reserves['discount_rate'].iloc[0], None, escalation)}",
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
