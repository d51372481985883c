"""Find a new portfolio whose file is another's, as when a name is misspelt or a file is put in the wrong folder."""

from collections import Counter, defaultdict
from contextlib import suppress

import numpy as np
import pandas as pd

from portmort_pipeline.errors import StoreError
from portmort_pipeline.store.home import Home, Memory
from portmort_pipeline.store.keys import ExtractKey
from portmort_pipeline.store.results import MANIFEST, read_table

_SKETCH_SIZE, _FEW = 32, 5


def lookalikes(home: Home, extracts: dict[str, list[ExtractKey]]) -> dict[str, str]:
    """Return, for each portfolio with one extract, another with most of its members. `extracts` are latest first."""
    memory = Memory(home, "members", dict[str, list[int]])
    known, memory.value, sketches, holders = memory.value, {}, {}, defaultdict(list)
    for name, keys in extracts.items() if len(extracts) > 1 else ():
        with suppress(OSError, ValueError, IndexError):
            stamp = f"{keys[0]} {(home.results / str(keys[0]) / MANIFEST).stat().st_mtime_ns}"
            sketches[name] = memory.value[stamp] = known.get(stamp) or _sketch(home, keys[0])
            for member in sketches[name]:
                holders[member].append(name)
    with suppress(StoreError):
        memory.save()
    found = {}
    for name in [name for name in sketches if len(extracts[name]) == 1]:
        shared = Counter(other for member in sketches[name] for other in holders[member] if other != name)
        for other, count in shared.most_common(1):
            if count > max(len(sketches[name]) / 2, _FEW):
                found[name] = other
    return found


def _sketch(home: Home, key: ExtractKey) -> list[int]:
    """Return the smallest hashes of its members. Two portfolios share about as many of these as of their members."""
    policies = read_table(home.results / str(key), "policies", ["date_of_birth", "entry_date", "policy_id"])
    members = policies.drop(columns="policy_id", errors="ignore") if "date_of_birth" in policies else policies
    smallest = np.unique(pd.util.hash_pandas_object(members, index=False))[:_SKETCH_SIZE]
    return [int(each) for each in smallest]
