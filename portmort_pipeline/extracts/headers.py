"""Find a table's headers, and decide which column holds each thing that portmort needs."""

import json
import re
from collections import Counter
from collections.abc import Callable, Container, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache

from portmort_pipeline.errors import ExtractError, SettingsError, suggest
from portmort_pipeline.extracts.audit import Decisions
from portmort_pipeline.extracts.layout import DATES, KNOWN_COLUMNS, TERMS, Layout, amount_part, column_of, plain_name
from portmort_pipeline.extracts.vocabulary import (
    AMOUNTS_WITH_UNITS,
    LOOSE_HEADERS,
    TERM_HEADERS,
    USUAL_HEADERS,
    WORDED_HEADERS,
    compact,
    header_key,
    is_note_on_amounts,
    is_unit,
    multiple_of,
    payments_a_year,
    without_unit,
)

ROWS_SEARCHED = 100
LIKE_A_DATE = re.compile(r"\d+[-/. ]\w+[-/. ]\d\d|\d\d?[a-zA-Z]{3}\d\d|\d{5,8}$")
_MOST_COLUMNS_SEARCHED = 2000
Meaning = Callable[[str], str | None]  # the column that a header names

_ANOTHER_FILE = (
    "If the living and the dead are in separate files, put both in the portfolio's inbox folder, or give both with "
    "--portfolio."
)


@dataclass(frozen=True)
class Headers:
    names: list[str]
    first: int  # the row, from 0
    last: int
    meanings: list[str]  # of those that are known
    units: dict[int, str] = field(default_factory=dict)  # by column

    @property
    def has_two_rows(self) -> bool:
        return self.last > self.first

    @property
    def known(self) -> int:
        return len(set(self.meanings))

    @property
    def has_dates(self) -> bool:
        return any(name in DATES for name in self.meanings)


def find_headers(rows: list[list[str]], layout: Layout) -> Headers:
    """Return the headers, with any units that are written in or above them."""
    headers = _best_rows(rows, layout)
    titles = [cell for row in rows[: headers.first] for cell in row if is_note_on_amounts(cell)]
    units = dict.fromkeys(range(len(headers.names)), titles[-1]) if titles else {}
    for row in rows[max(headers.first - 1, 0) : headers.last + 1]:
        units |= {place: cell for place, cell in enumerate(row[:_MOST_COLUMNS_SEARCHED]) if is_unit(cell)}
    return replace(headers, units=units)


def _best_rows(rows: list[list[str]], layout: Layout) -> Headers:
    """Return the first row or pair of rows with the most known headers.

    Failing that, the first row that is about full.
    """
    meaning = _meanings(layout)

    def headers(names: list[str], first: int, last: int) -> Headers:
        return Headers(names, first, last, [*filter(None, map(meaning, names[:_MOST_COLUMNS_SEARCHED]))])

    def merit(each: Headers) -> tuple[int, int]:
        return each.known, each.known - len(each.meanings)

    singles = [headers(row, number, number) for number, row in enumerate(rows)]
    best = single = max(singles, key=lambda each: each.known)
    # With no known header, a pair can still be "Date of" above "Birth".
    for top in [single.first - 1, single.first] if single.known > 1 else range(len(rows)):
        if 0 <= top < len(rows) - 1 and (names := _joined(singles[top], singles[top + 1], meaning)):
            pair = headers(names, top, top + 1)
            heads_more = top == single.first and _count_filled(names) > _count_filled(single.names)
            if pair.has_dates and (merit(pair) > merit(best) or (heads_more and pair.known > 1)):
                best = pair
    if best.known > 1:
        return best
    filled = [_count_filled(row) for row in rows]
    return next(each for each, count in zip(singles, filled, strict=True) if count >= 0.7 * max(filled))


def _meanings(layout: Layout) -> Meaning:
    known = {key: name for name, keys in USUAL_HEADERS.items() for key in keys}
    known |= {compact(name): name for name in (*KNOWN_COLUMNS, *layout.factors)}
    for name, headers in layout.named_columns.items():
        known |= {header_key(header): header if name == "amount" else name for header in headers}

    @cache
    def meaning(header: str) -> str | None:
        if not (key := header_key(header[:200])) or (key.isdigit() and key not in known):
            return None
        worded = (name for name, keys in WORDED_HEADERS.items() if key in keys)
        return known.get(key) or next(worded, "amount" if without_unit(header) in AMOUNTS_WITH_UNITS else None)

    return meaning


