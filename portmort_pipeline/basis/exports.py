"""The basis as files for a valuation system: q by age, in CSV and in XTbML."""

import re
from collections.abc import Iterator

import pandas as pd

from portmort_pipeline.basis.tables.reference_table import EXACT_AGE
from portmort_pipeline.basis.tables.writing import as_csv, as_xtbml
from portmort_pipeline.basis.valuation.bases import CREDIBILITY
from portmort_pipeline.basis.valuation.on_table import PERIOD


def basis_files(model_rates: pd.DataFrame, table_rates: pd.DataFrame) -> dict[str, bytes]:
    """By name. A basis that is withheld has none."""
    files: dict[str, bytes] = {}
    for label, rows, description in [*_of_model(model_rates.dropna(subset="q")), *_of_scaled_tables(table_rates)]:
        # A group's name is the user's text, and Windows does not tell capitals apart.
        name = "basis_" + re.sub(r"[^A-Za-z0-9]+", "_", label)[:60]
        while f"{name}.csv".casefold() in map(str.casefold, files):
            name += "_"
        q = rows.set_index("age")["q"]
        title = f"portmort basis at {rows['date'].iloc[0]:%Y-%m-%d}"  # a user's words could read as another decrement
        files[f"{name}.csv"] = as_csv(q)
        files[f"{name}.xml"] = as_xtbml(q, title, f"{description} It has no future improvement, and {EXACT_AGE}.")
    return files


def _of_model(rates: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame, str]]:
    """By amounts where there are any, as the reserve is."""
    for gender, own in rates.groupby("gender"):
        last = own.iloc[-1]
        rows = own[own["weighting"] == last["weighting"]].rename(columns={"reference_date": "date"})
        when = f"{last['reference_date']:%Y-%m-%d}"
        yield str(gender), rows, f"Model {last['model']} for {gender}, by {last['weighting']}, at the level of {when}."


def _of_scaled_tables(rates: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame, str]]:
    for group, rows in rates[(rates["basis"] == CREDIBILITY) & (rates["projection"] == PERIOD)].groupby("group"):
        first = rows.iloc[0]
        scaled = f"{first['percentage']:.1f}% of the hazard of {first['table']}"
        yield f"{CREDIBILITY} {group}", rows, f"For {group}, {scaled}, in the year from {first['date']:%Y-%m-%d}."
