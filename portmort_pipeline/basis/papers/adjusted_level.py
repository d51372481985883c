"""The time spline with a learned ρ held fixed, which Shocks §10 could not tell apart from it."""

from collections.abc import Sequence

from portmort_pipeline.dates import Floats, date_of
from portmort_pipeline.models.fitting.fitted_model import FittedModel
from portmort_pipeline.models.fitting.fitter import Fitter
from portmort_pipeline.models.sample import Sample
from portmort_pipeline.models.terms.spec import AMOUNT, HISTORY_SPLINE, TimeSplineSpec
from portmort_pipeline.monitoring.normal_deaths import Shock

_RECENT_DAYS = 180
_KNOT_DAYS = 14  # from one to the next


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
