"""How much of the pension goes to the members with the largest."""

import numpy as np
import pandas as pd

from portmort_pipeline.basis.members import Members

_TOP_SHARES = (0.01, 0.05, 0.1, 0.2, 0.5, 1.0)
_FEWEST_LIVES = 5  # the total of fewer could give away one person's pension


def concentration(members: Members) -> pd.DataFrame:
    if members.amounts is None or members.stand_ins:
        return pd.DataFrame()
    running = np.cumsum(np.sort(members.amounts)[::-1])
    top = pd.DataFrame(
        {"top_share": _TOP_SHARES, "lives": np.round(np.multiply(_TOP_SHARES, len(running))).astype(int)}
    )
    top = top[top["lives"] >= _FEWEST_LIVES]
    return top.assign(pension=running[top["lives"] - 1], pension_share=running[top["lives"] - 1] / running[-1])
