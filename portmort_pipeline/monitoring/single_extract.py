"""The nowcast of Delays §7: infer the delay from the fall in deaths before the extract date, and undo it."""

from dataclasses import dataclass, field
from datetime import date, timedelta

import numpy as np
import pandas as pd

from portmort_pipeline.dates import day_number, decimal_year, decimal_years, to_days
from portmort_pipeline.errors import NotApplicable
from portmort_pipeline.extracts.deduplication import Lives
from portmort_pipeline.models.baseline import fit_baseline
from portmort_pipeline.models.experience import Window
from portmort_pipeline.models.fitted_delay import FittedDelay, fit_delay
from portmort_pipeline.models.threads import single_threaded_blas
from portmort_pipeline.monitoring.hazard_series import ALL_LIVES, DEFAULT_BANDWIDTH, nelson_aalen
from portmort_pipeline.monitoring.recent_shock import RecentShock, find_recent_shock
from portmort_pipeline.monitoring.unreported import DelayEvidence, UnreportedDeaths
from portmort_pipeline.options import parse_options

METHOD = "single_extract"
HORIZONS = (30, 90, 365)
LEAST_REPORTED_SHARE = 0.1
_SHORTEST_SOUND_WINDOW_YEARS = 2
_LONGEST_USUAL_MEDIAN_DAYS = 120
_ODD_RESIDUAL = 4
_MONTHS_THAT_SHAPE_THE_DELAY = 9


@dataclass(frozen=True)
class Nowcast:
    """`deaths` has the reported and the estimated deaths in the last 30, 90 and 365 days, with a 95% interval."""

    deaths: pd.DataFrame
    adjusted_hazard: pd.DataFrame = field(repr=False)
    finding: str
    cautions: tuple[str, ...]


def nowcast(
    lives: Lives,
    *,
    start: date | str | None = None,
    ages: tuple[int, int] | None = None,
    bandwidth: float = DEFAULT_BANDWIDTH,
) -> Nowcast:
    """Estimate the deaths not yet reported, and the hazard as it will look once they are.

    The delay is fitted to the experience from `start` at `ages`, and applied to every life.
    One extract cannot tell a delay from a real change in mortality in the last few weeks.
    """
    window = parse_options(Window, {"start": start, "ages": ages})
    return adjust_for_delay(lives, nelson_aalen(lives, bandwidth=bandwidth, by=()), window, fit_delay(lives, window))


def adjust_for_delay(lives: Lives, series: pd.DataFrame, window: Window, delay: FittedDelay | None) -> Nowcast:
    """`delay` is that of the best OBNR model. It stands unless a recent shock is found to have misled the model."""
    baseline = fit_baseline(lives, Window(start=window.start, hermite_ages=window.hermite_ages))
    experience = baseline.experience
    if (gap := experience.extract_day - experience.last_day) >= HORIZONS[0]:
        raise NotApplicable(f"No life was at risk in the last {gap:,} days before the extract. Check the extract date.")

    with single_threaded_blas():
        evidence = DelayEvidence(baseline)
        # The first reading gives the estimate, and the interval spans them all.
        readings = [UnreportedDeaths(evidence, delay)]
        if shock := find_recent_shock(evidence.daily, evidence.profiles):
            evidence = DelayEvidence(baseline, shock)
            readings.insert(0 if shock.is_measurable else 1, UnreportedDeaths(evidence, evidence.best_delay()))

    adjusted = _adjusted_hazard(series[series["group"] == ALL_LIVES], decimal_year(lives.extract_date), readings)
    cautions = _cautions(readings[0], shock, lives.extract_date, float(np.ptp(experience.years)))
    return Nowcast(_recent_deaths(lives, readings), adjusted, _finding(readings[0].delay), cautions)


def _recent_deaths(lives: Lives, readings: list[UnreportedDeaths]) -> pd.DataFrame:
    death_days = to_days(lives.spells["exit_date"][lives.spells["died"]])
    rows = []
    for days in HORIZONS:
        opens = lives.extract_date - timedelta(days)
        reported = int((death_days >= day_number(opens)).sum())
        estimates = [reading.since(decimal_year(opens)) for reading in readings]
        unreported = estimates[0].central, min(each.low for each in estimates), max(each.high for each in estimates)
        rows.append((METHOD, days, reported, *(reported + deaths for deaths in unreported), True))
    return pd.DataFrame(rows, columns=["method", "days", "reported", "estimated", "low", "high", "headline"])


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
    return pd.DataFrame({"method": METHOD, "date": series["date"].to_numpy(), "reported_share": share, **columns})


def _finding(delay: FittedDelay | None) -> str:
    if delay is None:
        return "No reporting delay found, so nothing is adjusted. The range allows for one that the data cannot show."
    return (
        f"Half of deaths are reported within {delay.median_days:.0f} days ({delay.function}, OBNRdecay "
        f"{delay.decay:.2f}). This is judged from one extract, which can miss a shock in the last few weeks."
    )


def _cautions(
    reading: UnreportedDeaths, shock: RecentShock | None, extract_date: date, years: float
) -> tuple[str, ...]:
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
    if years < _SHORTEST_SOUND_WINDOW_YEARS:
        cautions.append(f"{years:.1f} years of experience are too few to tell a delay from the season and the trend.")
    return tuple(cautions)
