"""The level of mortality through time, against the reference date, for every model with a time spline."""

from collections.abc import Sequence

import pandas as pd

from portmort_pipeline.basis.papers.timeline import Timeline
from portmort_pipeline.basis.plausibility import plausible_improvements
from portmort_pipeline.dates import nearest_day, to_dates, to_days
from portmort_pipeline.models.fitting.fitted_model import FittedModel
from portmort_pipeline.models.summaries.time_level import has_level, improvements, time_level

_MARGIN_DAYS = 30


def level_tables(models: Sequence[FittedModel], timeline: Timeline, reference_day: int) -> dict[str, pd.DataFrame]:
    tables = spline_tables(models, reference_day, timeline.settled_day)
    if rates := [each for model in models if model.converged and len(each := _improvements(model, timeline))]:
        tables["improvements"] = plausible_improvements(pd.concat(rates, ignore_index=True))
    return tables


def _improvements(model: FittedModel, timeline: Timeline) -> pd.DataFrame:
    """The search puts knots where deaths were unusual, so the level beside one is no ordinary summer's."""
    troughs, spline = timeline.troughs(), model.terms.time.spline
    rates = improvements(model, troughs)
    if rates.empty or spline is None:
        return pd.DataFrame()
    away_from_knots = [
        day for day in troughs if all(abs(day - nearest_day(knot)) > _MARGIN_DAYS for knot in spline.searched)
    ]
    clear = to_dates([day for day in away_from_knots if not timeline.obstacle(day, _MARGIN_DAYS)])
    return rates.assign(model=model.name, ordinary=rates["start"].isin(clear) & rates["end"].isin(clear))


def spline_tables(models: Sequence[FittedModel], reference_day: int, settled_day: int) -> dict[str, pd.DataFrame]:
    levels, knots = [], []
    for model in models:
        if model.converged and (spline := model.terms.time.spline) and has_level(model, reference_day):
            level = time_level(model, reference_day)
            levels.append(level.assign(model=model.name, settled=to_days(level["date"]) <= settled_day))
            knots += [
                (model.name, to_dates(nearest_day(knot))[()], knot in spline.searched)
                for knot in spline.knots
                if spline.covers(knot)
            ]
    if not levels:
        return {}
    return {
        "time_level": pd.concat(levels, ignore_index=True),
        "time_knots": pd.DataFrame(knots, columns=["model", "date", "searched"]),
    }
