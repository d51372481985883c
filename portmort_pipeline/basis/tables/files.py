"""Read a published table from XTbML or CSV."""

import csv
import io
import re
from dataclasses import dataclass
from xml.etree.ElementTree import Element

from defusedxml import DefusedXmlException, ElementTree

from portmort_pipeline.errors import SettingsError

NOT_STATED = "not stated"
_AGE_BASIS = re.compile(r"age (last|nearest|next) birthday|exact age", re.IGNORECASE)
# Publishers file some other decrements under mortality, so the name is read too. It may say "projected with Scale AA".
_OTHER_RATES = r"lapse|persistency|remarriage|withdrawal|accident|\bADB\b|(adjustment|improvement|out) factors"
_OTHER_CONTENT = f"{_OTHER_RATES}|projection|scale|termination|claim|incidence|recovery|selection"
AGE_HEADERS = ("age", "x", "âge")
_RATE_HEADERS = ("q", "qx", "rate", "mortality", "mortalityrate")


@dataclass(frozen=True)
class PublishedRates:
    name: str
    stated_basis: str
    q_by_age: dict[float, float]


def read_rates(content: bytes, name: str, table: int | str | None, year: int | None) -> PublishedRates:
    """`table` chooses among a file's tables, and `year` along a table's second axis."""
    if is_xml(content):
        return _from_xtbml(content, table, year)
    if table is not None or year is not None:
        raise SettingsError("a CSV holds one table with one axis. Remove 'table' and 'year'")
    return PublishedRates(name, NOT_STATED, _from_csv(content))


def is_xml(content: bytes) -> bool:
    return content.lstrip(b"\xef\xbb\xbf\xff\xfe\x00 \r\n\t").startswith(b"<")


def csv_rows(content: bytes) -> list[list[str]]:
    text = content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig", errors="replace")
    delimiter = next((mark for mark in ";\t" if mark in text), ",")
    try:
        return [row for row in csv.reader(io.StringIO(text, newline=None), delimiter=delimiter) if "".join(row).strip()]
    except csv.Error:
        return []


def csv_headers(rows: list[list[str]]) -> list[str]:
    return [re.sub(r"[\W_]", "", header).lower() for header in rows[0]] if rows else []


def _from_csv(content: bytes) -> dict[float, float]:
    rows = csv_rows(content)
    if rows and len(rows[0]) == 2 and rows[0][0].strip().isdigit():
        rows.insert(0, ["age", "q"])
    headers = csv_headers(rows)
    ages = [place for place, header in enumerate(headers) if header in AGE_HEADERS]
    rates = [place for place, header in enumerate(headers) if header in _RATE_HEADERS]
    if len(ages) != 1 or len(rates) != 1:
        raise SettingsError("it is neither XTbML nor a CSV with one column headed 'age' and one headed 'q'")
    if any(len(row) != len(headers) for row in rows):
        raise SettingsError("its rows differ in length. Give each an age and a q, with a point for decimals")
    q_by_age = {number(row[ages[0]]): number(row[rates[0]]) for row in rows[1:] if row[rates[0]].strip()}
    if len(q_by_age) < sum(bool(row[rates[0]].strip()) for row in rows[1:]):
        raise SettingsError("an age appears more than once. Give each table a file of its own")
    return q_by_age


@dataclass(frozen=True)
class Xtbml:
    root: Element
    tables: list[Element]
    kind: str
    name: str

    @classmethod
    def parse(cls, content: bytes) -> "Xtbml":
        try:
            root = ElementTree.fromstring(content)
        except (ElementTree.ParseError, DefusedXmlException) as error:
            raise SettingsError(f"it is not sound XML ({error}). Download it again") from None
        if not (tables := root.findall("{*}Table")):
            raise SettingsError("it is XML, but holds no XTbML table")
        return cls(root, tables, *(_text(root, f"ContentClassification/{tag}") for tag in ("ContentType", "TableName")))

    def chosen(self, choice: int | str | None) -> Element:
        table = _chosen(self.tables, choice)
        if number(_text(table, "MetaData/ScalingFactor") or "0"):
            raise SettingsError("its values are scaled. Give a CSV instead")
        return table


