"""The sections of the report. Each yields its blocks, or raises NotApplicable with the reason in one line."""

from collections.abc import Callable, Iterator, Sequence

from portmort_pipeline.cautions import Figure
from portmort_pipeline.report.blocks import Block
from portmort_pipeline.report.results import Results
from portmort_pipeline.report.sections import basis, delays, levels, models, nowcast, quality, risk_factors, series

Section = Callable[[Results], Iterator[Block]]

# With the figures that each shows, whose cautions go at its head.
SECTIONS: dict[str, tuple[Section, Sequence[Figure]]] = {
    "Data quality": (quality.data_quality, []),
    "Mortality in time": (series.hazard_series, [Figure.HAZARD]),
    "Reporting delays": (delays.two_extracts, [Figure.DELAY]),
    "The delay as estimated": (delays.estimated_delay, [Figure.DELAY]),
    "Backtest": (delays.backtest, [Figure.DELAY]),
    "Unreported deaths": (nowcast.unreported_deaths, [Figure.NOWCAST]),
    "Excess deaths": (nowcast.excess_deaths, [Figure.EXCESS]),
    "Models": (models.model_comparison, [Figure.MODELS]),
    "Residuals": (models.residuals, []),
    "Age": (risk_factors.by_age, [Figure.AE_BY_LIVES]),
    "Amount": (risk_factors.by_amount, [Figure.AE_BY_AMOUNTS]),
    "Time level": (levels.time_level, [Figure.IMPROVEMENTS]),
    "Improvements": (levels.improvements, [Figure.IMPROVEMENTS]),
    "Actual against expected": (basis.actual_expected, [Figure.AE_BY_LIVES, Figure.AE_BY_AMOUNTS]),
    "Basis": (basis.basis, [Figure.BASIS, Figure.RESERVE]),
}