def _count_filled(row: list[str]) -> int:
    return sum(bool(cell.strip()) for cell in row)


def _joined(upper: Headers, lower: Headers, meaning: Meaning) -> list[str] | None:
    """A merged cell has its text at the top left, and blanks elsewhere. None if the lower row is a record."""
    width = min(max(len(upper.names), len(lower.names)), _MOST_COLUMNS_SEARCHED)
    tops, bottoms = (
        [cell.strip() for cell in (*row.names, *[""] * (width + 1))][: width + 1] for row in (upper, lower)
    )
    repeats, names, above = Counter(bottoms), [], ""
    for place, (top, bottom) in enumerate(zip(tops[:width], bottoms, strict=False)):
        if LIKE_A_DATE.match(bottom) or (meaning(top) in DATES and re.search(r"\d", bottom)):
            return None
        above = (top or above) if bottom else ""
        both, heads_one = f"{above} {bottom}".strip(), bool(top and (tops[place + 1] or not bottoms[place + 1]))
        if not bottom:
            names.append(top)
        elif meaning(bottom) and repeats[bottom] == 1:
            names.append(bottom)
        elif meaning(both) or (repeats[bottom] > 1 and not (heads_one and meaning(top))):
            names.append(both)
        elif upper.known > lower.known:  # the lower row may give only the unit
            names.append(top if heads_one and meaning(top) else both)
        else:
            names.append(bottom)
    return names


class MissingColumns(ExtractError):
    """A column that is needed is not in the file."""


def require_named_columns(tables: Sequence[list[str]], layout: Layout) -> None:
    """Refuse a file that lacks a column which the settings name."""
    wanted = [*KNOWN_COLUMNS, *TERMS, *layout.factors]
    for name, theirs in layout.named_columns.items():
        if name not in wanted:
            raise SettingsError(
                f"Setting 'columns': '{name}' is neither a column of an extract nor a factor. Put our name on the "
                f'left and the file\'s on the right: date_of_birth = "DOB". {suggest(name, wanted)}'
            )
        absent = [header for header in theirs if not any(_places(headers, header) for headers in tables)]
        if absent and (name == "amount" or absent == theirs):
            raise MissingColumns(
                f"the settings say that {name} is in column '{absent[0]}', but there is no such column. "
                f"{_list_headers(tables[0])} Correct 'columns' in the settings."
            )


def locate_columns(headers: list[str], layout: Layout, decisions: Decisions) -> dict[str, int]:
    """Find each known column and factor: by the settings, else by our own name, else by a usual one."""
    wanted, positions = list(dict.fromkeys([*KNOWN_COLUMNS, *layout.factors])), dict[str, int]()
    for name, theirs in [each for each in layout.named_columns.items() if each[0] in wanted]:
        places = [place for header in theirs for place in _places(headers, header)]
        if len(places) > 1 and name != "amount":
            raise _two_columns(name, [headers[place].strip() for place in places], decisions)
        positions |= {amount_part(number) if number else name: place for number, place in enumerate(places)}
    if len(set(positions.values())) < len(positions):
        raise SettingsError("Setting 'columns' gives one of the file's columns two meanings. Remove one of them.")

    keys = [header_key(header) for header in headers]
    unwanted = [name for name, theirs in layout.named_columns.items() if not theirs]
    own: Mapping[str, Container[str]] = {name: [compact(name)] for name in wanted}
    for vocabulary, is_sure in ((own, True), (USUAL_HEADERS, True), (LOOSE_HEADERS, False), (WORDED_HEADERS, False)):
        for name in [name for name in vocabulary if name not in positions and name not in unwanted]:
            if vocabulary is WORDED_HEADERS and name == "status" and "date_of_death" in positions:
                continue  # it is not needed, and "Pensioner status" may say member or spouse
            found = [
                place for place, key in enumerate(keys) if key in vocabulary[name] and place not in positions.values()
            ]
            if len(found) > 1 and is_sure:
                raise _two_columns(name, [headers[place].strip() for place in found], decisions)
            positions |= {name: found[0]} if len(found) == 1 else {}
    if "amount" not in (*positions, *unwanted):
        positions |= _amount_with_unit(headers, positions)

    positions = dict(sorted(positions.items(), key=lambda each: wanted.index(column_of(each[0]))))
    named = decisions.settings.setdefault("columns", {})
    for name, place in positions.items():
        header, ours = headers[place].strip(), column_of(name)
        role = f"part of {ours}" if ours == "amount" and amount_part(1) in positions else ours
        decisions.tell("Column", f"'{header}' is {role}", renamed=compact(header) != compact(name))
        named.setdefault(ours, header)
    _warn_of_rivals(headers, positions, layout, decisions)
    return positions


