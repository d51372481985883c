"""A check that an extract follows on from the one before it."""

import numpy as np
import pandas as pd
from scipy.special import pdtr

from portmort_pipeline.checks.evidence import RARE, Check, Evidence, about, surprise
from portmort_pipeline.monitoring.delays import Comparison

EXTRACT_CONTINUITY = Check("extract_continuity", "The extract agrees with the previous one about the past.")

_TOLERABLE_SHARE = 0.01  # of policies or deaths, as every system makes some corrections
_TOLERABLE_COUNT = 5
_WHAT_CHANGED = {
    "policies_gone": "policies of the extract of {} are missing from this one",
    "date_of_birth": "policies have a different date of birth from that of {}",
    "gender": "policies have a different gender from that of {}",
    "amount": "pensions are more than half as large again, or less than two thirds, of those of {}",
}


def extract_continuity(comparison: Comparison, extract_date: pd.Timestamp) -> list[Evidence]:
    summary, changes = comparison.summary.iloc[0], comparison._changes
    earlier = f"{summary['earlier_extract']:%Y-%m-%d}"
    tests = [
        _beyond_corrections(changes[kind], changes["policies"], told.format(earlier))
        for kind, told in _WHAT_CHANGED.items()
        if kind in changes
    ]
    for kind in summary[["reversed", "redated", "vanished"]].dropna().index:
        tests.append(
            _beyond_corrections(
                summary[kind],
                changes["deaths"],
                f"deaths in the extract of {earlier} have been {kind}".replace("been vanished", "vanished"),
            )
        )

    if len(daily := comparison.daily):
        # Late-reported deaths explain a fall, and new policies are often backdated by some weeks.
        then = daily.iloc[max(len(daily) - 1 - 180, len(daily) // 2)]
        before, now = then["in_force_earlier"], then["in_force_later"]
        unexplained = max(now - before, before - now - summary["type_c"], 0)
        told = (
            f"{now:,} policies were in force on {then['date']:%Y-%m-%d}, where the extract of {earlier} had {before:,}"
        )
        tests.append((_beyond_corrections(unexplained, 2 * before, "")[0], told))

        expected = daily["deaths_earlier"].tail(730).mean() * (extract_date - summary["earlier_extract"]).days
        new = changes["new_deaths"]
        told = f"{new:,} deaths have been added since the extract of {earlier}, where {about(expected)}"
        tests.append((float(surprise(pdtr(new, expected / 2))) if new < expected / 10 else 0.0, told))
    remedy = (
        "Ask whether the extract is whole and up to date, and what has changed in the system. Distrust the nowcast."
    )
    scores, findings = zip(*tests, strict=True)
    return [
        Evidence(EXTRACT_CONTINUITY, scores, RARE, findings, remedy, f"It follows on from the extract of {earlier}.")
    ]


def _beyond_corrections(count: float, total: float, told: str) -> tuple[float, str]:
    """Scored so that the limit is passed where corrections cease to be a likely explanation."""
    tolerable = _TOLERABLE_SHARE * total
    score = RARE * count / max(tolerable + 3 * np.sqrt(tolerable), _TOLERABLE_COUNT)
    return float(score), f"{count:,.0f} {told}"
