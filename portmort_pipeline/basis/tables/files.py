"""Read a published table from XTbML, or find its rates among the titles and notes of CSV or a workbook."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeVar
from xml.etree.ElementTree import Element

from defusedxml import DefusedXmlException, ElementTree

from portmort_pipeline.errors import ExtractError, SettingsError
from portmort_pipeline.extracts.formats.cells import NO_VALUE, PADDING
from portmort_pipeline.extracts.formats.files import read_rows
from portmort_pipeline.extracts.vocabulary import compact

Rows = list[list[str]]
# As in 65, "≤ 20" and "100 and over".
_AGE = re.compile(r"(?:[<>≤≥]=?|up to|age)? ?(\d{1,3})(?:[.,]0+)? ?(?:\+|(?:and|or|&) \w+)?", re.IGNORECASE)
_AGE_HEADER = re.compile(r"(attained|exact)?(age|alter|edad|eta|leeftijd)[a-z]{0,30}|x")
_FEWEST_UNHEADED_AGES = 3
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?%?")

Rates = TypeVar("Rates")
NOT_STATED = "not stated"
_AGE_BASIS = re.compile(r"age (last|nearest|next) birthday|exact age", re.IGNORECASE)
# Publishers file some other decrements under mortality, so the name is read too. It may say "projected with Scale AA".
_OTHER_RATES = r"lapse|persistency|remarriage|withdrawal|accident|\bADB\b|(adjustment|improvement|out) factors"
_OTHER_CONTENT = f"{_OTHER_RATES}|projection|scale|termination|claim|incidence|recovery|selection"
_HEADER_OF_Q = re.compile(r"q(x|xt)?|(mortality|death)?rates?(q|qx)?|mortality|probabilityofdeath")
_HEADER_OF_ANOTHER_FUNCTION = re.compile(r"(mu|μ|[mpdet])x?|(life)?expect\w+|deaths|exposure|year|id|no")
_NO_RATE = ("", *NO_VALUE)
_BY_BIRTH = re.compile(r"g[eé]n[eé]ration|cohort|year of birth|birth year", re.IGNORECASE)
# In words, or in a name of the CMI's such as S3PFA or PMA16.
_GENDER_WORDS = {
    "M": r"(?i:(?<![a-z])(males?|m[ae]n|hommes?)(?![a-z]))|(?<![A-Z])(S\d[PDINA]MA|PMA\d\d)",
    "F": r"(?i:(?<![a-z])(females?|wom[ae]n|femmes?|widows)(?![a-z]))|(?<![A-Z])(S\d[PDINA]FA|PFA\d\d)",
}


@dataclass(frozen=True)
class Grid:
    sheet: str
    title: str  # the text above the headers
    ages: list[float]
    columns: list[tuple[str, list[str]]]  # the header and cells of each other column that holds anything


def read_grids(content: bytes) -> list[Grid]:
    """Return one for each sheet that has a column of ages."""
    try:
        sheets = read_rows(content, lambda rows: sum(is_number(cell) for row in rows for cell in row))
    except ExtractError as error:
        raise SettingsError(f"{str(error).rstrip('.')}, or give XTbML, or a column headed 'age' and rates") from None
    if not (grids := [grid for name, rows in sheets.items() if (grid := _grid(name, rows))]):
        raise SettingsError("it is not XTbML, and has no column of whole ages headed 'age' with rates beside it")
    return grids


def _grid(sheet: str, rows: Rows) -> Grid | None:
    rows = [cells for row in rows if any(cells := [cell.strip(PADDING) for cell in row])]
    lengths, width = list(map(len, rows)), max(map(len, rows), default=0)
    rows = [row + [""] * (width - len(row)) for row in rows]
    # Ages run down the column that has most of them, unless another is headed so.
    aged = [[at for at, row in enumerate(rows) if _is_of_an_age(row, place)] for place in range(width)]
    headed = [at for at, own in enumerate(aged) if own and any(_is_age_header(row[at]) for row in rows[: own[0]])]
    if not (places := headed or [place for place, own in enumerate(aged) if len(own) >= _FEWEST_UNHEADED_AGES]):
        return None
    age = max(places, key=lambda place: len({rows[at][place] for at in aged[place]}))
    body, first = [rows[at] for at in aged[age]], aged[age][0]
    if first and any(any(row[lengths[first - 1] :]) for row in body) and sum(map(bool, rows[first - 1])) > 1:
        raise SettingsError("its rows differ in length. Give each an age and its rates, with a point for decimals")
    for row in [row for row in rows[first:] if not _is_of_an_age(row, age)]:
        if _AGE.fullmatch(row[age]):
            body.append(row)  # so that its rate is refused, or taken as absent
        elif sum(map(is_number, row)) >= sum(map(is_number, body[0])) - 1 and any(map(is_number, row)):
            raise SettingsError(f"'{row[age][:20]}' is not a whole age. Correct that row, or remove it")

    others = [place for place in range(width) if place != age and place not in headed]
    filled = [place for place in others if any(row[place] for row in body)]
    heads = [at for at in range(first) if any(rows[at][place] for place in filled)]
    # The lowest of the fullest rows, so that neither a title nor a row of units is taken for the headers.
    last = max(heads, key=lambda at: (sum(bool(rows[at][place]) for place in (age, *filled)), at), default=None)
    headers = [""] * width if last is None else rows[last]
    if last and len({headers[place] for place in filled}) < len(filled):  # as with q under each of Male and Female
        groups = [next(filter(None, rows[last - 1][place::-1]), "") for place in range(width)]
        headers = [f"{group} {header}".strip() for group, header in zip(groups, headers, strict=True)]
    columns = [(headers[place], [row[place] for row in body]) for place in filled]
    title = " ".join(cell for row in rows[: first if last is None else last] for cell in row if cell)
    ages = [float(found[1]) for row in body if (found := _AGE.fullmatch(row[age]))]
    return Grid(sheet, title, ages, columns)


def _is_age_header(cell: str) -> bool:
    return bool(_AGE_HEADER.fullmatch(compact(cell)))


def _is_of_an_age(row: Sequence[str], place: int) -> bool:
    return bool(_AGE.fullmatch(row[place])) and any(is_number(cell) for at, cell in enumerate(row) if at != place)


def is_number(text: str) -> bool:
    return bool(_NUMBER.fullmatch(_plain(text)))


def number(text: str) -> float:
    if not is_number(text):
        raise SettingsError(f"'{text.strip()[:20]}' is not a number. Give whole ages, and rates as fractions")
    plain = _plain(text).replace(",", ".")
    return float(plain.removesuffix("%")) / (100 if plain.endswith("%") else 1)


def _plain(text: str) -> str:
    text = re.sub(r"\s", "", unicodedata.normalize("NFKC", text)).replace("−", "-")
    return re.sub(r"^\((.*)\)$|^(.+)-$", r"-\1\2", text)


def choose(titles: Sequence[str], choice: int | str | None) -> int:
    """Return the place of the one table that the setting `table` names. Whole words first, as "male" is in "female"."""
    wanted, places = re.escape(str(choice).strip()), range(len(titles))
    matches = [place for place in places if choice in (None, place + 1)]
    for pattern in (rf"(^|: ){wanted}($|: )", rf"\b{wanted}\b", wanted) if isinstance(choice, str) else ():
        matches = matches or [place for place in places if re.search(pattern, titles[place], re.IGNORECASE)]
    if len(matches) != 1:
        listed = "; ".join(f"{place}: {title}" for place, title in enumerate(titles, start=1))
        raise SettingsError(
            f"it holds {len(titles)} table(s) ({listed}). Choose one with 'table', by its number or by words of its "
            'title, as in { file = "...", table = 1 }'
        )
    return matches[0]


@dataclass(frozen=True)
class PublishedRates:
    name: str
    stated_basis: str
    q_by_age: dict[float, float]
    gender: str | None = None  # if the file names just one
    calendar_year: int | None = None  # if it was chosen from a table of many


def read_rates(content: bytes, name: str, table: int | str | None, year: int | None) -> PublishedRates:
    """Read a file's rates by age. `table` chooses among a file's tables, and `year` along a table's second axis."""
    if is_xml(content):
        return _from_xtbml(content, table, year)
    if year is not None:
        raise SettingsError("only XTbML has a second axis. Remove 'year', and choose a column with 'table'")
    return _from_grids(read_grids(content), name, table)


