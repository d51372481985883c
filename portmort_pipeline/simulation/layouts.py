"""Ways of recording the same people and pensions in other rows. None should move a result."""

import numpy as np
import pandas as pd

from portmort_pipeline.simulation.population import NEVER

_DAYS_TO_PROCESS_A_DEATH = 60


def reissued_policies(policies: pd.DataFrame, random: np.random.Generator) -> pd.DataFrame:
    """15% of policies cease while their holder is alive, and go on from that day under a new id."""
    last_day = max(policies["entry"].max(), policies["death"].where(policies["death"] < NEVER, 0).max())
    closes = policies[["death", "ceases"]].min(axis=1).clip(upper=last_day)
    day = policies["entry"] + (random.random(len(policies)) * (closes - policies["entry"])).astype(np.int64)
    chosen = (random.random(len(policies)) < 0.15) & (day > policies["entry"])
    old = policies.assign(ceases=day, death=NEVER, notified=NEVER)[chosen]
    new = policies.assign(entry=day, policy_id=policies["policy_id"] + "R")[chosen]
    return pd.concat([policies[~chosen], old, new], ignore_index=True)


def deaths_being_processed(policies: pd.DataFrame, random: np.random.Generator) -> pd.DataFrame:
    """A death reaches a life's further policies two months after its first."""
    dead = policies[policies["notified"] < NEVER]
    further = policies.index.isin(dead.index[dead["life"].duplicated()])
    return policies.assign(notified=policies["notified"] + _DAYS_TO_PROCESS_A_DEATH * further)


def tranches(policies: pd.DataFrame, random: np.random.Generator) -> pd.DataFrame:
    """Each policy's pension is shared among two to four rows under its id."""
    parts = policies.loc[policies.index.repeat(random.integers(2, 5, len(policies)))]
    weight = pd.Series(random.uniform(1, 10, len(parts)), parts.index)
    paid_so_far = (parts["amount"] * weight.groupby(level=0).cumsum() / weight.groupby(level=0).sum()).round(2)
    amount = (paid_so_far - paid_so_far.groupby(level=0).shift(fill_value=0)).round(2)
    parts = parts.assign(amount=amount.to_numpy(), tranche=parts.groupby(level=0).cumcount().to_numpy() + 1)
    return parts.reset_index(drop=True)


def policy_versions(policies: pd.DataFrame, random: np.random.Generator) -> pd.DataFrame:
    """A fifth of the rows also stand in the file as they were before an increase of 3%."""
    earlier = policies[random.random(len(policies)) < 0.2]
    return pd.concat([earlier.assign(amount=(earlier["amount"] / 1.03).round(2)), policies], ignore_index=True)
