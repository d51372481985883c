"""Decide which policies belong to one life."""

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from portmort_pipeline.dates import Ints

PERSON_IDS = ("client_id", "national_id_code")


def default_keys(policies: pd.DataFrame) -> list[list[str]]:
    """Each id that the extract has, with the date of birth and gender where it has those."""
    confirming = [name for name in ("date_of_birth", "gender") if name in policies]
    return [[name, *confirming] for name in ("policy_id", *PERSON_IDS) if name in policies]


def match_lives(policies: pd.DataFrame, keys: list[list[str]]) -> Ints:
    """A label for each policy, shared by those that any key links, directly or through others. Blanks never match."""
    count = len(policies)
    sources, targets = [np.arange(count)], [np.arange(count)]
    for key in keys:
        complete = np.flatnonzero(policies[key].notna().all(axis=1))
        group = policies[key].iloc[complete].groupby(key, sort=False).ngroup().to_numpy()
        member = np.empty(count, dtype=np.int64)
        member[group] = complete
        sources.append(complete)
        targets.append(member[group])
    source, target = np.concatenate(sources), np.concatenate(targets)
    links = coo_array((np.ones(len(source), dtype=bool), (source, target)), shape=(count, count))
    return connected_components(links, directed=False)[1].astype(np.int64)
