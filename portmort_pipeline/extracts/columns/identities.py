"""Put names, postcodes and national ids in a standard form, and replace them by serial numbers."""

import re
from collections.abc import Callable, Mapping, Sequence

import jellyfish
import numpy as np
import pandas as pd

from portmort_pipeline.dates import Flags, Ints
from portmort_pipeline.errors import ExtractError
from portmort_pipeline.extracts.vocabulary import without_accents

_TITLES = {"MR", "MRS", "MS", "MISS", "MX", "DR", "PROF", "PROFESSOR", "REV", "REVD", "SIR", "DAME", "LORD", "LADY"}
_TITLES |= {"CAPT", "COL", "MAJOR", "HON", "MME", "MLLE", "MADAME", "MONSIEUR", "THE", "LATE"}
_SUFFIXES = {"JR", "JNR", "SR", "SNR", "JUNIOR", "SENIOR", "II", "III", "IV"}
_SUFFIXES |= {"ESQ", "OBE", "MBE", "CBE", "PHD", "DECD", "DECEASED"}
_NOT_A_NAME = {"UNKNOWN", "NOTKNOWN", "DECEASED", "WITHHELD", "REDACTED", "ANONYMOUS", "INCONNU", "TBA", "TBC", "XXX"}
_LETTERS = str.maketrans({"Ø": "O", "Æ": "AE", "Œ": "OE", "Ł": "L", "Đ": "D", "Þ": "TH"})
# What a spreadsheet leaves of a long number: its first six digits, with an exponent or with zeros.
ROUNDED = r"\d(?:[.,]?\d{1,9})?[eE]\+\d\d|[1-9]\d{5}0{6,}"
PLACEHOLDER = (
    r"(?i)[0 .-]*|9{6,}|X{2,}|\?+|#?N/?A|NULL|NONE|NIL|UNKNOWN|NOT ?KNOWN|MISSING|TB[AC]|INCONNU|ZZ99?9?ZZ"
    f"|{ROUNDED}"
)

# Forenames and initials are numbered together, so the two codes are equal where a forename is only an initial.
_NUMBERINGS = {
    "national_id": ["national_id_code"],
    "postcode": ["postcode_code"],
    "surname": ["surname_code"],
    "forename": ["forename_code", "initial_code"],
}
# The digest of a constant, which is the same in two extracts only if their key is.
_WITNESS = "key"


def placeholder_ids(ids: pd.Series, most_policies: int) -> Flags:
    """Mark the values that are plainly not an id, or are on more records than any one person has."""
    return _placeholders(ids, pd.factorize(ids)[0], most_policies)


def numbered_ids(extracts: Sequence[pd.Series], most_policies: int) -> list[Ints]:
    """An id has the same number in each extract. A blank or a placeholder has -1."""
    numbers = np.split(pd.factorize(pd.concat(extracts))[0], np.cumsum([len(ids) for ids in extracts[:-1]]))
    return [
        np.where(_placeholders(ids, own, most_policies), -1, own) for ids, own in zip(extracts, numbers, strict=True)
    ]


def _placeholders(ids: pd.Series, codes: Ints, most_policies: int) -> Flags:
    crowded = np.bincount(codes + 1)[codes + 1] > most_policies
    return (ids.str.fullmatch(PLACEHOLDER, na=False).to_numpy(bool) | crowded) & (codes >= 0)


def standard_forms(text: Mapping[str, pd.Series]) -> dict[str, pd.Series]:
    """Return the standard forms, keyed by the name of the column that will hold their serial numbers."""
    forms = {}
    for name in [name for name in ("national_id", "postcode") if name in text]:
        plain = text[name].str.replace(r"[\s.-]", "", regex=True).str.upper()
        forms[f"{name}_code"] = plain.mask(plain.str.fullmatch(PLACEHOLDER, na=False))
    if "surname" in text:
        forms["surname_code"] = _standardised(text["surname"], _surname_sound)
    if "forename" in text:
        forms["forename_code"] = _standardised(text["forename"], _first_forename)
        forms["initial_code"] = forms["forename_code"].str[:1]
    return forms


