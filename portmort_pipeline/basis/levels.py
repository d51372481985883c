"""The level of mortality through time, against the reference date, for every model with a time spline."""

from collections.abc import Sequence

import pandas as pd

from portmort_pipeline.basis.timeline import Timeline
from portmort_pipeline.dates import nearest_day, to_dates, to_days
from portmort_pipeline.models.fitted import Fit
from portmort_pipeline.models.time_level import has_level, improvements, time_level

_MARGIN_DAYS = 30


def level_tables(fits: Sequence[Fit], timeline: Timeline, reference_day: int) -> dict[str, pd.DataFrame]:
    frames: dict[str, list[pd.DataFrame]] = {"time_level": [], "time_knots": [], "improvements": []}
    troughs = timeline.troughs()
    clear = to_dates([day for day in troughs if not timeline.obstacle(day, _MARGIN_DAYS)])
    for fit in fits:
        estimate = fit._inner
        if not (fit.converged and (spline := estimate.terms.time.spline) and has_level(estimate, reference_day)):
            continue
        level = time_level(estimate, reference_day)
        level["settled"] = to_days(level["date"]) <= timeline.settled_day
        knots = [knot for knot in spline.knots if spline.covers(knot)]
        placed = {
            "date": to_dates([nearest_day(knot) for knot in knots]),
            "searched": [k in spline.searched for k in knots],
        }
        rates = improvements(estimate, troughs)
        if len(rates):
            rates["ordinary"] = rates["start"].isin(clear) & rates["end"].isin(clear)
        for name, frame in zip(frames, (level, pd.DataFrame(placed), rates), strict=True):
            frames[name] += [frame.assign(model=fit.model)] if len(frame) else []
    shocks = [(*to_dates([shock.opens, shock.closes - 1]), shock.multiplier) for shock in timeline.shocks]
    tables = {name: pd.concat(own, ignore_index=True) for name, own in frames.items() if own}
    return tables | {"shocks": pd.DataFrame(shocks, columns=["start", "end", "multiplier"])}
