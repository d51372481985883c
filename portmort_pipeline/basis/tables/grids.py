"""Find rates by age in CSV or a workbook, among whatever titles, notes and empty columns surround them."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

from portmort_pipeline.errors import ExtractError, SettingsError
from portmort_pipeline.extracts.formats.cells import PADDING
from portmort_pipeline.extracts.formats.files import read_rows
from portmort_pipeline.extracts.vocabulary import compact

Rows = list[list[str]]
# As in 65, "≤ 20" and "100 and over".
_AGE = re.compile(r"(?:[<>≤≥]=?|up to|age)? ?(\d{1,3})(?:[.,]0+)? ?(?:\+|(?:and|or|&) \w+)?", re.IGNORECASE)
_AGE_HEADER = re.compile(r"(attained|exact)?(age|alter|edad|eta|leeftijd)[a-z]{0,30}|x")
_FEWEST_UNHEADED_AGES = 3
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?%?")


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
