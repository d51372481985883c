"""A check for blocks of lives that come or go at once (Delays Figure 1)."""

import numpy as np
import pandas as pd
from scipy.special import pdtrc

from portmort_pipeline.cautions import EVERY_FIGURE, Figure
from portmort_pipeline.checks.evidence import Check, Evidence, about, not_tested
from portmort_pipeline.statistics.significance import RARE, surprise

IN_FORCE_STEP = Check(
    "in_force_step",
    "The number in force has no sudden step.",
    EVERY_FIGURE - {Figure.DELAY},
    "A block of lives joined or left, and its deaths may not have moved with it.",
)

_LEAST_STEP = 0.03
_LEAST_LIVES = 20
_DAYS_OF_A_STEP, _DAYS_AROUND = 7, 91
_LEAST_SIZE = 0.1  # of the portfolio at its largest: one that is starting up grows by leaps
_LAST_DAYS = 3  # many extracts close every record just before their date


def in_force_step(series: pd.DataFrame) -> list[Evidence]:
    """A step may be spread over a week, and is told by its largest day. Policies that end and restart make none."""
    series = series.reset_index(drop=True)
    in_force, entrants = series["in_force"], series["entrants"]
    if in_force.max() < _LEAST_LIVES:
        return not_tested(IN_FORCE_STEP, "there are too few lives")
    leavers = (in_force + entrants - series["deaths"] - in_force.shift(-1)).fillna(0)
    size = in_force.shift(_DAYS_OF_A_STEP // 2, fill_value=0)
    examined = (size > _LEAST_SIZE * in_force.max()) & (series.index < len(series) - _LAST_DAYS)
    leavers, entrants = (each.where(series.index < len(series) - _LAST_DAYS, 0) for each in (leavers, entrants))

    evidence = []
    for verb, moving, opposite in (("left other than by death", leavers, entrants), ("joined", entrants, leavers)):
        week = moving.rolling(_DAYS_OF_A_STEP, center=True, min_periods=1)
        net = week.sum() - opposite.rolling(_DAYS_OF_A_STEP, center=True, min_periods=1).sum()
        usual = week.sum().rolling(_DAYS_AROUND, center=True, min_periods=1).quantile(0.9)
        steps = examined & (moving == week.max()) & (net >= np.maximum(_LEAST_STEP * size, _LEAST_LIVES))
        days = moving[steps].sort_values(ascending=False, kind="stable").index
        findings = [
            f"{moving[day]:,.0f} lives ({moving[day] / size[day]:.0%}) {verb} on {series['date'][day]:%Y-%m-%d}, "
            f"where {about(moving[max(day - _DAYS_AROUND // 2, 0) : day + _DAYS_AROUND // 2].median())}"
            for day in days
        ]
        scores = surprise(pdtrc(week.sum()[days].to_numpy() - 1, usual[days].to_numpy() + 1), len(series))
        remedy = (
            "A transfer changes who is observed. Ask whether its deaths moved with it, and consider a 'start' after it."
            if moving is leavers
            else "Check that these lives are observed only from when their deaths would be on file."
        )
        latest = series["date"][days[scores > RARE]].max().date() if (scores > RARE).any() else None
        evidence.append(
            Evidence(IN_FORCE_STEP, scores.tolist(), RARE, findings, remedy, IN_FORCE_STEP.description, latest=latest)
        )
    return evidence