def chosen_column(
    columns: Sequence[tuple[Grid, str, Rates]], choice: int | str | None, file_name: str
) -> tuple[Grid, str, Rates, str, str | None]:
    """Return the grid, header and rates that the setting `table` names, with their name and any gender."""
    titles = [": ".join(filter(None, [grid.sheet, header])) for grid, header, _ in columns]
    grid, header, rates = columns[place := choose(titles, choice)]
    name = f"{file_name}, {titles[place]}" if len(columns) > 1 else file_name
    return grid, header, rates, name, gender_in(header, grid.sheet, grid.title, file_name)


def gender_in(*texts: str) -> str | None:
    """Return the gender in the first text that names any, unless it names both."""
    for text in texts:
        if found := [gender for gender, words in _GENDER_WORDS.items() if re.search(words, text)]:
            return found[0] if len(found) == 1 else None
    return None


def is_xml(content: bytes) -> bool:
    return content.lstrip(b"\xef\xbb\xbf\xff\xfe\x00 \r\n\t").startswith(b"<")


def _from_grids(grids: list[Grid], name: str, choice: int | str | None) -> PublishedRates:
    """A column headed q is the sheet's table. With none, each column of numbers is one, such as "Male" and "Female"."""
    tables = []
    for grid in grids:
        of_q = [each for each in grid.columns if _HEADER_OF_Q.fullmatch(compact(each[0]))]
        others = [each for each in grid.columns if not _HEADER_OF_ANOTHER_FUNCTION.fullmatch(compact(each[0]))]
        tables += [(grid, *each) for each in of_q or others if any(map(is_number, each[1]))]
    if not tables:
        raise SettingsError("it has ages, but no column headed 'q' or with the name of a table")
    grid, header, cells, title, gender = chosen_column(tables, choice, name)
    if re.search(_OTHER_RATES, words := f"{grid.sheet} {header}".strip(), re.IGNORECASE):
        raise SettingsError(f"its content is '{words}', and not rates of mortality. Give a mortality table")
    given = [(age, number(cell)) for age, cell in zip(grid.ages, cells, strict=True) if cell.lower() not in _NO_RATE]
    if len(values := dict(given)) < len(given):
        raise SettingsError("an age appears more than once. Give each table a column, a sheet or a file of its own")
    return PublishedRates(title, NOT_STATED, _as_q(values) if compact(header) in ("l", "lx") else values, gender)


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
    # The stated content is no guide: tables by calendar year are filed as generational too.
    axis = "year of birth" if _BY_BIRTH.search(document.name) else "calendar year"
    return PublishedRates(
        name if year is None else f"{name}, {axis} {year}",
        stated[0].lower() if stated else NOT_STATED,
        _as_q(_values_in_year(table, year, axis)),
        gender_in(document.name) or gender_in(_title(table)),
        year if axis == "calendar year" else None,
    )


