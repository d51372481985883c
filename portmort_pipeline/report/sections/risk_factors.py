"""Mortality by age and by amount (Shocks Figures 5 to 9, 19 and 20), and the search for further terms."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from portmort_pipeline.findings import (
    Figure,
)
from portmort_pipeline.report.blocks import Block, Chart, Folded, Listing, Series
from portmort_pipeline.report.results import Results
from portmort_pipeline.report.section import Part, section
from portmort_pipeline.report.sections.models import residual_chart
from portmort_pipeline.report.styles import BLUE, COUNT, GREY, ORANGE, TEXT


@section("Age", Figure.AE_BY_LIVES)
def by_age(results: Results) -> Iterator[Block]:
    spacings = results.need("age_splines", "age_spline_fits")
    rows = results.rows("actual_expected", against="model", weighting="lives", dimension="age")
    ages = rows["cell"].astype(int) + 0.5
    crude, fitted = (rows[each] / rows["exposure"] for each in ("actual", "expected"))
    series = [
        Series("Crude", ages, crude.where(crude > 0), "points", GREY),
        Series(str(results.basis_model), ages, fitted, colour=BLUE),
    ]
    yield Chart("Crude and fitted hazard", "Hazard (log scale)", series, "Age", log_y=True)
    yield age_spline_chart(results)
    criteria = [
        Series(name.upper(), spacings["knot_spacing"], spacings[name] - spacings[name].min()) for name in ("aic", "bic")
    ]
    counts = [Series("Parameters", spacings["knot_spacing"], spacings["parameters"], "points")]
    yield Folded(
        "Splines in age, by the spacing of their knots",
        [
            Chart("AIC and BIC", "Over the least", criteria, "Years between knots"),
            Chart("Number of parameters", "Parameters", counts, "Years between knots"),
        ],
    )


def age_spline_chart(results: Results) -> Chart:
    hazards, spacings = results["age_hazards"], results["age_splines"]
    ages, crude = hazards["age"] + 0.5, hazards["crude_hazard"]
    series = [Series("Crude", ages, crude.where(crude > 0), "points", GREY)]
    for name, colour in (("aic", ORANGE), ("bic", BLUE)):
        for spacing in spacings.sort_values(name)["knot_spacing"][:1]:
            series.append(
                Series(
                    f"{name.upper()}: every {spacing} years",
                    ages,
                    hazards[f"hazard_by_{name}"].clip(crude[crude > 0].min() / 3, 3 * crude.max()),
                    colour=colour,
                )
            )
    return Chart("Splines in age that each criterion chooses", "Hazard (log scale)", series, "Age", log_y=True)


@section("Amount", Figure.AE_BY_AMOUNTS)
def by_amount(results: Results) -> Iterator[Block]:
    bands = results.need(
        "amount_effect",
        "amount_fit",
        " ".join(results.rows("models", model="amount")["note"]) or "No model was fitted.",
    )
    yield from filter(None, results.rows("models", model="amount")["note"])
    yield amount_chart(results)
    sizes = results["amount_sizes"]
    yield Chart(
        "Lives by amount",
        "Lives",
        [Series("Lives", sizes["amount"], sizes["lives"], "bars")],
        f"{results.money.heading('Yearly amount')}: the last bar holds all above it",
        COUNT,
    )
    shares = [
        Series(name.title(), bands["transformed_amount"], bands[name] / bands[name].sum())
        for name in ("lives", "deaths", "pension")
    ]
    yield Chart("Lives, deaths and pensions by transformed amount", "Share", shares, "Transformed amount", ".1%")
    for dimension in ("amount_band", "transformed_amount"):
        yield residual_chart(results, dimension, ["age_gender", "amount"])


def amount_chart(results: Results) -> Chart:
    bands = results["amount_effect"]
    bands = bands[bands["lives"] > 0]
    series = [Series("Effect", bands["amount"].round(), np.exp(bands["effect"].astype(float)))]
    return Chart(
        "Mortality by amount, at the youngest age",
        "Against the smallest pensions",
        series,
        results.money.heading("Yearly amount"),
        ".1%",
    )


@section("Factors and selection", Figure.MODELS, part=Part.FINDINGS)
def factor_search(results: Results) -> Iterator[Block]:
    tried = results.need("factor_search", "chosen_fit", "The deaths are too few for a search.")
    yield (
        "Each term is compared with the chosen model without it, and is kept if it lowers the BIC. A term can move "
        "members' values a long way and leave the reserve as it was. Levels between bars share one effect, and the "
        "first are the baseline."
    )
    columns = {
        "term": ("Term", TEXT),
        "verdict": ("Kept", TEXT),
        "delta_bic": ("Change in BIC", "+,.1f"),
        "p": ("p", TEXT),
        "reserve_change": ("Change in reserve", "+z.1%"),
        "value_change": ("Typical change in a member's value", ".1%"),
        "detail": ("Detail", TEXT),
    }
    shown = tried.assign(
        term=_term_names(tried),
        verdict=np.where(tried["kept"], "yes", "no"),
        p=tried["p_value"].map(lambda p: "<0.001" if p < 0.001 else f"{p:.3f}", na_action="ignore"),
    )
    yield Listing("Terms tried", shown, columns, marked=tried["kept"].tolist())


def search_chart(results: Results) -> Chart:
    tried = results["factor_search"].dropna(subset="value_change")
    series = [Series("Change", _term_names(tried), tried["value_change"], "bars")]
    return Chart("Typical change in a member's value, from each term", "Change", series, y_format=".1%")


def _term_names(tried: pd.DataFrame) -> pd.Series:
    names = tried["term"].astype("str").str.removeprefix("factor:").str.replace(":oldest", " at the oldest age")
    return names.str.replace("age:", "age as ").str.replace("_", " ")
