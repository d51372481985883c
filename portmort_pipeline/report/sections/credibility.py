"""The headline basis: its reserve and cash flows, what it makes of each term, and its worth in reference tables."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from portmort_pipeline.basis.bases import TABLE, discounting
from portmort_pipeline.basis.effects import AMOUNT, FADE, SELECTION, Effects
from portmort_pipeline.basis.reserves import interval
from portmort_pipeline.errors import NotApplicable
from portmort_pipeline.findings import (
    Figure,
)
from portmort_pipeline.report.blocks import Block, Chart, Listing, banded
from portmort_pipeline.report.headline_basis import HeadlineBasis, beside_the_reserve
from portmort_pipeline.report.results import Results
from portmort_pipeline.report.section import Part, section
from portmort_pipeline.report.styles import COUNT, PERCENT, TEXT, interval_columns
from portmort_pipeline.tables import SKIPPED

BASIS_NAMES = {"model": "Own model", "table": "Tables alone", "credibility": "Fitted on the tables"}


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
            "Mortality at age 70, against that of an average member who is otherwise alike",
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
