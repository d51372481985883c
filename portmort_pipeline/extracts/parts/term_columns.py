"""Find the columns that say what the pension is and who has it, and name any others that might change the money."""

import re
from collections.abc import Callable, Mapping

import pandas as pd

from portmort_pipeline.extracts.columns.amounts import is_currency
from portmort_pipeline.extracts.columns.codes import MOST_CODES
from portmort_pipeline.extracts.decisions import Decisions
from portmort_pipeline.extracts.header_rows import LIKE_A_DATE
from portmort_pipeline.extracts.headers import named_term
from portmort_pipeline.extracts.layout import DECEASED, FREQUENCY, KNOWN_COLUMNS, MEMBER_TYPE, TERMS, Layout, column_of
from portmort_pipeline.extracts.vocabulary import NO, PAYMENTS_A_YEAR, YES, compact, member_type_of, type_flagged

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


def locate_terms(
    cells: pd.DataFrame, headers: list[str], positions: Mapping[str, int], layout: Layout, decisions: Decisions
) -> dict[str, int]:
    """By the settings or the header. Failing that, the values may leave no doubt, whatever the column is called."""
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
            is_free = place not in found.values() or (name, found.get(MEMBER_TYPE)) == (DECEASED, place)
            if name not in found and is_free and are_its_codes(codes[place], headers[place], layout):
                found[name] = place
    return found


def _are_frequencies(codes: set[str], header: str, layout: Layout) -> bool:
    """One word in every row may as well describe the file, as in "Extract: Monthly"."""
    known = sum(compact(code) in PAYMENTS_A_YEAR or code in layout.frequencies for code in codes)
    return known > len(codes) / 2 and (known > 1 or bool(_OF_PAYING.search(header)))


def _are_member_types(codes: set[str], header: str, layout: Layout) -> bool:
    """Beside "Normal" and "Early", "Deferred" says how a pensioner retired. P and D are taken, to be asked about."""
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


_KNOWN_BY_CODES: dict[str, Callable[[set[str], str, Layout], bool]] = {
    FREQUENCY: _are_frequencies,
    MEMBER_TYPE: _are_member_types,
    DECEASED: _show_deaths,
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
