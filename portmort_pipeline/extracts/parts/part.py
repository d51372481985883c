"""One sheet or file: its rows that are records, and its columns under portmort's names."""

import json
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pyarrow as pa

from portmort_pipeline.dates import Ints
from portmort_pipeline.errors import ExtractError
from portmort_pipeline.extracts.audit import EMPTY_ROWS, OTHER_ROWS, Decisions
from portmort_pipeline.extracts.columns.amounts import as_amounts, is_currency
from portmort_pipeline.extracts.columns.codes import MOST_CODES, Column, means_suspended
from portmort_pipeline.extracts.columns.identities import PLACEHOLDER
from portmort_pipeline.extracts.columns.problems import is_summary, other_rows
from portmort_pipeline.extracts.formats.cells import Cells, as_text, is_error
from portmort_pipeline.extracts.headers import LIKE_A_DATE, named_term
from portmort_pipeline.extracts.layout import (
    DECEASED,
    FREQUENCY,
    IDS,
    KNOWN_COLUMNS,
    MEMBER_TYPE,
    SUSPENDED,
    TERMS,
    Layout,
    column_of,
)
from portmort_pipeline.extracts.vocabulary import (
    NO,
    PAYMENTS_A_YEAR,
    YES,
    compact,
    is_unit,
    member_type_of,
    type_flagged,
)

NOT_VALUED = "Not valued"  # the topic of the decisions that name such columns
_OF_ANOTHER = re.compile(
    r"spouse|partner|depend|second|joint|previous|prior|former|original|source|from|reason|premium|contribution|salary|"
    r"increase|review|escalat|retirement",
    re.IGNORECASE,
)
_OF_A_KIND = re.compile(r"type|categor|class|status|relation", re.IGNORECASE)
_OF_PAYING = re.compile(r"pay|paid|pension|annuity|instal|amount|mode|^per$", re.IGNORECASE)
_OF_MONEY = re.compile(
    r"[£$€%]|spouse|widow|dependant|reversion|contingent|joint|guarantee|\bterm\b|temporary|bridg|expir|lump|gmp|avc|"
    r"tranche|element|excess|supplement|increas|escalat|index|\b[rcl]pi\b|freq|suspen|defer|child|currency|\bccy\b|"
    r"share|pension\b|annuity|amount|\bamt\b|payment|instal|benefit|allowance|deduct|commut|payable|rente|montant",
    re.IGNORECASE,
)
_OF_A_DETAIL = re.compile(r"\b(name|surname|no|number|id|ref|dob|birth|sex|gender|method|scheme|postcode)\W*$", re.I)
_ROWS_EXAMINED = 2000

_OF_A_TRANCHE = re.compile(
    r"tranche|element|gmp|excess|avc|bridging|supplement|\b(pre|post|after|before)(\b|\d)|\d\d ?(-|to|/) ?\d\d|"
    r"\b[rcl]pi\b|increasing|fixed",
    re.IGNORECASE,
)
_OF_A_PENSION = re.compile(rf"{_OF_A_TRANCHE.pattern}|pension|annuity|rente|[£€$]|\bp\.?a\b", re.IGNORECASE)
_OF_SOMETHING_ELSE = re.compile(
    r"spouse|widow|dependant|contingent|reversion|lump|cash|salary|\bpay\b|rate|%|\bage\b|date|"
    r"service|\b(no|id|ref|number|code|type|increase)\b|transfer value|original|initial|at retirement|previous",
    re.IGNORECASE,
)
_LEAST_TYPICAL_AMOUNT = 20  # below this the numbers are codes, years of service or percentages


def locate_terms(
    cells: pd.DataFrame, headers: list[str], positions: Mapping[str, int], layout: Layout, decisions: Decisions
) -> dict[str, int]:
    """Find the columns of terms by the settings or the header.

    Failing that, the values may leave no doubt, whatever the column is called.
    """
    taken = [place for name, place in positions.items() if column_of(name) in KNOWN_COLUMNS]
    free, found = (
        [place for place in range(len(headers)) if place not in taken and cells[place].notna().any()],
        dict[str, int](),
    )
    for name in TERMS:
        if (place := named_term(name, headers, free, layout, decisions)) is not None:
            found[name] = place
    codes = {
        place: set(cells[place].dropna().unique())
        for place in free
        if cells[place].head(_ROWS_EXAMINED).nunique() <= MOST_CODES and not _OF_ANOTHER.search(headers[place])
    }
    for name, are_its_codes in _KNOWN_BY_CODES.items():
        for place in [] if name in layout.named_columns else codes:
            is_free = place not in found.values() or name in (DECEASED, SUSPENDED)
            if name not in found and is_free and are_its_codes(codes[place], headers[place], layout):
                found[name] = place
    return found