def _amount_with_unit(headers: list[str], positions: dict[str, int]) -> dict[str, int]:
    """A "Payment" is taken only if its header, or a column of frequencies, says how often it is made."""
    has_frequency = any(header_key(header) in TERM_HEADERS["frequency"] for header in headers)
    found = [
        place
        for place, header in enumerate(headers)
        if place not in positions.values()
        and without_unit(header) in AMOUNTS_WITH_UNITS
        and (has_frequency or payments_a_year(header) or multiple_of(header) != 1)
    ]
    yearly = [place for place in found if payments_a_year(headers[place]) == 1]
    return {"amount": (yearly or found)[0]} if len(yearly or found) == 1 else {}


def named_term(name: str, headers: list[str], free: Sequence[int], layout: Layout, decisions: Decisions) -> int | None:
    """Return the place of one of the TERMS, if the settings or a header give it."""
    if name in layout.named_columns:
        return next((place for header in layout.named_columns[name] for place in _places(headers, header)), None)
    for keys in ([compact(name)], TERM_HEADERS[name]):
        if len(found := [place for place in free if header_key(headers[place]) in keys]) > 1:
            raise _two_columns(name, [headers[place].strip() for place in found], decisions)
        if found:
            return found[0]
    return None


def missing_columns(missing: Sequence[str], headers: list[str], decisions: Decisions) -> ExtractError:
    example = ", ".join(f'{name} = "..."' for name in missing)
    decisions.questions.append(setting := f"columns = {{ {example} }}")
    advice = f"Name the file's columns in the settings: {setting}"
    if "status" in missing and "commencement_date" not in missing:
        advice += f"\n{_ANOTHER_FILE}"
    return MissingColumns(f"it has no column for {', '.join(missing)}. {_list_headers(headers)} {advice}")


def without_absent_columns(tables: Sequence[list[str]], layout: Layout) -> Layout:
    present = {
        ours: tuple(theirs)
        for ours, theirs in layout.named_columns.items()
        if not theirs or any(_places(headers, header) for headers in tables for header in theirs)
    }
    return layout.model_copy(update={"columns": present})


def _places(headers: list[str], theirs: str) -> list[int]:
    for form in (str.strip, plain_name, compact):
        found = [place for place, header in enumerate(headers) if form(header) == form(theirs) != ""]
        if len(found) > 1:
            raise ExtractError(f"more than one column is headed '{theirs}'. Rename or remove all but one.")
        if found:
            return found
    return []


def _two_columns(name: str, headers: list[str], decisions: Decisions) -> ExtractError:
    if len(set(headers)) < len(headers):
        return ExtractError(f"more than one column is headed '{headers[0]}'. Rename or remove all but one.")
    decisions.questions.append(setting := _setting(name, headers[0]))
    return ExtractError(
        f"more than one column could be {name}: {', '.join(headers)}. Choose in the settings: {setting}"
    )


def _warn_of_rivals(headers: list[str], positions: dict[str, int], layout: Layout, decisions: Decisions) -> None:
    for name in [name for name in WORDED_HEADERS if name not in layout.named_columns and name != "status"]:
        for place, header in enumerate(headers):
            if place not in positions.values() and header_key(header) in WORDED_HEADERS[name]:
                facts = {"header": header.strip(), "name": name, "setting": _setting(name, header.strip())}
                words = "Column '{header}' is not used, but could be {name}."
                decisions.note("rival_column", words, "To use it: {setting}", **facts)


def _setting(name: str, header: str) -> str:
    return f"columns = {{ {name} = {json.dumps(header, ensure_ascii=False)} }}"


def _list_headers(headers: list[str]) -> str:
    # With no header row, this is somebody's record and must not be repeated.
    if any(re.search(r"\d{4}|\d[-/.]\d|\d-[a-z]{3}-\d", header, re.IGNORECASE) for header in headers):
        return "Its first row looks like data or a title, not column headers."
    return f"Its columns are: {', '.join(header.strip()[:40] for header in headers[:40])}."
