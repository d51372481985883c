"""Infer the delay from the fall in deaths before the extract date, and the deaths that it hides."""

from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np

from portmort_pipeline.cautions import RECENT, Caution
from portmort_pipeline.dates import DAYS_IN_YEAR, Floats, date_of, decimal_year
from portmort_pipeline.delays.late_reports import LONGEST_DELAY_DAYS
from portmort_pipeline.delays.single_extract.past_shocks import with_past_shocks
from portmort_pipeline.delays.single_extract.recent_rise import UNSEEN_RISE, RecentRise, find_recent_rise
from portmort_pipeline.delays.single_extract.unreported import DeathRange, DelayLikelihoods, UnreportedDeaths
from portmort_pipeline.models.summaries.obnr_delay import FittedDelay
from portmort_pipeline.models.terms.obnr import OBNR_FUNCTIONS
from portmort_pipeline.monitoring.baseline import Baseline
from portmort_pipeline.monitoring.reported_share import Share, unsettled_days
from portmort_pipeline.thresholds import HORIZONS, LONGEST_FITTED_MEDIAN_DAYS

_ODD_RESIDUAL = 4
_ERROR_IN_THE_DELAY = 0.25  # the standard deviation of its log, when looking for a shock
_MONTHS_THAT_SHAPE_THE_DELAY = 9


@dataclass(frozen=True)
class SingleExtract:
    delay: FittedDelay | None  # None if none was found
    extreme_delays: list[FittedDelay]  # the quickest and slowest that the deaths do not rule out
    rise: RecentRise | None
    unreported: dict[int, DeathRange]  # by horizon
    by_function: list[tuple[FittedDelay, dict[int, DeathRange]]]  # the same by each OBNR function alone
    finding: str
    cautions: list[Caution]

    def reported_share(self, years_before: Floats) -> Floats:
        return self.delay.reported_share(years_before) if self.delay else np.ones(len(years_before))

    @property
    def share(self) -> Share:
        days = np.arange(LONGEST_DELAY_DAYS + 1)
        values = self.reported_share((days - 0.5).clip(0.1) / DAYS_IN_YEAR).clip(1e-6)
        return Share(values, _ERROR_IN_THE_DELAY * (np.gradient(np.log(values)) * days)[:, None])


def infer_delay(baseline: Baseline, obnr_delay: FittedDelay | None) -> SingleExtract:
    """The best OBNR model's delay stands, unless a shock has misled the model or the study is too short for it."""
    extract_date = date_of(baseline.extract_day)
    after_shocks = with_past_shocks(baseline, unsettled_days(obnr_delay.days_until) if obnr_delay else 0)
    plain = DelayLikelihoods(baseline := after_shocks or baseline)
    delay = plain.best_delay() if after_shocks or baseline.is_short else obnr_delay

    # The first scenario gives the estimate, and the interval spans them all.
    scenarios = [UnreportedDeaths(plain, delay)]
    if rise := find_recent_rise(plain.daily, plain.profiles):
        beside_rise = DelayLikelihoods(baseline, rise)
        scenarios.insert(0 if rise.is_measurable else 1, UnreportedDeaths(beside_rise, beside_rise.best_delay()))
    unseen = []  # raises only the top of the interval
    if delay and (rise is None or rise.is_measurable):
        unseen.append(UnreportedDeaths(DelayLikelihoods(baseline, UNSEEN_RISE), scenarios[0].delay))

    starts = {days: decimal_year(extract_date - timedelta(days)) for days in HORIZONS}
    unreported = {}
    for days, start in starts.items():
        ranges = [scenario.since(start) for scenario in scenarios]
        highest = max(each.high for each in (*ranges, *(scenario.since(start) for scenario in unseen)))
        unreported[days] = DeathRange(ranges[0].estimate, min(each.low for each in ranges), highest)
    by_function = []
    for function in OBNR_FUNCTIONS:
        own = UnreportedDeaths(plain, fitted := plain.delay_of(function), alone=True)
        by_function.append((fitted, {days: own.since(start) for days, start in starts.items()}))
    return SingleExtract(
        delay=scenarios[0].delay,
        extreme_delays=[each for scenario in scenarios for each in scenario.extreme_delays()],
        rise=rise,
        unreported=unreported,
        by_function=by_function,
        finding=_finding(scenarios[0].delay) + " Past shocks are left out of the fit." * bool(after_shocks),
        cautions=_cautions(scenarios[0], rise, extract_date),
    )


def _finding(delay: FittedDelay | None) -> str:
    if delay is None:
        return "No reporting delay found, so nothing is adjusted. The range allows for one that the data cannot show."
    return (
        f"Half of deaths are reported within {delay.days_until(0.5):.0f} days ({delay.function}, OBNRdecay "
        f"{delay.decay:.2f}). One extract cannot tell a rise in the last few weeks from quicker reporting, nor a fall "
        "from slower, so the range is wide."
    )


def _cautions(scenario: UnreportedDeaths, rise: RecentRise | None, extract_date: date) -> list[Caution]:
    cautions = []
    if rise:
        peak = extract_date - timedelta(rise.days_before)
        advice = (
            "The OBNR models can take that for quicker reporting, so the nowcast uses a delay fitted together with the "
            "shock."
            if rise.is_measurable
            else "One extract cannot yet measure that, so the estimate may be well short, and the range has been "
            "widened."
        )
        rose = "rose" if rise.is_measurable else "may have risen"
        cautions.append(Caution(f"Mortality {rose} sharply around {peak}.", RECENT, advice=advice))
    recent = scenario.residuals.tail(_MONTHS_THAT_SHAPE_THE_DELAY)
    if not rise and (odd := list(recent["cell"][recent["residual"].abs() > _ODD_RESIDUAL])):
        finding = f"Deaths in {', '.join(odd)} fit neither the season nor the delay, so the estimate is doubtful."
        cautions.append(Caution(finding, RECENT))
    if scenario.delay and (median := scenario.delay.days_until(0.5)) > LONGEST_FITTED_MEDIAN_DAYS:
        advice = (
            "It may instead be a fall in mortality, missing deaths or a wrong extract date: do not rely on this "
            "nowcast until you know which."
        )
        cautions.append(Caution(f"A median delay of {median:.0f} days is very long.", RECENT, advice=advice))
    return cautions
