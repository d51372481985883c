"""The models side by side, their parameters and their residuals (Delays Figure 10; Shocks Figure 5)."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from portmort_pipeline.findings import (
    Figure,
)
from portmort_pipeline.models.terms.spec import OBNR_MODELS
from portmort_pipeline.report.blocks import Block, Chart, Folded, Heatmap, Listing, Series
from portmort_pipeline.report.results import Results
from portmort_pipeline.report.section import section
from portmort_pipeline.report.styles import COUNT, TEXT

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


def comparison_chart(results: Results) -> Chart:
    models = results["models"].dropna(subset="delta_bic").sort_values("delta_bic").head(6)
    return Chart("The best models", "BIC over the least", [Series("BIC", models["model"], models["delta_bic"], "bars")])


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
