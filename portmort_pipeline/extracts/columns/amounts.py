"""Read amounts, with currency signs, thousands separators and either decimal mark."""

import re
import unicodedata

import babel.numbers
import numpy as np
import pandas as pd

from portmort_pipeline.errors import ExtractError
from portmort_pipeline.extracts.audit import Decisions
from portmort_pipeline.extracts.formats.cells import NO_VALUE

_LOCAL_SIGNS = "kr,zł,zl,Kč,Ft,lei,лв,Fr,SFr,kn,din,TL,R,Rs,RM,Rp,円,元"  # that Unicode takes for letters
_USUAL_CODES = ("GBP", "EUR", "USD", "CAD", "CHF", "AUD", "NZD", "SEK", "NOK", "DKK", "PLN", "CZK", "HUF", "ZAR", "JPY")
_SAME_CURRENCY = {"GBP": "£", "EUR": "€", "USD": "$", "US$": "$", "CAD": "$", "AUD": "$", "PLN": "zł", "ZL": "zł"}
_SAME_CURRENCY |= {sign.upper(): sign for sign in ("zł", "Kč", "Ft", "lei")}
CURRENCY = "Currency"  # the topic of the decision that gives it
_SPACES = "[ \u00a0\u202f\u2009'\u2019]"
_DASHES = "[−\u2013\u2014]"
_NAMES = {".": "point", ",": "comma"}


def as_amounts(
    text: pd.Series, header: str, decimal_mark: str | None, decisions: Decisions
) -> tuple[pd.Series, pd.Series]:
    """Return the amounts, and which cells could not be read. One decimal mark holds for the whole column."""
    currencies: set[str] = set()
    if text.str.contains(r"[^0-9.,]", na=False).any():
        text = text.mask(text.str.lower().isin(NO_VALUE))
        text, currencies = _without_currency(text.str.normalize("NFKC").str.replace(_DASHES, "-", regex=True), header)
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


def is_currency(sign: str) -> bool:
    symbols = [each for each in sign if unicodedata.category(each) == "Sc"]
    if symbols:
        return len(symbols) == 1 and len(sign) <= 4
    return sign.casefold() in _LOCAL_SIGNS.casefold().split(",") or babel.numbers.is_currency(sign.upper())


def _in_header(header: str) -> set[str]:
    """Return the currency that a header names, as in "Pension (£)" or "amount_eur".

    Two that differ name neither. PEN is more likely a pension than a sol.
    """
    words = re.findall(r"[^\W\d_]+|[^\w\s]", header)
    found = {usual_sign(word) for word in words if word.upper() in (*_USUAL_CODES, "KR", "$") or not word.isascii()}
    found = set(filter(is_currency, found))
    return found if len(found) == 1 else set()


def _other(mark: str) -> str:
    return "," if mark == "." else "."


def _number(mark: str) -> str:
    thousands = f"[{_other(mark)}']"
    whole = rf"(?:[1-9]\d{{0,2}}(?:{thousands}\d{{2,3}})*{thousands}\d{{3}}|\d+)"
    return rf"[-+]?(?:{whole}(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)?"


def _without_currency(text: pd.Series, header: str) -> tuple[pd.Series, set[str]]:
    """A sign and a dash is how the accounting format shows zero."""
    beside = text.str.replace(rf"[\d.,()+-]|{_SPACES}", "", regex=True)
    signs = list(filter(is_currency, beside.dropna().unique()))
    if len(found := set(map(usual_sign, signs))) > 1:
        raise ExtractError(f"column '{header}' mixes currencies ({', '.join(sorted(found))}). Convert them to one.")
    for sign in sorted(signs, key=len, reverse=True):
        text = text.str.replace(f"{sign}." * sign.isalpha() or sign, "").str.replace(sign, "")
    text = text.str.strip()
    return text.mask(beside.isin(signs) & text.isin(["-", "--"]), "0"), found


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
