"""The nowcast of Delays §7: infer the delay from the fall in deaths before the extract date, and undo it."""

from collections.abc import Callable
from dataclasses import astuple, dataclass
from datetime import date, timedelta

import numpy as np
import pandas as pd

from portmort_pipeline.dates import DAYS_IN_YEAR, date_of, decimal_year, decimal_years, to_days
from portmort_pipeline.delays.late_reports import LONGEST_DELAY_DAYS
from portmort_pipeline.delays.shares import Share
from portmort_pipeline.delays.single_extract.past_shocks import with_past_shocks
from portmort_pipeline.delays.single_extract.recent_rise import UNSEEN_SHOCK, RecentShock, find_recent_shock
from portmort_pipeline.delays.single_extract.unreported import DelayEvidence, UnreportedDeaths
from portmort_pipeline.models.summaries.obnr_delay import FittedDelay
from portmort_pipeline.models.terms.obnr import OBNR_FUNCTIONS
from portmort_pipeline.monitoring.baseline import Baseline

HORIZONS = (30, 90, 365)
LEAST_REPORTED_SHARE = 0.1
_LONGEST_USUAL_MEDIAN_DAYS = 120
_ODD_RESIDUAL = 4
_DOUBT_IN_THE_DELAY = 0.25  # the standard deviation of its log, when looking for a shock
_MONTHS_THAT_SHAPE_THE_DELAY = 9


@dataclass(frozen=True)
class SingleExtract:
    unreported: dict[int, tuple[float, float, float]]  # by horizon: the estimate and its interval
    by_function: pd.DataFrame
    adjusted_hazard: pd.DataFrame
    share: Share
    shock: RecentShock | None
    finding: str
    cautions: tuple[str, ...]


def infer_delay(
    baseline: Baseline, series: pd.DataFrame, fitted_delay: Callable[[], FittedDelay | None]
) -> SingleExtract:
    """The best OBNR model's delay stands, unless a shock has misled the model or the study is too short for it."""
    extract_date = date_of(baseline.experience.extract_day)
    delay = None if baseline.experience.is_short else fitted_delay()
    after_shocks = with_past_shocks(baseline, delay.unsettled_days if delay else 0)
    plain = DelayEvidence(baseline := after_shocks or baseline)
    delay = plain.best_delay() if after_shocks or baseline.experience.is_short else delay
    # The first reading gives the estimate, and the interval spans them all.
    readings = [UnreportedDeaths(plain, delay)]
    if shock := find_recent_shock(plain.daily, plain.profiles):
        evidence = DelayEvidence(baseline, shock)
        readings.insert(0 if shock.is_measurable else 1, UnreportedDeaths(evidence, evidence.best_delay()))
    unseen = []  # raises only the top of the interval
    if delay and (shock is None or shock.is_measurable):
        unseen.append(UnreportedDeaths(DelayEvidence(baseline, UNSEEN_SHOCK), readings[0].delay))

    starts = {days: decimal_year(extract_date - timedelta(days)) for days in HORIZONS}
    unreported = {}
    for days, start in starts.items():
        estimates = [reading.since(start) for reading in readings]
        highest = max(each.high for each in (*estimates, *(reading.since(start) for reading in unseen)))
        unreported[days] = estimates[0].central, min(each.low for each in estimates), highest
    rows = []
    for function in OBNR_FUNCTIONS:
        own = UnreportedDeaths(plain, fitted := plain.delay_of(function), alone=True)
        rows += [(f"obnr_{function}", fitted.decay, days, *astuple(own.since(start))) for days, start in starts.items()]

    share = readings[0].reported_share((np.arange(LONGEST_DELAY_DAYS + 1) - 0.5).clip(0.1) / DAYS_IN_YEAR).clip(1e-6)
    stretch = np.gradient(np.log(share)) * np.arange(len(share))
    return SingleExtract(
        unreported,
        pd.DataFrame(rows, columns=["method", "decay", "days", "estimated", "low", "high"]),
        _adjusted_hazard(series, decimal_year(extract_date), readings),
        Share(1, share, _DOUBT_IN_THE_DELAY * stretch[:, None]),
        shock,
        _finding(readings[0].delay) + " Past shocks are left out of the fit." * bool(after_shocks),
        _cautions(readings[0], shock, extract_date),
    )


def _adjusted_hazard(series: pd.DataFrame, extract_year: float, readings: list[UnreportedDeaths]) -> pd.DataFrame:
    """The band joins the hazard's own error to that of ρ, on the log scale."""
    years_before = extract_year - decimal_years(to_days(series["date"]))
    share = readings[0].reported_share(years_before)
    plausible = np.array([each for reading in readings for each in reading.plausible_shares(years_before)])
    least, most = plausible.min(axis=0), plausible.max(axis=0)
    raw, raw_low, raw_high = (series[name].to_numpy() for name in ("hazard", "hazard_low", "hazard_high"))
    with np.errstate(divide="ignore", invalid="ignore"):
        below = np.hypot(np.log(raw / raw_low), np.log(most / share))
        above = np.hypot(np.log(raw_high / raw), np.log(share / least))
        low = np.where(raw == 0, 0, raw * np.exp(-below))
        high = np.where(raw == 0, raw_high * share / least, raw * np.exp(above))
    divisor = np.where(share >= LEAST_REPORTED_SHARE, share, np.nan)
    columns = {"hazard": raw / divisor, "hazard_low": low / divisor, "hazard_high": high / divisor}
    return pd.DataFrame({"date": series["date"].to_numpy(), "reported_share": share, **columns})


def _finding(delay: FittedDelay | None) -> str:
    if delay is None:
        return "No reporting delay found, so nothing is adjusted. The range allows for one that the data cannot show."
    return (
        f"Half of deaths are reported within {delay.median_days:.0f} days ({delay.function}, OBNRdecay "
        f"{delay.decay:.2f}). One extract cannot tell a rise in the last few weeks from quicker reporting, nor a fall "
        "from slower, so the range is wide."
    )


def _cautions(reading: UnreportedDeaths, shock: RecentShock | None, extract_date: date) -> tuple[str, ...]:
    cautions = []
    if shock:
        peak = extract_date - timedelta(shock.days_before)
        cautions.append(
            f"Mortality rose sharply around {peak}. The OBNR models can take that for quicker reporting, so the "
            "nowcast uses a delay fitted together with the shock."
            if shock.is_measurable
            else f"Mortality may have risen sharply around {peak}. One extract cannot yet measure that, so the "
            "estimate may be well short, and the range has been widened."
        )
    recent = reading.residuals.tail(_MONTHS_THAT_SHAPE_THE_DELAY)
    if not shock and (odd := list(recent["cell"][recent["residual"].abs() > _ODD_RESIDUAL])):
        cautions.append(
            f"Deaths in {', '.join(odd)} fit neither the season nor the delay, so the estimate is doubtful."
        )
    if reading.delay and reading.delay.median_days > _LONGEST_USUAL_MEDIAN_DAYS:
        cautions.append(
            f"A median delay of {reading.delay.median_days:.0f} days is very long. It may instead be a fall in "
            "mortality, missing deaths or a wrong extract date: do not rely on this nowcast until you know which."
        )
    return tuple(cautions)
