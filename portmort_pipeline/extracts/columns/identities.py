"""Replace names, postcodes and national ids by serial numbers, so that they go no further.

The numbers hold only within an extract. A digest of the value behind each lets the next extract give it the same one.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from portmort_pipeline.dates import Ints
from portmort_pipeline.errors import ExtractError

# Forenames and initials are numbered together, so the two codes are equal where a forename is only an initial.
_NUMBERINGS = {
    "national_id": ["national_id_code"],
    "postcode": ["postcode_code"],
    "surname": ["surname_code"],
    "forename": ["forename_code", "initial_code"],
}
# The digest of a constant, which is the same in two extracts only if their key is.
_WITNESS = "key"


def digest_table(digests: Mapping[str, Ints] | None = None) -> pd.DataFrame:
    """Each column's digests, in the order of their serial numbers."""
    digests = digests or {}
    columns = pd.array(list(digests), "str").repeat([len(each) for each in digests.values()])
    return pd.DataFrame({"column": columns, "digest": np.concatenate([np.zeros(0, np.int64), *digests.values()])})


def numbered(records: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The records with numbers in place of their standardised text, and the digests of that text."""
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
    """The policies in the numbering of the `target` digests, and those digests with the values that they lacked."""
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