def _title(table: Element) -> str:
    return re.split(r"\.\s", _text(table, "MetaData/TableDescription"))[0][:120]


def _chosen(tables: list[Element], choice: int | str | None) -> Element:
    if choice is None and len(ultimate := [table for table in tables if not _is_select(table)]) == 1:
        return ultimate[0]
    return tables[choose(list(map(_title, tables)), choice)]


def _axes(table: Element) -> list[str]:
    """An ultimate table may declare a duration of one value, by which its rates are not laid out."""
    axes = [_text(axis, "AxisName") or axis.get("id", "") for axis in table.findall("{*}MetaData/{*}AxisDef")]
    return axes if _is_select(table) or table.find("{*}Values/{*}Axis/{*}Y") is None else axes[:1]


def _is_select(table: Element) -> bool:
    """Return whether the rates are select ones. Ultimate rates begin after the first year."""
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


def _values_in_year(table: Element, year: int | None, axis: str) -> dict[float, float]:
    if not has_years(table):
        if year is not None:
            raise SettingsError("its only axis is age. Remove 'year'")
        return values_by_age(table)
    rows = values_by_age_and_year(table)
    years = sorted({each for row in rows.values() for each in row})
    if year not in years:
        span = f" from {years[0]:.0f} to {years[-1]:.0f}" if years else ""
        raise SettingsError(
            f"it has two axes, age and {axis}. Choose a {axis}{span} with 'year', as in "
            f'{{ file = "...", year = {max(years, default=0) if axis == "calendar year" else 1950:.0f} }}'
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
