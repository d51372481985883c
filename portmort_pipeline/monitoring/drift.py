"""Has mortality left its own earlier level? A Poisson CUSUM each way, with limits that are found by simulation."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from portmort_pipeline import priors
from portmort_pipeline.basis.members import LIVES
from portmort_pipeline.dates import DAYS_IN_YEAR, MONTH_DAYS, Floats, Ints, to_dates
from portmort_pipeline.errors import NotApplicable
from portmort_pipeline.monitoring.ledger import Ledger
from portmort_pipeline.thresholds import DRIFT_SOUGHT, FALSE_DRIFT_ALARMS, WATCHED_MONTHS

LIGHTER, HEAVIER = DIRECTIONS = "lighter", "heavier"
FALLS = (0.05, 0.1, 0.2, 0.3, 0.5)
_ERRORS_SOUGHT, _MOST_SOUGHT = 3, 0.5
_ENOUGH_DAYS, _FEWEST_DAYS = 730, 365  # of ordinary time, for the portfolio's own level
_DEATHS_FOR_A_STEADY_DELAY = 400  # a year
_PATHS, _PATHS_FOR_POWER = 4000, 500


class OwnLevel(NamedTuple):
    """The portfolio's deaths over those that the basis expects, before the day from which it is watched."""

    ratio: float
    deaths: float
    years: float
    watched_from: int

    @classmethod
    def of(cls, ledger: Ledger, since: int) -> "OwnLevel":
        """With too little time before the basis, the level is that of the first half of the study."""
        days = ledger.days[ledger.is_ordinary]
        if (days < since).sum() < _ENOUGH_DAYS and len(days):
            since = max(since, int(ledger.edges(1, days[len(days) // 2])[1]))
        before = ledger.is_ordinary & (ledger.days < since)
        reported, expected = ledger.sums[LIVES][:2]
        if before.sum() < _FEWEST_DAYS or not (deaths := reported[before].sum()):
            raise NotApplicable("It needs a year of deaths outside shocks, to show the portfolio's own level.")
        usual = expected * ledger.share * ledger.season * ledger.population
        return cls(deaths / usual[before].sum(), deaths, before.sum() / DAYS_IN_YEAR, since)

    @property
    def error(self) -> float:
        """The standard error of its log, from chance and from the years that it happened to have."""
        return float(np.sqrt(1 / self.deaths + (priors.YEAR_SD**2 + priors.QUARTER_SD**2 / 4) / self.years))

    def usual(self, ledger: Ledger) -> Floats:
        """Return the deaths of each day that would have been reported at this level."""
        return self.ratio * ledger.sums[LIVES][1] * ledger.share * ledger.season


@dataclass(frozen=True)
class Watch:
    """The months that have been watched, and what is needed to simulate them and those to come."""

    starts: Ints
    reported: Floats
    expected: Floats
    share_errors: Floats  # months × errors, in the log of `expected`
    monthly_deaths: float  # in a whole month
    months_behind: float  # the deaths that are not yet reported, in months
    level: OwnLevel

    @classmethod
    def of(cls, ledger: Ledger, level: OwnLevel) -> "Watch":
        watched = ledger.is_ordinary & (ledger.days >= level.watched_from)
        if not watched.any():
            raise NotApplicable("No time outside shocks has passed since the basis was set.")
        starts, usual = ledger.edges(1, level.watched_from)[:-1], level.usual(ledger) * ledger.population * watched

        def by_month(daily: Floats) -> Floats:
            return np.add.reduceat(daily, starts - ledger.days[0])

        expected = by_month(usual)
        errors = by_month(usual[:, None] * ledger.share_errors) / np.maximum(expected, 1e-12)[:, None]
        monthly_deaths = level.ratio * ledger.sums[LIVES][1, -365:].mean() * MONTH_DAYS
        behind = (1 - ledger.share[-730:]).sum() / MONTH_DAYS
        return cls(starts, by_month(ledger.sums[LIVES][0] * watched), expected, errors, monthly_deaths, behind, level)

    @property
    def ratios(self) -> dict[str, float]:
        """The changes sought. A small portfolio seeks one that a year can show, or slight errors would add up."""
        change = np.clip(_ERRORS_SOUGHT / np.sqrt(self.level.deaths / self.level.years), DRIFT_SOUGHT, _MOST_SOUGHT)
        return {LIGHTER: 1 - change, HEAVIER: 1 + change}

    def limits(self, random: np.random.Generator) -> dict[str, float]:
        """Return what each statistic passes, with no change in mortality, in its allotted share of five-year runs."""
        to_come = max(WATCHED_MONTHS - len(self.expected), 0)
        expected = np.r_[self.expected, np.full(to_come, self.monthly_deaths)]
        errors = random.standard_normal((_PATHS, self.share_errors.shape[1])) @ self.share_errors.T
        deaths = self._deaths(expected * np.exp(np.pad(errors, ((0, 0), (0, to_come))).clip(-2, 2)), random)
        # These runs draw the error in ρ once, but with few deaths each extract learns it very differently.
        caution = min(self.level.deaths / self.level.years / _DEATHS_FOR_A_STEADY_DELAY, 1) ** 0.5
        return {
            name: float(np.quantile(cusum(deaths, expected, ratio).max(axis=1), 1 - caution * FALSE_DRIFT_ALARMS[name]))
            for name, ratio in self.ratios.items()
        }

    def power(self, limit: float, random: np.random.Generator) -> pd.DataFrame:
        """Return how soon a lasting fall of each size would be found, counting the wait for its deaths."""
        rows, expected = [], np.full(WATCHED_MONTHS, self.monthly_deaths)
        for fall in FALLS:
            deaths = self._deaths(np.tile(expected * (1 - fall), (_PATHS_FOR_POWER, 1)), random)
            found = np.maximum.accumulate(cusum(deaths, expected, self.ratios[LIGHTER]), axis=1) > limit
            shares, months = found.mean(axis=0), np.arange(WATCHED_MONTHS) + 1 + self.months_behind
            median = np.ceil(months[np.argmax(shares >= 0.5)]) if shares[-1] >= 0.5 else np.nan
            rows.append((fall, median, np.interp(24, months, shares)))
        return pd.DataFrame(rows, columns=["fall", "median_months", "within_two_years"])

    def _deaths(self, means: Floats, random: np.random.Generator) -> Floats:
        """Draw paths × months, with the error in the level, and with mild and hard years and quarters."""
        paths, months = means.shape
        noise = self.level.error * random.standard_normal((paths, 1))
        for length, sd in ((12, priors.YEAR_SD), (3, priors.QUARTER_SD)):
            noise = noise + sd * random.standard_normal((paths, months))[:, np.arange(months) // length]
        return random.poisson(means * np.exp(noise))


def cusum(deaths: Floats, expected: Floats, ratio: float) -> Floats:
    """Return Page's statistic: the log-likelihood ratio for a change to `ratio`, since its likeliest start."""
    totals = np.cumsum(deaths * np.log(ratio) - (ratio - 1) * expected, axis=-1)
    return totals - np.minimum(np.minimum.accumulate(totals, axis=-1), 0)


def drift_tables(watch: Watch, seed: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the tables `drift` and `drift_power`."""
    limits = watch.limits(random := np.random.default_rng(seed))
    table = pd.DataFrame({"month": to_dates(watch.starts), "reported": watch.reported, "expected": watch.expected})
    for name, ratio in watch.ratios.items():
        table[name], table[f"{name}_limit"] = cusum(watch.reported, watch.expected, ratio), limits[name]
    return table, watch.power(limits[LIGHTER], random)


class Drift(NamedTuple):
    """A run of months since a statistic was last at zero."""

    direction: str
    start: pd.Timestamp
    ratio: float  # of the deaths reported to those at the earlier level
    score: float  # its highest value over the limit, so that an alarm stands until the run ends

    def describe(self) -> str:
        since = f"since about {self.start:%B %Y}"
        return f"Mortality has been {self.direction} {since}, at {self.ratio:.0%} of its earlier level"


def latest_runs(drift: pd.DataFrame) -> list[Drift]:
    """Return the run in each direction, the stronger first."""
    found = []
    for name in DIRECTIONS:
        run = drift[(drift[name] > 0)[::-1].cummin()[::-1]]
        if len(run):
            score = (run[name] / run[f"{name}_limit"].clip(lower=1e-9)).max()
            found.append(Drift(name, run["month"].iloc[0], run["reported"].sum() / run["expected"].sum(), score))
    return sorted(found, key=lambda each: -each.score)
