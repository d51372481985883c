"""Read amounts, with currency signs, thousands separators and either decimal mark."""

import re

import numpy as np
import pandas as pd

from portmort_pipeline.errors import ExtractError
from portmort_pipeline.extracts.decisions import Decisions
from portmort_pipeline.extracts.formats.cells import NO_VALUE

_CURRENCY = r"(?i)(?:US|CA?|AU?)?\$|[£€¥₹]|GBP|EUR|USD|CAD|CHF|AUD|SEK|NOK|DKK|ZAR|kr\.?"
_SAME_CURRENCY = {"GBP": "£", "EUR": "€", "USD": "$", "US$": "$", "CAD": "$", "AUD": "$"}
CURRENCY = "Currency"  # the topic of the decision that gives it
_SPACES = "[ \u00a0\u202f\u2009'\u2019]"
_NAMES = {".": "point", ",": "comma"}


def as_amounts(
    text: pd.Series, header: str, decimal_mark: str | None, decisions: Decisions
) -> tuple[pd.Series, pd.Series]:
    """The amounts, and which cells could not be read. One decimal mark holds for the whole column."""
    currencies: set[str] = set()
    if text.str.contains(r"[^0-9.,]", na=False).any():
        text = text.mask(text.str.lower().isin(NO_VALUE))
        currencies = _currencies(text, header)
        text = text.str.replace(_CURRENCY, "", regex=True).str.replace("−", "-").str.strip()
        text = text.str.replace(r"^\(\s*(.*?)\s*\)$", r"-\1", regex=True).str.replace(r"^(.*\d)-$", r"-\1", regex=True)
        text = text.str.replace(r"^-\s+", "-", regex=True).str.replace(_SPACES, "'", regex=True)

    readable = {mark: text.str.fullmatch(_number(mark), na=False) for mark in _NAMES}
    if decimal_mark is None:
        decimal_mark = _decide_mark(text, readable, bool(currencies & {"£", "$"}), header, decisions)
    decisions.tell("Amounts", f"decimal {_NAMES[decimal_mark]}")
    for sign in currencies or _in_header(header):
        decisions.tell(CURRENCY, sign)
    decisions.settings["decimal_mark"] = decimal_mark
    plain = text.where(readable[decimal_mark]).str.replace("'", "").str.replace(_other(decimal_mark), "")
    amounts = pd.Series(
        plain.str.replace(",", ".").str.removeprefix("+").astype("float64[pyarrow]").to_numpy(float, na_value=np.nan)
    )
    amounts = amounts.where(np.isfinite(amounts))
    return amounts, text.notna() & amounts.isna()


def usual_sign(currency: str) -> str:
    return _SAME_CURRENCY.get(currency.upper(), currency.upper())


def _in_header(header: str) -> set[str]:
    """As in "Pension (£)" or "amount_eur". Two that differ name neither."""
    words = re.findall(r"[A-Za-z]+|[^\w\s]", header)
    found = {usual_sign(word) for word in words if re.fullmatch(_CURRENCY, word)}
    return found if len(found) == 1 else set()


def _other(mark: str) -> str:
    return "," if mark == "." else "."


def _number(mark: str) -> str:
    thousands = f"[{_other(mark)}']"
    whole = rf"(?:[1-9]\d{{0,2}}(?:{thousands}\d{{2,3}})*{thousands}\d{{3}}|\d+)"
    return rf"[-+]?(?:{whole}(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)?"


def _currencies(text: pd.Series, header: str) -> set[str]:
    signs = text.str.replace(r"[\d\s.,'()+-]", "", regex=True).dropna().drop_duplicates()
    found = {usual_sign(sign) for sign in signs[signs.str.fullmatch(f"(?i)(?:{_CURRENCY[4:]})")]}
    if len(found) > 1:
        raise ExtractError(f"column '{header}' mixes currencies ({', '.join(sorted(found))}). Convert them to one.")
    return found


def _decide_mark(
    text: pd.Series, readable: dict[str, pd.Series], english: bool, header: str, decisions: Decisions
) -> str:
    only = {mark: readable[mark] & ~readable[_other(mark)] for mark in _NAMES}
    best = max(only, key=lambda mark: only[mark].sum())
    support, against = only[best].sum(), only[_other(best)].sum()
    doubtful = text[readable["."] & readable[","] & text.str.contains("[.,]", na=False)]
    if against > max(2, support / 100) or (against and against == support):
        examples = " and ".join(text[only[mark]].iloc[0] for mark in _NAMES)
        raise ExtractError(f"column '{header}' mixes decimal points and commas, as in {examples}. Write all one way.")
    if support or doubtful.empty or (english and not doubtful.str.contains(".", regex=False).any()):
        return best
    decisions.questions.append('decimal_mark = "." or ","')
    example = doubtful.iloc[0]
    raise ExtractError(
        f"in column '{header}' an amount such as {example} could mean {example.replace('.', '').replace(',', '')}, or "
        'have three decimals. Give the mark before decimals in the settings: decimal_mark = "." or decimal_mark = ","'
    )
