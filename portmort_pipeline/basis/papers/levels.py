"""The level of mortality through time, for every model with a time spline, and with a learned ρ held fixed."""

from collections.abc import Sequence

import pandas as pd

from portmort_pipeline.basis.papers.timeline import Timeline
from portmort_pipeline.basis.plausibility import plausible_improvements
from portmort_pipeline.dates import Floats, date_of, nearest_day, to_dates, to_days
from portmort_pipeline.models.fitting.fitted_model import FittedModel
from portmort_pipeline.models.fitting.fitter import Fitter
from portmort_pipeline.models.sample import Sample
from portmort_pipeline.models.terms.spec import AMOUNT, HISTORY_SPLINE, TimeSplineSpec
from portmort_pipeline.models.time_level import has_level, improvements, time_level
from portmort_pipeline.nowcasting.normal_deaths import Shock

_MARGIN_DAYS = 30

_RECENT_DAYS = 180
_KNOT_DAYS = 14  # from one to the next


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


def fit_adjusted_level(sample: Sample, reported_share: Floats, shocks: Sequence[Shock]) -> FittedModel:
    """A recent shock is given knots outright: its few reported deaths would not pay for them in the search."""
    fitter = Fitter(Sample(sample.lives, sample.window.to_extract_date(), reported_share))
    last = fitter.sample.experience.last_day
    knots = [
        date_of(day)
        for shock in shocks
        if shock.closes > last - _RECENT_DAYS
        for day in range(shock.opens, min(shock.closes + _KNOT_DAYS, last - _KNOT_DAYS), _KNOT_DAYS)
    ]
    return fitter.fit(HISTORY_SPLINE, AMOUNT.changed(time_spline=TimeSplineSpec(auto=True, extra_knots=tuple(knots))))
