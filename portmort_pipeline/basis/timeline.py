"""Which dates are fit to strike a basis at: those clear of shocks and of deaths still unreported."""

from dataclasses import dataclass
from datetime import date

import numpy as np

from portmort_pipeline.dates import date_of, day_number, decimal_years, nearest_day
from portmort_pipeline.models.fitting.fitted_model import Estimate
from portmort_pipeline.models.summaries.time_level import has_level
from portmort_pipeline.monitoring.shocks import Shock, find_shocks
from portmort_pipeline.statistics.weekly import Weeks

CLEAR_DAYS = 90  # a spline carries a disturbance about this far
LEAST_UNSETTLED_DAYS = 91  # one extract cannot rule out a short delay
_LEAST_AMPLITUDE = 0.02
_MOST_DAYS_MOVED = 45


@dataclass(frozen=True)
class ReferenceDate:
    day: int
    reason: str
    caution: str | None = None


class Timeline:
    """`unsettled_days` are those before the extract date whose deaths are not yet nearly all reported."""

    def __init__(self, estimate: Estimate, unsettled_days: float) -> None:
        experience = self._experience = estimate.experience
        self._estimate, first = estimate, experience.first_day
        reported = experience.extract_day - int(max(unsettled_days, LEAST_UNSETTLED_DAYS))
        self.settled_day = min(max(reported, (first + experience.last_day + 1) // 2), experience.last_day)

        # The model's time terms are taken back out, to leave what age and the rest would expect.
        time = estimate.terms.time
        middles = (experience.years[:-1] + experience.years[1:]) / 2
        log_level = time.at(middles).true_log_level(estimate.parameters[estimate.terms.time_part])
        # A first spline with few deaths can put all the others far above it.
        self._level = level = np.exp(log_level - np.median(log_level[np.isfinite(log_level)]))
        expected = estimate.solution.optimum.evaluation.expected.sum(axis=0)[:-1]
        flat = np.divide(expected, level, out=np.zeros(len(level)), where=level > 0)
        self._weeks = Weeks.pooled(experience.years, experience.deaths_by_day(), flat)
        self._fitted = np.add.reduceat(expected, self._weeks.opens)
        settled = first + self._weeks.opens < self.settled_day
        self._pattern = find_shocks(self._weeks, settled | (not settled.any()))
        self.shocks = [Shock(first + each.opens, first + each.closes, each.multiplier) for each in self._pattern.shocks]

    @property
    def ordinary_ratio(self) -> float:
        """Actual deaths over the model's, in the settled weeks outside any shock."""
        ordinary = self._pattern.ordinary
        return float(self._weeks.deaths[ordinary].sum() / self._fitted[ordinary].sum())

    def year_round_level(self, day: int) -> tuple[float, float]:
        """From the same weeks: the log of deaths over those of the model without its time terms, and its variance."""
        return self._pattern.year_round_level(float(decimal_years(day)))

    def obstacle(self, day: int, margin: int = CLEAR_DAYS) -> str | None:
        """Why the level on this day is not an ordinary one, if it is not."""
        for shock in self.shocks:
            if shock.opens - margin < day < shock.closes + margin:
                period = f"from {date_of(shock.opens)} to {date_of(shock.closes - 1)}"
                return f"deaths were {shock.multiplier - 1:.0%} above normal {period}"
        if self.settled_day < self._experience.last_day and day > self.settled_day - margin:
            return f"deaths from {date_of(self.settled_day)} may not all be reported yet"
        return None

    def troughs(self) -> list[int]:
        """The middle of each year, as in the paper; or its start, where winter falls in the middle."""
        return self._each_year(0.0 if 0.3 < self._seasonal_peak() < 0.7 else 0.5)

    def reference_date(self, wanted: date | None) -> ReferenceDate:
        if wanted is None:
            return self._latest_clear_midpoint()
        if has_level(self._estimate, day := day_number(wanted)):
            obstacle = self.obstacle(day, margin=0)
            caution = f"The reference_date gives no ordinary level of mortality, as {obstacle}. Choose another."
            return ReferenceDate(day, "as the settings ask", caution if obstacle else None)
        chosen = self._latest_clear_midpoint()
        caution = f"The reference_date, {wanted}, is outside the period with deaths, so {date_of(chosen.day)} is used."
        return ReferenceDate(chosen.day, chosen.reason, " ".join(filter(None, [caution, chosen.caution])))

    def _latest_clear_midpoint(self) -> ReferenceDate:
        last = self._experience.last_day - CLEAR_DAYS // 3  # a spline is ill-determined at its very end
        each_year = map(self._own_midpoint, self._each_year((self._seasonal_peak() - 0.25) % 1))
        midpoints = [day for day in each_year if day <= last]
        passed_over = ""
        for day in reversed(midpoints):
            if not (obstacle := self.obstacle(day)):
                reason = "the latest midpoint between a seasonal trough and peak that is clear of shocks and of delay"
                return ReferenceDate(day, reason + passed_over)
            passed_over += f"; not {date_of(day)}, as {obstacle}"

        caution = "No seasonal midpoint is clear of shocks and of reporting delay, so the basis may be well out."
        if usable := [day for day in midpoints if not self.obstacle(day, margin=0)]:
            return ReferenceDate(usable[-1], "the latest seasonal midpoint outside a shock and the delay", caution)
        death_days = np.sort(self._experience.exit[self._experience.died])
        return ReferenceDate(int(death_days[len(death_days) // 2]), "the middle of the experience", caution)

    def _seasonal_peak(self) -> float:
        """The fraction of the year at which deaths peak. If they are too few to date it, the likelier winter."""
        amplitude, peak = self._pattern.season
        chance = 3 * np.sqrt(2 / max(self._weeks.deaths[self._pattern.ordinary].sum(), 1))
        return peak if amplitude > max(_LEAST_AMPLITUDE, chance) else self._pattern.likelier_winter

    def _own_midpoint(self, usual: int) -> int:
        """The day near the usual midpoint on which the model's level rises through its year-round average.

        A spline's season can run some weeks early or late, and mortality rises by 1% every five days in autumn.
        """
        weeks, pattern, offset = self._weeks, self._pattern, usual - self._experience.first_day
        near = pattern.ordinary & (np.abs(weeks.opens - offset) < 365)
        if not near.any():
            return usual
        average = np.interp(offset, weeks.opens, pattern.year_round / weeks.expected)
        above = self._level > average * self._fitted[near].sum() / pattern.normal[near].sum()
        crossings = 1 + np.flatnonzero(above[1:] & ~above[:-1]) - offset
        shift = int(crossings[np.abs(crossings).argmin()]) if len(crossings) else 0
        return usual + shift if abs(shift) <= _MOST_DAYS_MOVED else usual

    def _each_year(self, fraction: float) -> list[int]:
        first, last = (int(year) for year in decimal_years([self._experience.first_day, self._experience.last_day]))
        days = [nearest_day(year + fraction) for year in range(first, last + 1)]
        return [day for day in days if has_level(self._estimate, day)]
