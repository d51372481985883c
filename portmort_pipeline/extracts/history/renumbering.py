"""The codes for names and national ids hold only within an extract, so those of carried policies are translated."""

import numpy as np
import pandas as pd

from portmort_pipeline.extracts.history.following import Followed

# Forenames and initials share one numbering.
_NUMBERINGS = (["national_id_code"], ["postcode_code"], ["surname_code"], ["forename_code", "initial_code"])


def renumbered(previous: pd.DataFrame, policies: pd.DataFrame, followed: Followed) -> dict[str, pd.Series]:
    """A code takes its new number from the policies that both extracts hold. Any other gets a number not in use."""
    rows, codes = np.flatnonzero(~followed.absent), dict[str, pd.Series]()
    for names in [names for names in _NUMBERINGS if names[0] in previous]:
        old, new = (each.reindex(columns=names).to_numpy(float, na_value=np.nan) for each in (previous, policies))
        pairs = pd.DataFrame({"old": old[rows].ravel(), "new": new[followed.successor[rows]].ravel()}).dropna()
        commonest = pairs.value_counts().reset_index().drop_duplicates("old").drop_duplicates("new")
        known = pd.Series(old.ravel()).map(commonest.set_index("old")["new"])
        others = pd.factorize(pd.Series(old.ravel()).mask(known.notna()))[0]
        first_unused = np.nanmax(new, initial=-1) + 1
        numbers = known.fillna(pd.Series(others + first_unused).where(others >= 0)).to_numpy().reshape(old.shape)
        codes |= {name: pd.Series(own, previous.index, "Int64") for name, own in zip(names, numbers.T, strict=True)}
    return codes
