"""Find a table's headers, which may lie below a title and take up two rows."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache

from portmort_pipeline.extracts.layout import DATES, KNOWN_COLUMNS, Layout
from portmort_pipeline.extracts.units import is_note_on_amounts, is_unit, without_unit
from portmort_pipeline.extracts.vocabulary import AMOUNTS_WITH_UNITS, USUAL_HEADERS, WORDED_HEADERS, compact, header_key

ROWS_SEARCHED = 100
LIKE_A_DATE = re.compile(r"\d+[-/. ]\w+[-/. ]\d\d|\d\d?[a-zA-Z]{3}\d\d|\d{5,8}$")
_MOST_COLUMNS_SEARCHED = 2000
Meaning = Callable[[str], str | None]  # the column that a header names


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
    """The first row or pair of rows with the most known headers. Failing that, the first row that is about full."""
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