def _are_frequencies(codes: set[str], header: str, layout: Layout) -> bool:
    """One word in every row may as well describe the file, as in "Extract: Monthly"."""
    known = sum(compact(code) in PAYMENTS_A_YEAR or code in layout.frequencies for code in codes)
    return known > len(codes) / 2 and (known > 1 or bool(_OF_PAYING.search(header)))


def _are_member_types(codes: set[str], header: str, layout: Layout) -> bool:
    """Return whether the values are types of member.

    Beside "Normal" and "Early", "Deferred" says how a pensioner retired. P and D are taken, to be asked about.
    """
    keys, types = set(map(compact, codes)), {layout.member_types.get(code) or member_type_of(code) for code in codes}
    if keys <= YES | NO:
        return type_flagged(header) is not None
    if any(key.startswith(("normal", "early", "late")) for key in keys) and not any("pensioner" in key for key in keys):
        return "child" in types
    if _OF_A_KIND.search(header) and (types & {"child", "deferred"} or (keys & {"p", "pen"} and keys & {"d", "def"})):
        return True
    return (
        bool(types & {"pensioner", "dependant"} and types & {"deferred", "child"}) or {"pensioner", "active"} <= types
    )


def _show_deaths(codes: set[str], header: str, layout: Layout) -> bool:
    return bool(_OF_A_KIND.search(header) and set(map(compact, codes)) & {"dead", "deceased", "died"})


def _show_suspensions(codes: set[str], header: str, layout: Layout) -> bool:
    return bool(_OF_A_KIND.search(header)) and any(len(code) > 1 and means_suspended(code, layout) for code in codes)


_KNOWN_BY_CODES: dict[str, Callable[[set[str], str, Layout], bool]] = {
    FREQUENCY: _are_frequencies,
    MEMBER_TYPE: _are_member_types,
    DECEASED: _show_deaths,
    SUSPENDED: _show_suspensions,
}


def holds_dates(cells: pd.Series) -> bool:
    return bool(cells.dropna().head(_ROWS_EXAMINED).map(LIKE_A_DATE.match).notna().mean() > 0.5)


def name_unvalued(unused: Mapping[str, pd.Series], decisions: Decisions) -> None:
    for header, cells in unused.items():
        words, sample = re.sub(r"_|(?<=[a-z])(?=[A-Z])", " ", header), cells.dropna().head(_ROWS_EXAMINED)
        signs = sample.str.replace(r"[\d\s.,()-]", "", regex=True)[sample.str.contains(r"\d")].unique()
        has_signs = 0 < len(signs) <= 2 and any(sign == "%" or (len(sign) == 1 and is_currency(sign)) for sign in signs)
        has_terms = any(
            compact(code) in PAYMENTS_A_YEAR or member_type_of(code) == "deferred"
            for code in sample.unique()[:MOST_CODES]
        )
        if len(sample) and (has_signs or has_terms or (_OF_MONEY.search(words) and not _OF_A_DETAIL.search(words))):
            decisions.tell(NOT_VALUED, header)


def unvalued_columns(decisions: pd.DataFrame) -> str:
    """Return the sentence that goes beside a reserve, from the table `reading`. It is empty if there are none."""
    headers = [f"'{each}'" for each in decisions["decision"][decisions["topic"] == NOT_VALUED]]
    if not headers:
        return ""
    columns = "the column" + "s" * (len(headers) > 1)
    return f"The reserve takes no account of {columns} {', '.join(headers)}, which may bear on what is paid."


@dataclass(frozen=True)
class Part:
    text: pd.DataFrame = field(repr=False)  # by our names
    headers: dict[str, str]
    lines: Ints
    is_copy: pd.Series = field(repr=False)
    ragged: list[int]  # lines
    passed_over: dict[str, int]
    unused: dict[str, pd.Series] = field(repr=False)  # by header
    has_typed_amounts: bool
    terms: dict[str, Column] = field(repr=False)
    units: dict[str, list[str]]  # for each column of amounts: its header, and what is written beside that


