"""Write q by age as CSV and as XTbML, for a valuation system."""

import re
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import pandas as pd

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
    """Annuities stop after the last age, which a valuation system learns from a q of 1."""
    return {int(age): f"{rate:.10f}" for age, rate in zip(q.index, q, strict=True)} | {int(q.index.max()) + 1: "1"}


def _add(parent: Element, **texts: str) -> None:
    for tag, text in texts.items():
        SubElement(parent, tag).text = _NOT_IN_XML.sub(" ", text)
