"""Follow policies from one extract to the next by their ids."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from portmort_pipeline.dates import Flags, Ints
from portmort_pipeline.extracts.columns.names import numbered_ids
from portmort_pipeline.extracts.layout import Matching
from portmort_pipeline.extracts.validation import EXACT_COPY

REDATING_DAYS = 62  # the most that a correction, or a slow entry, is taken to move a date
_LEAST_SHARE_OF_IDS_KEPT = 0.5


def among(ids: pd.Series | pd.Index, others: pd.Series | pd.Index) -> Flags:
    if len(others) > 10 * len(ids):  # it is quicker to hash the few and scan the many
        others = others[among(others, ids)] if len(ids) else others[:0]
    return np.asarray(pc.is_in(pa.array(ids, pa.large_string()), pa.array(others, pa.large_string())), dtype=bool)


def places_in(ids: pd.Series, others: pd.Series) -> Ints:
    """The position of each id's first match, or -1."""
    return np.asarray(pc.index_in(pa.array(ids, pa.large_string()), pa.array(others, pa.large_string())).fill_null(-1))


def comparable_by_id(
    earlier: pd.DataFrame, later: pd.DataFrame, rejects: pd.DataFrame
) -> tuple[pd.DataFrame, pd.DataFrame] | None:
    """Both, less any policy rejected in either, and with placeholder ids blanked. None if ids cannot be followed."""
    if "policy_id" not in earlier or "policy_id" not in later:
        return None
    rejected, kept, numbers = rejected_ids(rejects), [], []
    numbered = numbered_ids([earlier["policy_id"], later["policy_id"]], Matching().most_policies)
    for policies, own in zip((earlier, later), numbered, strict=True):
        ids = policies["policy_id"]
        if (own < 0).any():
            policies = policies.assign(policy_id=ids.mask(own < 0))
        if len(rejected) and (is_rejected := among(ids, rejected)).any():
            policies, own = policies[~is_rejected], own[~is_rejected]
        kept.append(policies)
        numbers.append(own[own >= 0])
    followed = np.isin(numbers[0], numbers[1]).sum()
    return (kept[0], kept[1]) if followed >= max(_LEAST_SHARE_OF_IDS_KEPT * len(kept[0]), 1) else None


def rejected_ids(rejects: pd.DataFrame) -> pd.Series:
    return rejects["policy_id"][rejects["reason"] != EXACT_COPY].dropna()