def _words(name: str) -> list[str]:
    words = re.findall(r"[^\W\d_]+", without_accents(name).upper().translate(_LETTERS))
    while len(words) > 1 and words[0] in _TITLES:
        words.pop(0)
    while len(words) > 1 and words[-1] in _SUFFIXES:
        words.pop()
    return [] if "".join(words) in _NOT_A_NAME else words


def _surname_sound(name: str) -> str:
    """Return the surname's sound. Metaphone knows only Latin letters, so any other name must match as it is written."""
    joined = "".join(_words(name))
    return (jellyfish.metaphone(joined) if joined.isascii() else "") or joined


def _first_forename(name: str) -> str:
    return next((word for word in _words(name) if word not in _TITLES), "")


def _standardised(text: pd.Series, standard: Callable[[str], str]) -> pd.Series:
    places, distinct = pd.factorize(text)
    return pd.Series(pd.array([*(standard(each) or None for each in distinct), None], "str").take(places), text.index)


# Replace names, postcodes and national ids by serial numbers, so that they go no further.
#
# The numbers hold only within an extract. A digest of the value behind each lets the next extract give it the same one.


def digest_table(digests: Mapping[str, Ints] | None = None) -> pd.DataFrame:
    """Return each column's digests, in the order of their serial numbers."""
    digests = digests or {}
    columns = pd.array(list(digests), "str").repeat([len(each) for each in digests.values()])
    return pd.DataFrame({"column": columns, "digest": np.concatenate([np.zeros(0, np.int64), *digests.values()])})


def numbered(records: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the records with numbers in place of their standardised text, and the digests of that text."""
    digests = {}
    for column, names in _held_by(records).items():
        codes, values = pd.factorize(pd.concat([records[name] for name in names]))
        records = _with_codes(records, names, codes)
        digests[column] = pd.util.hash_array(values.to_numpy(object), categorize=False).view(np.int64)
    return records, digest_table(digests | {_WITNESS: np.zeros(1, np.int64)} if digests else None)


def keyed(digests: pd.DataFrame, key: str) -> pd.DataFrame:
    """Only these may be stored: without a secret key, a postcode could be found by trying every one."""
    text = digests["digest"].astype("str").to_numpy(object)
    return digests.assign(digest=pd.util.hash_array(text, hash_key=key, categorize=False).view(np.int64))


def renumbered(policies: pd.DataFrame, own: pd.DataFrame, target: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the policies in the numbering of the `target` digests, and those with the values that they lacked."""
    digests = {column: _digests_of(column, target) for column in _NUMBERINGS}
    digests[_WITNESS] = np.union1d(_digests_of(_WITNESS, own), _digests_of(_WITNESS, target))
    if len(digests[_WITNESS]) > 1:
        raise ExtractError(
            "The portfolio's key has changed since the previous extract, so carried policies cannot be matched by name "
            "or national id. Restore its file in keys/, or move the portfolio's folder out of results/ to have its "
            "results made again from the archive. Then use `portmort run`."
        )
    for column, names in _held_by(policies).items():
        codes = np.concatenate([policies[name].fillna(-1).to_numpy(np.int64) for name in names])
        old, known = _digests_of(column, own), len(digests[column])
        if not len(old):  # the first release kept none, so its numbers can only be kept apart
            old = np.arange(codes.max(initial=-1) + 1)
        places, digests[column] = pd.factorize(np.concatenate([digests[column], old]))
        policies = _with_codes(policies, names, np.append(places[known:], -1)[codes])
    return policies, digest_table(digests)


def _held_by(table: pd.DataFrame) -> dict[str, list[str]]:
    return {column: names for column, names in _NUMBERINGS.items() if names[0] in table}


def _digests_of(column: str, digests: pd.DataFrame) -> Ints:
    return digests["digest"][digests["column"] == column].to_numpy(np.int64)


def _with_codes(table: pd.DataFrame, names: list[str], codes: Ints) -> pd.DataFrame:
    """`codes` are those of one column after another, with -1 for a blank."""
    columns = zip(names, codes.astype(np.int64).reshape(len(names), len(table)), strict=True)
    return table.assign(**{name: pd.arrays.IntegerArray(own, own < 0) for name, own in columns})
