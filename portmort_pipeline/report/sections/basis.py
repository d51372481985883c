"""Actual against expected, and the basis (Shocks Figure 22)."""

from collections.abc import Iterator

from portmort_pipeline.checks.evidence import WARNING
from portmort_pipeline.report.blocks import (
    BLUE,
    COUNT,
    ORANGE,
    PALETTE,
    PERCENT,
    TEXT,
    Block,
    Chart,
    Listing,
    Series,
    banded,
)
from portmort_pipeline.report.results import Results

_MOST_CELLS = 30


def actual_expected(results: Results) -> Iterator[Block]:
    cells = results.need("actual_expected", "mortality_basis")
    standards = {"model": "the basis model", "reference": "the reference table"}
    totals = cells[cells["dimension"].isin(["all", "gender"])]
    columns = {
        "against": ("Against", TEXT),
        "weighting": ("By", TEXT),
        "cell": ("Gender", TEXT),
        "actual": ("Actual", COUNT),
    }
    columns |= {
        "expected": ("Expected", COUNT),
        "ratio": ("A/E", PERCENT),
        "low": ("95% from", PERCENT),
        "high": ("95% to", PERCENT),
    }
    yield Listing(
        "Totals, before the months that are still being reported",
        totals.assign(against=totals["against"].map(standards)),
        columns,
    )
    for (against, dimension), own in cells[~cells["dimension"].isin(["all", "gender"])].groupby(
        ["against", "dimension"], sort=False
    ):
        counts = own[own["weighting"] == "lives"].set_index("cell")["expected"]
        kept = (
            counts.index[counts >= min(20, counts.max() / 4)]
            if dimension == "age"
            else counts.nlargest(_MOST_CELLS).index
        )
        own, series = own[own["cell"].isin(kept)], []
        for shift, (weighting, rows) in zip((-0.12, 0.12), own.groupby("weighting", sort=True), strict=False):
            x = (
                rows["cell"].astype(int) + shift * (own["weighting"].nunique() - 1)
                if dimension in ("age", "year")
                else rows["cell"].str.replace(" to .*| and over", "+", regex=True)
                if dimension == "amount_band"
                else rows["cell"]
            )
            series.append(
                banded(
                    f"By {weighting}",
                    rows.assign(x=x),
                    "x",
                    "ratio",
                    kind="points",
                    colour=BLUE if weighting == "lives" else ORANGE,
                )
            )
        by = str(dimension).removeprefix("factor:").replace("_", " ")
        yield Chart(f"A/E by {by}, against {standards[str(against)]}", "A/E", series, y_format=".1%", levels=[1])


def basis(results: Results) -> Iterator[Block]:
    rates, reserves = results.need("basis", "mortality_basis"), results["reserves"]
    yield from results.notes("mortality_basis") + results.notes("mortality_basis", WARNING)
    columns = {
        "gender": ("Gender", TEXT),
        "lives": ("Lives", COUNT),
        "pension": ("Yearly pension", COUNT),
        "reserve": ("Reserve", COUNT),
    }
    yield Listing(
        f"Reserves at a net discount rate of {reserves['discount_rate'].iloc[0]:.2%}, with no future improvement",
        reserves,
        columns | {"low": ("95% from", COUNT), "high": ("95% to", COUNT)},
    )
    columns = {
        "gender": ("Gender", TEXT),
        "table": ("Table", TEXT),
        "percentage": ("Percentage", ".1f"),
        "percentage_low": ("95% from", ".1f"),
    }
    columns |= {"percentage_high": ("95% to", ".1f"), "age_basis": ("Age basis", TEXT)}
    yield Listing("Equivalent reserves", reserves.dropna(subset="percentage"), columns)
    if (through_time := results["equivalent_reserve"]).empty:
        yield "Equivalent reserves need reference_tables in the settings."
    else:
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
    }
    columns |= {"life_expectancy": ("Life expectancy", ".2f"), "annuity_factor": ("Annuity factor", ".2f")}
    yield Listing(f"Specimen rates, where {rates['age_basis'].iloc[0]}. The workbook has every age", shown, columns)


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
