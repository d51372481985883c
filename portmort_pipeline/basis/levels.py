"""The level of mortality through time, against the reference date, for every model with a time spline."""

from collections.abc import Sequence

import pandas as pd

from portmort_pipeline.basis.plausibility import plausible_improvements
from portmort_pipeline.basis.timeline import Timeline
from portmort_pipeline.dates import nearest_day, to_dates, to_days
from portmort_pipeline.models.fitting.fitted import Fit
from portmort_pipeline.models.summaries.time_level import has_level, improvements, time_level

_MARGIN_DAYS = 30


def level_tables(fits: Sequence[Fit], timeline: Timeline, reference_day: int) -> dict[str, pd.DataFrame]:
    shocks = [(*to_dates([shock.opens, shock.closes - 1]), shock.multiplier) for shock in timeline.shocks]
    tables = spline_tables(fits, reference_day, timeline.settled_day)
    tables["shocks"] = pd.DataFrame(shocks, columns=["start", "end", "multiplier"])
    if rates := [each for fit in fits if fit.converged and len(each := _improvements(fit, timeline))]:
        tables["improvements"] = plausible_improvements(pd.concat(rates, ignore_index=True))
    return tables


def _improvements(fit: Fit, timeline: Timeline) -> pd.DataFrame:
    """The search puts knots where deaths were unusual, so the level beside one is no ordinary summer's."""
    troughs, spline = timeline.troughs(), fit._inner.terms.time.spline
    rates = improvements(fit._inner, troughs)
    if rates.empty or spline is None:
        return pd.DataFrame()
    away_from_knots = [
        day for day in troughs if all(abs(day - nearest_day(knot)) > _MARGIN_DAYS for knot in spline.searched)
    ]
    clear = to_dates([day for day in away_from_knots if not timeline.obstacle(day, _MARGIN_DAYS)])
    return rates.assign(model=fit.model, ordinary=rates["start"].isin(clear) & rates["end"].isin(clear))


def spline_tables(fits: Sequence[Fit], reference_day: int, settled_day: int) -> dict[str, pd.DataFrame]:
    levels, knots = [], []
    for fit in fits:
        estimate = fit._inner
        if fit.converged and (spline := estimate.terms.time.spline) and has_level(estimate, reference_day):
            level = time_level(estimate, reference_day)
            levels.append(level.assign(model=fit.model, settled=to_days(level["date"]) <= settled_day))
            knots += [
                (fit.model, to_dates(nearest_day(knot))[()], knot in spline.searched)
                for knot in spline.knots
                if spline.covers(knot)
            ]
    if not levels:
        return {}
    return {
        "time_level": pd.concat(levels, ignore_index=True),
        "time_knots": pd.DataFrame(knots, columns=["model", "date", "searched"]),
    }
