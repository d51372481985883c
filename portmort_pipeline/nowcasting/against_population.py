"""Is it us, or is it everyone? The portfolio's deaths against its normal, beside a population's against its own."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from portmort_pipeline import priors
from portmort_pipeline.dates import date_of, to_dates
from portmort_pipeline.errors import NotApplicable
from portmort_pipeline.findings import Finding, Owner
from portmort_pipeline.nowcasting.normal_deaths import NormalDeaths
from portmort_pipeline.nowcasting.population import Population
from portmort_pipeline.statistics.inference import Z_95
from portmort_pipeline.thresholds import POPULATION_SHOULDER

USED, NOT_USED = "population_in_use", "population_not_used"  # kinds of finding
US, THEM, EVERYONE, BOTH, NEITHER = "us", "population", "everyone", "both", "neither"


def population_findings(population: Population | NotApplicable | None) -> list[Finding]:
    if population is None:
        return []
    if isinstance(population, NotApplicable) or population.log_odds <= 0:
        why = "the portfolio's past seasons and shocks do not follow them"
        words = "The population's deaths are not used, as {why}."
        facts = {"why": why if isinstance(population, Population) else str(population)}
        advice = "Check that population_deaths is for the members' own country or region, and goes back five years."
        return [Finding(NOT_USED, words, words, facts=facts, advice=advice, owner=Owner.ACTUARY)]
    low, high = population.sensitivity + Z_95 * population.sensitivity_error * np.array([-1, 1])
    words = (
        f"The population's deaths to {date_of(population.last_day - 1)} are used. The portfolio's sensitivity to them "
        f"is {population.sensitivity:.2f} ({low:.2f} to {high:.2f})."
    )
    return [Finding.routine(USED, words)]


def population_weeks(population: Population | None, normal: NormalDeaths) -> pd.DataFrame:
    """Return its level in each of the portfolio's weeks that it covers, whether or not it is used."""
    if population is None:
        return pd.DataFrame()
    edges = normal.baseline.days[0] + np.r_[0, normal.weeks.closes]
    table = pd.DataFrame({"week_end": to_dates(edges[1:] - 1), "level": np.exp(population.mean_log_level(edges))})
    return table[(edges[:-1] >= population.edges[0]) & (edges[:-1] + 3 < population.last_day)].reset_index(drop=True)


def against_population(standings: Sequence[pd.DataFrame], normal: NormalDeaths) -> pd.DataFrame:
    """Return a row for each of these periods, if the population's deaths cover most of it."""
    population, rows = normal.baseline.population, []
    for own in [row for table in standings for row in table.to_dict("records") if pd.notna(row["ratio"])]:
        first = normal.weeks.opens[-own["weeks"]]
        days, weights = normal.baseline.days[first:], normal.daily[first:]
        if population is None or np.median(days) >= population.last_day:
            continue
        level, implied = (np.average(each(days), weights=weights) for each in (population.level, population.multiplier))
        error = Z_95 * np.hypot(population.sensitivity_error, priors.OWN_PART_OF_A_WAVE) * abs(np.log(level)) * implied
        row = {name: own[name] for name in ("weeks", "ratio", "low", "high")}
        row |= {
            "population": level,
            "implied": implied,
            "cause": _cause(own["ratio"], own["low"], own["high"], implied, error),
            "series_end": pd.Timestamp(date_of(population.last_day - 1)),
        }
        rows.append(row | {"sensitivity": population.sensitivity, "sensitivity_se": population.sensitivity_error})
    return pd.DataFrame(rows)


def _cause(ratio: float, low: float, high: float, implied: float, implied_margin: float) -> str:
    gap = ratio - implied
    differs = abs(gap) > np.hypot(ratio - (low if gap > 0 else high), implied_margin)
    if abs(np.log(implied)) < np.log(POPULATION_SHOULDER):
        return US if differs else NEITHER
    if low <= 1 <= high and not low <= implied <= high:
        return THEM
    if not differs:
        return EVERYONE
    return BOTH if gap * (implied - 1) > 0 else EVERYONE if (ratio - 1) * (implied - 1) > 0 else US