def read_part(cells: Cells, positions: dict[str, int], layout: Layout, decisions: Decisions) -> Part:
    everything = pd.DataFrame({index: as_text(column) for index, column in enumerate(cells.table.columns)})
    # Formulae that were filled down past the last record leave rows of nothing but errors.
    filled = everything.apply(lambda column: column.notna() & ~is_error(column)).any(axis=1).to_numpy(bool)
    kept, beneath = filled.copy(), everything.iloc[np.flatnonzero(filled)[:1]].dropna(axis=1)
    if filled.any():
        kept[filled] = ~other_rows(everything if filled.all() else everything[filled], positions, cells.headers)
    everything = everything if kept.all() else everything[kept].reset_index(drop=True)
    ragged = [
        line
        for line, fields in cells.ragged.items()
        if not is_summary(fields) or len(fields) > len(cells.headers) / 2 + 1
    ]
    passed_over = {
        EMPTY_ROWS: int((~filled).sum()),
        OTHER_ROWS: int((filled & ~kept).sum()) + len(cells.ragged) - len(ragged),
    }

    headers = [header.strip() for header in cells.headers]
    terms = locate_terms(everything, headers, positions, layout, decisions)
    for flag in (DECEASED, SUSPENDED):  # a column headed "Died" may hold yes and no, or dates
        if flag in terms and holds_dates(everything[terms[flag]]):
            place = terms.pop(flag)
            name = "notification_date" if re.search("(?i)notif|report|advis", headers[place]) else "date_of_death"
            name = "suspension_date" if flag == SUSPENDED else name
            if name not in positions and name not in layout.named_columns:
                positions = positions | {name: place}
                decisions.tell("Column", f"'{headers[place]}' is {name}", renamed=True)
    for name, place in terms.items():
        decisions.tell("Column", f"'{headers[place]}' is {name}", renamed=compact(headers[place]) != compact(name))
        decisions.settings["columns"].setdefault(name, headers[place])
    unused = [place for place in range(len(headers)) if place not in (*positions.values(), *terms.values())]
    if unheaded := sum(not headers[place] and bool(everything[place].notna().any()) for place in unused):
        words = "{columns} columns have values but no header, and are not used."
        decisions.note("unheaded_columns", words, "To use one, give it a header.", columns=unheaded)
    text = everything[list(positions.values())].set_axis(list(positions), axis=1)
    amounts = {name: place for name, place in positions.items() if column_of(name) == "amount"}
    kinds = [cells.table.column(place).type for place in amounts.values()]
    return Part(
        text,
        {name: headers[place] for name, place in positions.items()},
        cells.lines[kept],
        _copies(everything, text),
        ragged,
        passed_over,
        {headers[place]: everything[place] for place in unused if headers[place]},
        any(pa.types.is_floating(kind) or pa.types.is_decimal(kind) for kind in kinds),
        {name: Column(headers[place], everything[place]) for name, place in terms.items()},
        {
            name: [*filter(is_unit, beneath.get(place, ())), headers[place], cells.units.get(place, "")]
            for name, place in amounts.items()
        },
    )


def _copies(everything: pd.DataFrame, text: pd.DataFrame) -> pd.Series:
    """Mark the rows that repeat an earlier one. With nothing to identify them, equal rows are different people."""
    copies = pd.Series(False, index=everything.index)
    naming = [text[name] for name in (*IDS, "surname") if name in text and text[name].notna().any()]
    if naming:
        suspects = everything[naming[0].duplicated(keep=False)]  # far quicker than comparing every row whole
        repeated = suspects.index[suspects.duplicated()]
        for column in naming:
            copies[repeated] |= ~column[repeated].str.fullmatch(PLACEHOLDER, na=True) & ~is_error(column[repeated])
    return copies


def offer_tranches(parts: Sequence[Part], decisions: Decisions) -> None:
    found = [header for part in parts if "amount" not in part.text for header in _tranches(part)]
    if headers := list(dict.fromkeys(found)):
        decisions.settings["columns"]["amount"] = headers
        decisions.note(
            "possible_tranches",
            "No column is known to be the pension, but some look like parts of it.",
            "If each is in payment, add them up with the setting: columns = {{ amount = {headers} }}",
            headers=json.dumps(headers, ensure_ascii=False),
        )


def _tranches(part: Part) -> list[str]:
    """Return the columns that look like parts of a pension. A column that is the total of the others is given alone."""
    amounts = pd.DataFrame()
    for header, cells in part.unused.items():
        words, cells = header.replace("_", " "), cells.head(_ROWS_EXAMINED)
        if _OF_SOMETHING_ELSE.search(words):
            continue
        try:
            values, unreadable = as_amounts(cells, header, None, Decisions())
        except ExtractError:
            continue
        paid = values[values > 0]
        is_money = len(paid) > 9 * unreadable.sum() and paid.median() >= _LEAST_TYPICAL_AMOUNT
        if is_money and (_OF_A_PENSION.search(words) or (paid % 1 > 0).mean() > 0.5):
            amounts[header] = values.fillna(0)
    for header in [header for header in amounts.columns if not _OF_A_TRANCHE.search(header.replace("_", " "))]:
        if np.isclose(2 * amounts[header], amounts.sum(axis=1), rtol=0, atol=1).mean() > 0.9:
            return [header]
    return list(amounts.columns)
