"""The basis as files for a valuation system: q by age, in CSV and in XTbML."""

import re
from collections.abc import Iterator
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import pandas as pd

from portmort_pipeline.basis.bases import CREDIBILITY, MODEL, PERIOD
from portmort_pipeline.basis.tables.reference_table import EXACT_AGE

_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


def as_csv(q: pd.Series) -> bytes:
    return "".join(["age,q\r\n", *(f"{age},{rate}\r\n" for age, rate in _closed(q).items())]).encode()


def as_xtbml(q: pd.Series, name: str, description: str) -> bytes:
    rates, root = _closed(q), Element("XTbML")
    about = SubElement(root, "ContentClassification")
    _add(about, TableIdentity="0", ProviderDomain="", ProviderName="portmort", TableReference="")
    SubElement(about, "ContentType", tc="78").text = "Annuitant Mortality"
    _add(about, TableName=name, TableDescription=description, Comments="", KeyWord="Aggregate")
    table = SubElement(root, "Table")
    _add(metadata := SubElement(table, "MetaData"), ScalingFactor="0")
    SubElement(metadata, "DataType", tc="2").text = "Floating Point"
    _add(metadata, Nation="", TableDescription=description)
    SubElement(axis := SubElement(metadata, "AxisDef", id="Age"), "ScaleType", tc="3").text = "Age"
    _add(axis, AxisName="Age", MinScaleValue=str(min(rates)), MaxScaleValue=str(max(rates)), Increment="1")
    values = SubElement(SubElement(table, "Values"), "Axis")
    for age, rate in rates.items():
        SubElement(values, "Y", t=str(age)).text = rate
    indent(root)
    return bytes(tostring(root, "utf-8", xml_declaration=True))


def _closed(q: pd.Series) -> dict[int, str]:
    """End the table. Annuities stop after the last age, which a valuation system learns from a q of 1."""
    return {int(age): f"{rate:.10f}" for age, rate in zip(q.index, q, strict=True)} | {int(q.index.max()) + 1: "1"}


def _add(parent: Element, **texts: str) -> None:
    for tag, text in texts.items():
        SubElement(parent, tag).text = _NOT_IN_XML.sub(" ", text)


def basis_files(model_rates: pd.DataFrame, table_rates: pd.DataFrame) -> dict[str, bytes]:
    """Return each file's content by its name. A basis that is withheld has none."""
    files: dict[str, bytes] = {}
    of_model = [*_of_fitted(table_rates, MODEL)] or _of_model(model_rates.dropna(subset="q"))
    for label, rows, description in [*of_model, *_of_fitted(table_rates, CREDIBILITY)]:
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
    """Return a model's rates: by amounts where there are any, as the reserve is."""
    for gender, own in rates.groupby("gender"):
        last = own.iloc[-1]
        rows = own[own["weighting"] == last["weighting"]].rename(columns={"reference_date": "date"})
        when = f"{last['reference_date']:%Y-%m-%d}"
        yield str(gender), rows, f"Model {last['model']} for {gender}, by {last['weighting']}, at the level of {when}."


def _of_fitted(rates: pd.DataFrame, basis: str) -> Iterator[tuple[str, pd.DataFrame, str]]:
    for group, rows in rates[(rates["basis"] == basis) & (rates["projection"] == PERIOD)].groupby("group"):
        first, label = rows.iloc[0], str(group) if basis == MODEL else f"{basis} {group}"
        whose = "own model" if basis == MODEL else f"experience fitted on {first['table']}"
        yield label, rows, f"For {group}, the portfolio's {whose}, in the year from {first['date']:%Y-%m-%d}."
