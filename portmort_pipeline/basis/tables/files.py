"""Read the q of a published table from XTbML or CSV."""

import csv
import io
import re
from dataclasses import dataclass
from xml.etree.ElementTree import Element

from defusedxml import DefusedXmlException, ElementTree

from portmort_pipeline.errors import SettingsError

NOT_STATED = "not stated"
_AGE_BASIS = re.compile(r"age (last|nearest|next) birthday|exact age", re.IGNORECASE)
_NOT_MORTALITY = re.compile("projection|scale|lapse|termination|claim|incidence|recovery|selection|remarriage", re.I)
_RATE_HEADERS = ("q", "qx", "rate", "mortality", "mortalityrate")


@dataclass(frozen=True)
class PublishedRates:
    name: str
    stated_basis: str
    q_by_age: dict[float, float]


def read_rates(content: bytes, name: str, table: int | str | None, year: int | None) -> PublishedRates:
    """`table` chooses among a file's tables, and `year` along a table's second axis."""
    if content.lstrip(b"\xef\xbb\xbf\xff\xfe\x00 \r\n\t").startswith(b"<"):
        return _from_xtbml(content, table, year)
    if table is not None or year is not None:
        raise SettingsError("a CSV holds one table with one axis. Remove 'table' and 'year'")
    return PublishedRates(name, NOT_STATED, _from_csv(content))


def _from_csv(content: bytes) -> dict[float, float]:
    text = content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig", errors="replace")
    delimiter = next((mark for mark in ";\t" if mark in text), ",")
    try:
        rows = [row for row in csv.reader(io.StringIO(text, newline=None), delimiter=delimiter) if "".join(row).strip()]
    except csv.Error:
        rows = []
    if rows and len(rows[0]) == 2 and rows[0][0].strip().isdigit():
        rows.insert(0, ["age", "q"])
    headers = [re.sub(r"[\W_]", "", header).lower() for header in rows[0]] if rows else []
    ages = [place for place, header in enumerate(headers) if header in ("age", "x", "âge")]
    rates = [place for place, header in enumerate(headers) if header in _RATE_HEADERS]
    if len(ages) != 1 or len(rates) != 1:
        raise SettingsError("it is neither XTbML nor a CSV with one column headed 'age' and one headed 'q'")
    if any(len(row) != len(headers) for row in rows):
        raise SettingsError("its rows differ in length. Give each an age and a q, with a point for decimals")
    q_by_age = {_number(row[ages[0]]): _number(row[rates[0]]) for row in rows[1:] if row[rates[0]].strip()}
    if len(q_by_age) < sum(bool(row[rates[0]].strip()) for row in rows[1:]):
        raise SettingsError("an age appears more than once. Give each table a file of its own")
    return q_by_age


def _from_xtbml(content: bytes, choice: int | str | None, year: int | None) -> PublishedRates:
    try:
        root = ElementTree.fromstring(content)
    except (ElementTree.ParseError, DefusedXmlException) as error:
        raise SettingsError(f"it is not sound XML ({error}). Download it again") from None
    tables = root.findall("{*}Table")
    if not tables:
        raise SettingsError("it is XML, but holds no XTbML table")
    if _NOT_MORTALITY.search(kind := _text(root, "ContentClassification/ContentType")):
        raise SettingsError(f"its content is '{kind}', and not rates of mortality")
    table = _chosen(tables, choice)
    if _number(_text(table, "MetaData/ScalingFactor") or "0"):
        raise SettingsError("its values are scaled. Give a CSV of age and q instead")

    description = _text(table, "MetaData/TableDescription")
    name = _text(root, "ContentClassification/TableName")
    name += f", table {tables.index(table) + 1}" if len(tables) > 1 else ""
    stated = _AGE_BASIS.search(f"{description} {_text(root, 'ContentClassification/TableDescription')}")
    values = _values_by_age(table, year)
    return PublishedRates(
        name if year is None else f"{name}, year {year}", stated[0].lower() if stated else NOT_STATED, _as_q(values)
    )


def _chosen(tables: list[Element], choice: int | str | None) -> Element:
    titles = [re.split(r"\.\s", _text(table, "MetaData/TableDescription"))[0][:120] for table in tables]
    matches = [
        table
        for number, (table, title) in enumerate(zip(tables, titles, strict=True), start=1)
        if choice in (None, number) or (isinstance(choice, str) and choice.casefold() in title.casefold())
    ]
    if len(matches) != 1:
        listed = "; ".join(f"{number}: {title}" for number, title in enumerate(titles, start=1))
        raise SettingsError(
            f"it holds {len(tables)} table(s) ({listed}). Choose one with 'table', by its number or by words of its "
            'title, as in { file = "...", table = 1 }'
        )
    return matches[0]


def _values_by_age(table: Element, year: int | None) -> dict[float, float]:
    axes = [_text(axis, "AxisName") or axis.get("id", "") for axis in table.findall("{*}MetaData/{*}AxisDef")]
    if len(axes) == 1 and axes[0].casefold() == "age":
        if year is not None:
            raise SettingsError("its only axis is age. Remove 'year'")
        return _cells(table.findall("{*}Values/{*}Axis/{*}Y"))
    if len(axes) != 2 or axes[0].casefold() != "age" or "year" not in axes[1].casefold():
        raise SettingsError(
            f"its axes are {' and '.join(axes) or 'missing'}. Use a table by age alone, such as the ultimate one"
        )
    rows = {
        _number(row.get("t", "")): _cells(row.findall("{*}Axis/{*}Y")) for row in table.findall("{*}Values/{*}Axis")
    }
    years = sorted({each for row in rows.values() for each in row})
    if year not in years:
        span = f" from {years[0]:.0f} to {years[-1]:.0f}" if years else ""
        raise SettingsError(
            f"it has two axes, age and year. Choose a year{span} with 'year' (in a generational table, the year of "
            'birth), as in { file = "...", year = 1950 }'
        )
    return {age: row[year] for age, row in rows.items() if year in row}


def _as_q(values: dict[float, float]) -> dict[float, float]:
    """Some files hold the survivors l(x), which only ever fall, in place of q."""
    ages = sorted(values)
    column = [values[age] for age in ages]
    if len(ages) < 3 or column != sorted(column, reverse=True) or column[0] == column[-1]:
        return values
    return {age: 1 - values[age + 1] / values[age] for age in ages if values[age] > 0 and age + 1 in values}


def _cells(cells: list[Element]) -> dict[float, float]:
    return {_number(cell.get("t", "")): _number(cell.text) for cell in cells if cell.text and cell.text.strip()}


def _text(element: Element, path: str) -> str:
    return " ".join(element.findtext("/".join(f"{{*}}{tag}" for tag in path.split("/")), "").split())


def _number(text: str) -> float:
    try:
        return float(text.replace(",", "."))
    except ValueError:
        raise SettingsError(f"'{text.strip()[:20]}' is not a number. Give whole ages, and q as a fraction") from None
