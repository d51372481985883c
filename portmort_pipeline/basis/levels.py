"""The level of mortality through time, against the reference date, for every model with a time spline."""

from collections.abc import Sequence

import pandas as pd

from portmort_pipeline.basis.timeline import Timeline
from portmort_pipeline.dates import nearest_day, to_dates, to_days
from portmort_pipeline.models.fitted import Fit
from portmort_pipeline.models.time_level import has_level, improvements, time_level

_MARGIN_DAYS = 30


def level_tables(fits: Sequence[Fit], timeline: Timeline, reference_day: int) -> dict[str, pd.DataFrame]:
    troughs = timeline.troughs()
    clear = to_dates([day for day in troughs if not timeline.obstacle(day, _MARGIN_DAYS)])
    shocks = [(*to_dates([shock.opens, shock.closes - 1]), shock.multiplier) for shock in timeline.shocks]
    tables = spline_tables(fits, reference_day, timeline.settled_day)
    tables["shocks"] = pd.DataFrame(shocks, columns=["start", "end", "multiplier"])
    each = [improvements(fit._inner, troughs).assign(model=fit.model) for fit in fits if fit.converged]
    if each := [rates for rates in each if len(rates)]:
        rates = pd.concat(each, ignore_index=True)
        tables["improvements"] = rates.assign(ordinary=rates["start"].isin(clear) & rates["end"].isin(clear))
    return tables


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
