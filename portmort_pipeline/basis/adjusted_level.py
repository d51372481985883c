"""The time spline with a learned ρ held fixed, which Shocks §10 could not tell apart from it."""

from portmort_pipeline.basis.timeline import Timeline
from portmort_pipeline.dates import Floats, date_of
from portmort_pipeline.extracts.deduplication import Lives
from portmort_pipeline.models.experience import Window
from portmort_pipeline.models.fitted import Fit
from portmort_pipeline.models.fitting import Fitter
from portmort_pipeline.models.spec import AMOUNT, TimeSplineSpec

_RECENT_DAYS = 180
_DAYS_BETWEEN_KNOTS = 14


def fit_adjusted_level(lives: Lives, window: Window, reported_share: Floats) -> Fit:
    """A recent shock is given knots outright: its few reported deaths would not pay for them in the search."""
    fitter = Fitter(lives, window.to_extract_date(), reported_share)
    flat, last = fitter.fit("amount", AMOUNT), fitter.experience.last_day
    shocks = (
        [each for each in Timeline(flat._inner, 0).shocks if each.closes > last - _RECENT_DAYS]
        if flat.converged
        else []
    )
    knots = [
        date_of(day)
        for shock in shocks
        for day in range(
            shock.opens, min(shock.closes + _DAYS_BETWEEN_KNOTS, last - _DAYS_BETWEEN_KNOTS), _DAYS_BETWEEN_KNOTS
        )
    ]
    return fitter.fit("spline_history", AMOUNT.changed(time_spline=TimeSplineSpec(auto=True, extra_knots=tuple(knots))))
