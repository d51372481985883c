"""The sections on the models: side by side, their residuals, and mortality by age, amount and factor."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from portmort_pipeline.findings import Figure
from portmort_pipeline.models.terms.spec import OBNR_MODELS
from portmort_pipeline.report.blocks import (
    BLUE,
    COUNT,
    GREY,
    ORANGE,
    TEXT,
    Block,
    Chart,
    Folded,
    Heatmap,
    Listing,
    Part,
    Series,
    section,
)
from portmort_pipeline.report.results import Results

_MOST_CORRELATED = 14
_STEPS = ("age_gender_trend", "age_gender_trend_season")


@section("Models", Figure.MODELS)
def model_comparison(results: Results) -> Iterator[Block]:
    models = results.need("models", "stepwise_fits")
    yield "The best by BIC is marked. Models are named after their terms. spline_history is not compared."
    columns = {
        "model": ("Model", TEXT),
        "delta_aic": ("AIC over least", ",.1f"),
        "delta_bic": ("BIC over least", ",.1f"),
        "note": ("Note", TEXT),
    }
    yield Listing("Comparison", models, columns, models["best"].tolist())
    columns = {
        "model": ("Model", TEXT),
        "parameters": ("Parameters", COUNT),
        "degrees_of_freedom": ("Degrees of freedom", ".3g"),
        "log_likelihood": ("Log-likelihood", ",.1f"),
    }
    yield Listing("Counts of parameters", models, columns, folded=True)
    columns = {
        "parameter": ("Parameter", TEXT),
        "estimate": ("Estimate", ".5f"),
        "std_error": ("Standard error", ".5f"),
        "z": ("z", ".1f"),
        "lives": ("Lives", COUNT),
        "deaths": ("Deaths", COUNT),
        "note": ("Note", TEXT),
    }
    fitted_delays = models[models["model"].isin(list(OBNR_MODELS)) & models["converged"]].nsmallest(1, "aic")["model"]
    for model in dict.fromkeys([*results.main_models, *fitted_delays]):
        parameters = results.rows("parameters", model=model)
        splines = parameters["parameter"].str.startswith("TimeSpline")
        yield Listing(f"Parameters of {model}", parameters[~splines], columns, folded=model != results.basis_model)
        yield Listing(f"Time splines of {model}", parameters[splines], columns, folded=True)
        square = results.rows("correlations", model=model).pivot_table("correlation", "parameter", "other_parameter")
        if len(names := [name for name in parameters["parameter"][~splines] if name in square][:_MOST_CORRELATED]) > 1:
            yield Folded(title := f"Correlations in {model}", [Heatmap(title, square.loc[names, names])])


@section("Residuals")
def residuals(results: Results) -> Iterator[Block]:
    results.need("residuals", "stepwise_fits", "No model converged.")
    yield "Deviance residuals. In a good fit 19 in 20 lie between the dotted lines, in no pattern."
    yield residual_chart(results, "month", [*_STEPS, *results.main_models])
    for dimension in ("age", "duration"):
        yield residual_chart(results, dimension, results.main_models)
    tests = results["residual_tests"][results["residual_tests"]["model"].isin(results.main_models)]
    columns = {
        "model": ("Model", TEXT),
        "dimension": ("By", TEXT),
        "cells": ("Cells", COUNT),
        "dispersion": ("Dispersion", ".2f"),
    }
    columns |= {
        f"{test}_p": (f"{label} p", ".3f")
        for test, label in (("chi_squared", "Chi-squared"), ("signs", "Signs"), ("runs", "Runs"), ("lag_1", "Lag-1"))
    }
    yield Listing("Tests, with poor fits marked", tests, columns, (tests["chi_squared_p"] < 0.01).tolist())


def residual_chart(results: Results, dimension: str = "month", models: list[str] | None = None) -> Chart:
    series = []
    for model in dict.fromkeys(models or results.main_models):
        rows = results.rows("residuals", model=model, dimension=dimension)
        cells = _places(rows["cell"], dimension)
        series.append(Series(model, cells, rows["residual"], "points"))
    by = dimension.replace("_", " ")
    x_label = {"month": "", "age": "Age", "duration": "Years since commencement"}.get(
        dimension, "Band, from the smallest pensions"
    )
    title = f"Residuals by {by}" + (f": {series[0].name}" if len(series) == 1 else "")
    return Chart(title, "Residual", series, x_label, ".1~f", levels=[-1.96, 1.96], wide=dimension == "month")


def _places(cells: pd.Series, dimension: str) -> np.ndarray:
    if dimension == "month":
        return pd.to_datetime(cells, format="%Y-%m").to_numpy()
    return cells.to_numpy(int) if dimension in ("age", "duration") else np.arange(1, len(cells) + 1)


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


def _term_names(tried: pd.DataFrame) -> pd.Series:
    names = tried["term"].astype("str").str.removeprefix("factor:").str.replace(":oldest", " at the oldest age")
    return names.str.replace("age:", "age as ").str.replace("_", " ")
