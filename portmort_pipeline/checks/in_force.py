"""A check for blocks of lives that come or go at once (Delays Figure 1)."""

from datetime import date

import numpy as np
import pandas as pd
from scipy.special import pdtrc

from portmort_pipeline.checks.check import Evidence, Examination, about, check
from portmort_pipeline.errors import NotApplicable
from portmort_pipeline.findings import (
    doubt_in_mortality,
)
from portmort_pipeline.monitoring.hazard_series import all_lives
from portmort_pipeline.statistics.significance import surprise
from portmort_pipeline.thresholds import RARE

_LEAST_STEP = 0.03
_LEAST_LIVES = 20
_DAYS_OF_A_STEP, _DAYS_AROUND = 7, 91
_LEAST_SIZE = 0.1  # of the portfolio at its largest: one that is starting up grows by leaps
_LAST_DAYS = 3  # many extracts close every record just before their date


@check(
    "ExpectNoStepInForce",
    asset="nelson_aalen_series",
    observes="the largest net movement in a week, as a share of the lives",
    meaning="A block of lives joined or left, and its deaths may not have moved with it.",
)
def in_force_step(hazard: pd.DataFrame, study_start: date | None = None) -> Examination:
    """The number in force has no sudden step.

    A step may be spread over a week, and is told by its largest day. Policies that end and restart make none.
    """
    series = all_lives(hazard)
    in_force, entrants = series["in_force"], series["entrants"]
    if in_force.max() < _LEAST_LIVES:
        raise NotApplicable("there are too few lives")
    leavers = (in_force + entrants - series["deaths"] - in_force.shift(-1)).fillna(0)
    size = in_force.shift(_DAYS_OF_A_STEP // 2, fill_value=0)
    examined = (size > _LEAST_SIZE * in_force.max()) & (series.index < len(series) - _LAST_DAYS)
    leavers, entrants = (each.where(series.index < len(series) - _LAST_DAYS, 0) for each in (leavers, entrants))

    deaths = series["deaths"].where(series["date"] >= pd.Timestamp(study_start or series["date"].min()), 0)
    share_by_then = deaths.cumsum() / max(deaths.sum(), 1)

    evidence, largest = [], 0.0
    for verb, moving, opposite in (("left other than by death", leavers, entrants), ("joined", entrants, leavers)):
        week = moving.rolling(_DAYS_OF_A_STEP, center=True, min_periods=1)
        net = week.sum() - opposite.rolling(_DAYS_OF_A_STEP, center=True, min_periods=1).sum()
        usual = week.sum().rolling(_DAYS_AROUND, center=True, min_periods=1).quantile(0.9)
        largest = np.max((net / size)[examined].to_numpy(), initial=largest)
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
        # Until the day of a step, the block's deaths could be missing, or be there without its survivors.
        at_stake = (net / size * share_by_then)[days[scores > RARE]].sum()
        evidence.append(Evidence(scores.tolist(), RARE, findings, remedy, doubt=doubt_in_mortality(at_stake)))
    return largest, evidence
