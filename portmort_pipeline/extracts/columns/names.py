"""Turn what identifies a person into serial numbers that match where it matches, so that it goes no further."""

import re
from collections.abc import Callable, Mapping

import jellyfish
import numpy as np
import pandas as pd

from portmort_pipeline.extracts.vocabulary import without_accents

_TITLES = {"MR", "MRS", "MS", "MISS", "MX", "DR", "PROF", "PROFESSOR", "REV", "REVD", "SIR", "DAME", "LORD", "LADY"}
_TITLES |= {"CAPT", "COL", "MAJOR", "HON", "MME", "MLLE", "MADAME", "MONSIEUR", "THE", "LATE"}
_SUFFIXES = {"JR", "JNR", "SR", "SNR", "JUNIOR", "SENIOR", "II", "III", "IV"}
_SUFFIXES |= {"ESQ", "OBE", "MBE", "CBE", "PHD", "DECD", "DECEASED"}
_NOT_A_NAME = {"UNKNOWN", "NOTKNOWN", "DECEASED", "WITHHELD", "REDACTED", "ANONYMOUS", "INCONNU", "TBA", "TBC", "XXX"}
_LETTERS = str.maketrans({"Ø": "O", "Æ": "AE", "Œ": "OE", "Ł": "L", "Đ": "D", "Þ": "TH"})
PLACEHOLDER = r"(?i)[0 .-]*|9{6,}|X{2,}|\?+|#?N/?A|NULL|NONE|NIL|UNKNOWN|NOT ?KNOWN|MISSING|TB[AC]|INCONNU|ZZ99?9?ZZ"


def identity_codes(text: Mapping[str, pd.Series]) -> dict[str, pd.Series]:
    """Keyed by the name of the stored column. The numbers mean nothing outside this extract."""
    codes = {}
    for name in [name for name in ("national_id", "postcode") if name in text]:
        plain = text[name].str.replace(r"[\s.-]", "", regex=True).str.upper()
        codes[f"{name}_code"] = _numbered(plain.mask(plain.str.fullmatch(PLACEHOLDER, na=False)))
    if "surname" in text:
        codes["surname_code"] = _numbered(text["surname"], _surname_sound)
    if "forename" in text:
        codes["forename_code"] = _numbered(text["forename"], _first_forename)
        codes["initial_code"] = _numbered(text["forename"], lambda name: _first_forename(name)[:1])
    return codes


def _words(name: str) -> list[str]:
    words = re.findall(r"[^\W\d_]+", without_accents(name).upper().translate(_LETTERS))
    while len(words) > 1 and words[0] in _TITLES:
        words.pop(0)
    while len(words) > 1 and words[-1] in _SUFFIXES:
        words.pop()
    return [] if "".join(words) in _NOT_A_NAME else words


def _surname_sound(name: str) -> str:
    """Metaphone knows only Latin letters, so any other name must match as it is written."""
    joined = "".join(_words(name))
    return (jellyfish.metaphone(joined) if joined.isascii() else "") or joined


def _first_forename(name: str) -> str:
    return next((word for word in _words(name) if word not in _TITLES), "")


def _numbered(text: pd.Series, standard: Callable[[str], str] | None = None) -> pd.Series:
    codes, distinct = pd.factorize(text)
    if standard:
        codes = np.append(pd.factorize(np.array([standard(each) or None for each in distinct], object))[0], -1)[codes]
    return pd.Series(pd.arrays.IntegerArray(codes.astype(np.int64), codes < 0), index=text.index)
