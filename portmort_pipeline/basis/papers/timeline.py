"""Which dates are clear of shocks and of deaths still unreported, and the level of mortality over them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from portmort_pipeline.dates import date_of, day_number, decimal_years, is_within, nearest_day
from portmort_pipeline.findings import PAPERS_VALUES, Finding, Owner, doubt_on
from portmort_pipeline.models.experience import Experience
from portmort_pipeline.models.fitting.fitted_model import FittedModel
from portmort_pipeline.models.time_level import has_level
from portmort_pipeline.nowcasting.normal_deaths import NormalDeaths
from portmort_pipeline.thresholds import CLEAR_DAYS, LEAST_UNSETTLED_DAYS

_MOST_DAYS_MOVED = 45


@dataclass(frozen=True)
class ReferenceDate:
    day: int
    reason: str
    findings: tuple[Finding, ...] = ()


def settled_day(experience: Experience, unsettled_days: float) -> int:
    """Deaths before this day are nearly all reported. However slow that is, half of the experience is kept."""
    reported = experience.extract_day - int(max(unsettled_days, LEAST_UNSETTLED_DAYS))
    return min(max(reported, (experience.first_day + experience.last_day + 1) // 2), experience.last_day)


class Timeline:
    """`unsettled_days` are those before the extract date whose deaths are not yet nearly all reported."""

    def __init__(
        self,
        model: FittedModel,
        normal: NormalDeaths,
        unsettled_days: float,
        known_shocks: Sequence[tuple[int, int]] = (),
    ) -> None:
        experience = self._experience = model.experience
        self.model, self._pattern, first, last = model, normal.pattern, experience.first_day, experience.last_day
        self.normal, self.settled_day = normal, settled_day(experience, unsettled_days)
        self.shocks = [shock for shock in normal.shocks if shock.opens < last and shock.closes > first]

        # These arrays have a value for each day of the model's experience.
        self._days, middays = np.arange(first, last), (experience.years[:-1] + experience.years[1:]) / 2
        ordinary = normal.is_ordinary(self._days) & (self._days < self.settled_day)
        self._known_shocks = list(known_shocks)
        clear = ordinary & ~is_within(self._days, known_shocks)
        deaths, every_day = experience.deaths_by_day()[:-1], np.ones(len(ordinary), dtype=bool)
        # A study that lies mostly within the known shocks has little else to take a level from.
        enough = deaths[clear].sum() > deaths[ordinary].sum() / 3
        self.ordinary = clear if enough else ordinary if deaths[ordinary].any() else every_day
        if not enough:
            self._known_shocks = []
        self._fitted = model.solution.optimum.evaluation.expected.sum(axis=0)[:-1]
        log_level = model.terms.time.at(middays).true_log_level(model.parameters[model.terms.time_part])
        # A first spline with few deaths can put all the others far above it.
        self._level = level = np.exp(log_level - np.median(log_level[np.isfinite(log_level)]))
        # The deaths that the model would expect with the normal trend and season in place of its own time level.
        self._on_normal = np.divide(self._fitted, level, out=np.zeros(len(level)), where=level > 0)
        self._on_normal *= self._pattern.level(middays)

    def obstacle(self, day: int, margin: int = CLEAR_DAYS) -> str | None:
        """Why mortality on this day is not ordinary, or None if it is."""
        for shock in self.shocks:
            if shock.opens - margin < day < shock.closes + margin:
                return f"deaths were far above normal from {date_of(shock.opens)} to {date_of(shock.closes - 1)}"
        if self.settled_day < self._experience.last_day and day > self.settled_day - margin:
            return f"deaths from {date_of(self.settled_day)} may not all be reported yet"
        if known := next(((opens, closes) for opens, closes in self._known_shocks if opens <= day < closes), None):
            return f"{date_of(known[0])} to {date_of(known[1] - 1)} is a known shock"
        return None

    def troughs(self) -> list[int]:
        """Return the middle of each year, as in the paper; or its start, where winter falls in the middle."""
        return self._each_year(0.0 if 0.3 < self._pattern.winter < 0.7 else 0.5)

    def reference_date(self, wanted: date | None) -> ReferenceDate:
        if wanted is None:
            return self._latest_clear_midpoint()
        if has_level(self.model, day := day_number(wanted)):
            finding = Finding(
                "unusual_reference_date",
                "The reference_date gives no ordinary level of mortality, as {obstacle}.",
                "Mortality was not ordinary at the date chosen for the basis.",
                facts={"obstacle": (obstacle := self.obstacle(day, margin=0))},
                advice="Choose another.",
                owner=Owner.ACTUARY,
                doubt=doubt_on(PAPERS_VALUES),
            )
            return ReferenceDate(day, "as the settings ask", (finding,) if obstacle else ())
        chosen = self._latest_clear_midpoint()
        finding = Finding(
            "reference_date_outside",
            "The reference_date, {wanted:date}, is outside the period with deaths, so {used:date} is used.",
            "The basis is at {used:date}, as the date chosen for it is outside the period with deaths.",
            facts={"wanted": wanted, "used": date_of(chosen.day)},
            doubt=doubt_on(PAPERS_VALUES),
        )
        return ReferenceDate(chosen.day, chosen.reason, (finding, *chosen.findings))

    def _latest_clear_midpoint(self) -> ReferenceDate:
        last = self._experience.last_day - CLEAR_DAYS // 3  # a spline is ill-determined at its very end
        each_year = map(self._own_midpoint, self._each_year((self._pattern.winter - 0.25) % 1))
        midpoints = [day for day in each_year if day <= last]
        passed_over = ""
        for day in reversed(midpoints):
            if not (obstacle := self.obstacle(day)):
                reason = "the latest midpoint between a seasonal trough and peak that is clear of shocks and of delay"
                return ReferenceDate(day, reason + passed_over)
            passed_over += f"; not {date_of(day)}, as {obstacle}"

        finding = Finding(
            "no_clear_reference_date",
            "No seasonal midpoint is clear of shocks and of reporting delay, so the basis may be well out.",
            "No date for the basis is clear of shocks and of late reporting, so it may be well out.",
            doubt=doubt_on(PAPERS_VALUES),
        )
        if usable := [day for day in midpoints if not self.obstacle(day, margin=0)]:
            return ReferenceDate(usable[-1], "the latest seasonal midpoint outside a shock and the delay", (finding,))
        death_days = np.sort(self._experience.exit[self._experience.died])
        return ReferenceDate(int(death_days[len(death_days) // 2]), "the middle of the experience", (finding,))

    def _own_midpoint(self, usual: int) -> int:
        """Return the day near the usual midpoint on which the model's level rises through its year-round average.

        A spline's season can run some weeks early or late, and mortality rises by 1% every five days in autumn.
        """
        offset, near = usual - self._experience.first_day, self.ordinary & (np.abs(self._days - usual) < 365)
        if not self._on_normal[near].any():
            return usual
        average = self._pattern.year_round_level(decimal_years([usual]))[0]
        above = self._level > average * self._fitted[near].sum() / self._on_normal[near].sum()
        crossings = 1 + np.flatnonzero(above[1:] & ~above[:-1]) - offset
        shift = int(crossings[np.abs(crossings).argmin()]) if len(crossings) else 0
        return usual + shift if abs(shift) <= _MOST_DAYS_MOVED else usual

    def _each_year(self, fraction: float) -> list[int]:
        first, last = (int(year) for year in decimal_years([self._experience.first_day, self._experience.last_day]))
        days = [nearest_day(year + fraction) for year in range(first, last + 1)]
        return [day for day in days if has_level(self.model, day)]


def ordinary_level(model: FittedModel, timeline: Timeline) -> tuple[float, float]:
    """Return the log of the model's A/E in ordinary time, less the season that it lacks; and the variance."""
    experience, pattern, kept = model.experience, timeline.normal.pattern, timeline.ordinary
    middays = (experience.years[:-1] + experience.years[1:]) / 2
    season = 1 if model.terms.spec.season else pattern.seasonal_multiplier(middays)
    expected = model.solution.optimum.evaluation.expected.sum(axis=0)[:-1] * season
    deaths = max(float(experience.deaths_by_day()[:-1] @ kept), 1)
    return float(np.log(deaths / (expected @ kept))), float(1 / deaths)


def at_level(model: FittedModel, log_level: float, variance: float) -> FittedModel:
    """Return the model moved to this level. The covariance gains the error from the deaths left out."""
    level = np.zeros(len(model.parameters))
    level[model.terms.life_part] = model.terms.life.carries_level
    further_variance = model.widening * max(variance - 1 / model.experience.died.sum(), 0)
    optimum = replace(model.solution.optimum, parameters=model.parameters + log_level * level)
    covariance = model.covariance + further_variance * np.outer(level, level)
    return replace(model, solution=replace(model.solution, optimum=optimum), covariance=covariance)