def _from_xtbml(content: bytes, choice: int | str | None, year: int | None) -> PublishedRates:
    document = Xtbml.parse(content)
    root, tables, name = document.root, document.tables, document.name
    for words, other in ((document.kind, _OTHER_CONTENT), (name, _OTHER_RATES)):
        if re.search(other, words, re.IGNORECASE):
            raise SettingsError(f"its content is '{words}', and not rates of mortality. Give a mortality table")
    table = document.chosen(choice)
    description = _text(table, "MetaData/TableDescription")
    if len(tables) > 1:
        name += ", ultimate" if choice is None else f", table {tables.index(table) + 1}"
    stated = _AGE_BASIS.search(f"{description} {_text(root, 'ContentClassification/TableDescription')}")
    values = _values_in_year(table, year)
    return PublishedRates(
        name if year is None else f"{name}, year {year}", stated[0].lower() if stated else NOT_STATED, _as_q(values)
    )


def _chosen(tables: list[Element], choice: int | str | None) -> Element:
    titles = [re.split(r"\.\s", _text(table, "MetaData/TableDescription"))[0][:120] for table in tables]
    matches = [
        table
        for place, (table, title) in enumerate(zip(tables, titles, strict=True), start=1)
        if choice in (None, place) or (isinstance(choice, str) and choice.casefold() in title.casefold())
    ]
    if choice is None and len(tables) > 1:
        matches = [table for table in tables if not _is_select(table)]
    if len(matches) != 1:
        listed = "; ".join(f"{place}: {title}" for place, title in enumerate(titles, start=1))
        raise SettingsError(
            f"it holds {len(tables)} table(s) ({listed}). Choose one with 'table', by its number or by words of its "
            'title, as in { file = "...", table = 1 }'
        )
    return matches[0]


def _axes(table: Element) -> list[str]:
    """An ultimate table may declare a duration of one value, by which its rates are not laid out."""
    axes = [_text(axis, "AxisName") or axis.get("id", "") for axis in table.findall("{*}MetaData/{*}AxisDef")]
    return axes if _is_select(table) or table.find("{*}Values/{*}Axis/{*}Y") is None else axes[:1]


def _is_select(table: Element) -> bool:
    """Ultimate rates begin after the first year."""
    return any(
        _text(axis, "AxisName").casefold() == "duration" and _text(axis, "MinScaleValue") in ("0", "1")
        for axis in table.findall("{*}MetaData/{*}AxisDef")
    )


def has_years(table: Element) -> bool:
    """Otherwise its only axis is age."""
    axes = _axes(table)
    names = sorted(map(str.casefold, axes))
    if names != ["age"] and (len(names) != 2 or names[0] != "age" or "year" not in names[1]):
        raise SettingsError(
            f"its axes are {' and '.join(axes) or 'missing'}. Use a table by age alone, such as the ultimate one"
        )
    return len(names) == 2


def values_by_age(table: Element) -> dict[float, float]:
    return _cells(table.findall("{*}Values/{*}Axis/{*}Y"))


def values_by_age_and_year(table: Element) -> dict[float, dict[float, float]]:
    # Some files name the two axes the wrong way round, but a year is always the larger number.
    rows: dict[float, dict[float, float]] = {}
    for row in table.findall("{*}Values/{*}Axis"):
        for inner, value in _cells(row.findall("{*}Axis/{*}Y")).items():
            age, its_year = sorted((number(row.get("t", "")), inner))
            rows.setdefault(age, {})[its_year] = value
    if any(year < 1000 for row in rows.values() for year in row):
        raise SettingsError("its years are durations. Use a table by age alone, such as the ultimate one")
    return rows


def _values_in_year(table: Element, year: int | None) -> dict[float, float]:
    if not has_years(table):
        if year is not None:
            raise SettingsError("its only axis is age. Remove 'year'")
        return values_by_age(table)
    rows = values_by_age_and_year(table)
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
    return {number(cell.get("t", "")): number(cell.text) for cell in cells if cell.text and cell.text.strip()}


def _text(element: Element, path: str) -> str:
    return " ".join(element.findtext("/".join(f"{{*}}{tag}" for tag in path.split("/")), "").split())


def number(text: str) -> float:
    try:
        return float(text.replace(",", "."))
    except ValueError:
        raise SettingsError(f"'{text.strip()[:20]}' is not a number. Give whole ages, and q as a fraction") from None
