"""The sections on actual against expected, the headline basis, the papers' basis, and what has changed."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from portmort_pipeline.basis.actual_expected import AGE_BAND, MODEL, REFERENCE
from portmort_pipeline.basis.bases import TABLE, assumptions, discounting
from portmort_pipeline.basis.effects import AMOUNT, FADE, SELECTION, Effects
from portmort_pipeline.basis.reserves import interval
from portmort_pipeline.basis.tables.choice import EVERYONE
from portmort_pipeline.errors import NotApplicable
from portmort_pipeline.findings import Figure
from portmort_pipeline.models.cells import short_band_label
from portmort_pipeline.report.answers import then_and_now
from portmort_pipeline.report.blocks import (
    BLUE,
    COUNT,
    ORANGE,
    PALETTE,
    PERCENT,
    TEXT,
    Block,
    Chart,
    Folded,
    Listing,
    Part,
    Series,
    banded,
    interval_columns,
    section,
)
from portmort_pipeline.report.board import movement_listing
from portmort_pipeline.report.key_figures import HeadlineBasis, beside_the_reserve, group_name
from portmort_pipeline.report.results import Results
from portmort_pipeline.tables import SKIPPED
from portmort_pipeline.wording import Money

_MOST_CELLS, _MOST_COLUMNS, _FEWEST_EXPECTED = 30, 12, 5
_STANDARDS = {MODEL: "the basis model", REFERENCE: "the reference table"}

BASIS_NAMES = {"model": "Own model", "table": "Tables alone", "credibility": "Fitted on the tables"}


@section("Survival by age", Figure.CREDIBILITY, part=Part.FINDINGS)
def survival(results: Results) -> Iterator[Block]:
    curves = results.need("survival", "scaled_table", "It needs a fitted basis, and twenty lives at one age.")
    first_age, whole = curves["age"].min(), curves["amount_band"] == EVERYONE
    yield (
        "Each solid line is the Kaplan-Meier estimate, from the deaths on file in the period studied. The dashes are "
        "the headline basis for the same lives at today's level, so a past shock or improvement leaves them higher."
    )
    yield _survival_chart(f"Survival from age {first_age}", curves[whole], "gender")
    for gender, own in curves[~whole].groupby("gender"):
        title = f"Survival of {group_name(str(gender))}, by {results.money.heading('yearly pension')}"
        yield _survival_chart(title, own, "amount_band")


def _survival_chart(title: str, curves: pd.DataFrame, by: str) -> Chart:
    series = []
    for (label, rows), colour in zip(curves.groupby(by, sort=False), PALETTE, strict=False):
        name = group_name(str(label)).capitalize() if by == "gender" else str(label)
        series.append(banded(name, rows, "age", "survival", colour=colour))
        series.append(Series(f"{name}: basis", rows["age"], rows["on_basis"], "dashed", colour))
    return Chart(title, "Still alive", series, "Age", ".1%", y_range=(0, 1.02), wide=by == "gender")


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
    """Return A/E by age band, by amounts if there are any."""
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


@section("Basis and reserve", Figure.CREDIBILITY, part=Part.FINDINGS)
def scaled_table(results: Results) -> Iterator[Block]:
    if not (notes := results.notes("scaled_table")):
        raise NotApplicable(" ".join(results.notes("scaled_table", SKIPPED)) or "The data do not allow it.")
    yield " ".join([*notes, *beside_the_reserve(results)])
    yield from _values(results)
    yield cash_flow_chart(results)
    columns = {
        "group": ("Group", TEXT),
        "weighting": ("By", TEXT),
        "deaths": ("Deaths", COUNT),
        "ratio": ("A/E", PERCENT),
        "weight": ("Credibility", ".2f"),
        "percentage": ("Percentage", ".1f"),
        **interval_columns(".1f"),
    }
    title = "The percentage of the reference table that gives the same reserve, beside A/E outside shocks"
    yield Listing(title, results["credibility"], columns)
    if (basis := HeadlineBasis.of(results)) and basis.valuation["basis"] != TABLE:
        columns = {"effect": ("Member", TEXT), "multiple": ("Mortality", PERCENT)}
        yield Listing(
            "Mortality at age 70, against an average member's and beyond any difference in the tables",
            _effects(results, basis),
            columns | interval_columns(PERCENT),
        )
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
        money, names = results.money, whole["basis"].map(BASIS_NAMES).mask(whole["model"].notna(), "Papers' model")
        rate = discounting(whole["discount_rate"].iloc[0], whole.iloc[0].get("escalation"))
        amounts = {"in_force_reserve": "In force", "unreported_reserve": "Unreported dead", "reserve": "Reserve"}
        yield Listing(
            f"Reserves on {whole['date'].iloc[0]:%Y-%m-%d}, {rate}. Period ones have no future improvement. The "
            "headline is shaded",
            whole.assign(basis=names),
            labels
            | {name: (money.heading(words), COUNT) for name, words in amounts.items()}
            | interval_columns(COUNT)
            | {"duration": ("Duration", ".1f")},
            marked=whole["headline"].tolist(),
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


def _effects(results: Results, basis: HeadlineBasis) -> pd.DataFrame:
    effects = Effects.from_table(results.rows("basis_effects", basis=basis.valuation["basis"]))
    fades, rows = effects.estimate.curve(FADE, np.array([70.0]))[0, 0], {}
    for name in effects.factors:
        for level, values in zip(effects.terms[name].keys, effects.terms[name].values.transpose(1, 0, 2), strict=True):
            rows[f"{name.removeprefix('factor:')}: {level}"] = values @ fades
    if AMOUNT in effects.terms and (pension := basis.valuation["pension"] / basis.valuation["lives"]):
        usual, *others = (effects.curve(AMOUNT, np.log(pension * np.array([1, 0.25, 4]))) @ fades).T
        rows |= {
            f"A pension of {words} the mean": each - usual
            for words, each in zip(("a quarter of", "four times"), others, strict=True)
        }
    if SELECTION in effects.terms:
        rows["Half a year from commencement"] = effects.curve(SELECTION, np.array([0.5]))[:, 0, 0]
    multiples = [(name, np.exp(cases[0]), *map(float, interval(np.exp(cases)))) for name, cases in rows.items()]
    return pd.DataFrame(multiples, columns=["effect", "multiple", "low", "high"])


def cash_flow_chart(results: Results) -> Chart:
    flows = results["cash_flows"]
    shown = flows[flows["payments"] > flows["payments"].max() / 1000]
    return Chart(
        "Expected payments on the headline basis, not discounted",
        results.money.heading("Payments in the year"),
        [banded("Payments", shown, "year", "payments")],
        "Years from the valuation",
        y_format=",.0f",
        wide=True,
    )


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


@section("Since the last extract", part=Part.FINDINGS)
def since_the_last_extract(results: Results) -> Iterator[Block]:
    if results.earlier is None:
        raise NotApplicable("There is no earlier extract of this portfolio to compare with.")
    yield then_and_now(results, results.earlier)
    yield movement_listing(results)
