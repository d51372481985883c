"""The prior of each term of the basis: a mean, plus shapes that are each multiplied by a standard normal number.

The shapes of a family share a scale, which the deaths may raise or lower. priors.py has the sizes.
"""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from portmort_pipeline import priors
from portmort_pipeline.basis.bases import usual_log_hazards
from portmort_pipeline.dates import Flags, Floats
from portmort_pipeline.models.terms.curves import selection_shape
from portmort_pipeline.statistics.poisson import season_columns

AGE_KNOTS = np.r_[0.0, 20, 30, 40, 50:115:5, 120]
SELECTION_KNOTS = np.array([0, 0.5, 1, 1.5, 2, 3, 4, 6, 10])
LOG_AMOUNT_KNOTS = np.arange(-5.0, 4)  # about the mean that is weighted by pension
_YOUNGEST, _BOTH, _OLDEST = np.array([1.0, 0]), np.array([1.0, 1]), np.array([0, 1.0])


@dataclass(frozen=True)
class Prior:
    keys: np.ndarray
    mean: Floats  # keys × 2
    fixed: Floats  # keys × 2 × shapes
    families: list[Floats] = field(default_factory=list)  # each like `fixed`


def _shapes(columns: Floats, ends: Floats = _YOUNGEST) -> Floats:
    return np.c_[columns][:, None, :] * ends[:, None]


def _mean(values: Floats, ends: Floats = _YOUNGEST) -> Floats:
    return _shapes(values, ends)[..., 0]


def _smooth(knots: Floats, span: float) -> Floats:
    """Return shapes whose sum has a variance of 1 at each knot, and is correlated over about `span`."""
    variances, shapes = np.linalg.eigh(np.exp(-(((knots[:, None] - knots) / span) ** 2) / 2))
    return (shapes * np.sqrt(variances.clip(0)))[:, variances > 1e-3]


def fade(hermite_ages: tuple[int, int]) -> Floats:
    """Return, at each age knot, the share of a member's effect that is that of the youngest ages."""
    return selection_shape(AGE_KNOTS - hermite_ages[0], hermite_ages[1] - hermite_ages[0])


def age_on_tables(prior_percentage: float) -> Prior:
    tilt = (AGE_KNOTS.clip(*priors.TILTED_AGES) - priors.PIVOT_AGE) / priors.TILT_YEARS
    level = np.ones(len(AGE_KNOTS))
    return Prior(
        AGE_KNOTS,
        _mean(level * np.log(prior_percentage / 100)),
        _shapes(np.c_[priors.LEVEL_SD * level, priors.TILT_SD * tilt]),
        [_shapes(priors.AGE_BEND_SD * _smooth(AGE_KNOTS, priors.AGE_BEND_YEARS))],
    )


def age_with_no_table() -> Prior:
    """The effects are against usual mortality, from which a portfolio may differ most at the younger ages."""
    younger = -usual_log_hazards(AGE_KNOTS) / 5
    shapes = np.c_[np.full(len(AGE_KNOTS), priors.OWN_LEVEL_SD), priors.OWN_YOUNGER_SD * younger]
    bends = priors.OWN_BEND_SD * _smooth(AGE_KNOTS, priors.AGE_BEND_YEARS)
    return Prior(AGE_KNOTS, _mean(0 * AGE_KNOTS), _shapes(shapes), [_shapes(bends)])


def selection() -> Prior:
    shapes = [sd * selection_shape(SELECTION_KNOTS, term) for term, sd in priors.SELECTION_SDS.items()]
    return Prior(SELECTION_KNOTS, _mean(0 * SELECTION_KNOTS), _shapes(0 * shapes[0]), [_shapes(np.array(shapes).T)])


def amount(centre: float) -> Prior:
    """The gradient may change at each knot, going outwards from the centre."""
    knots = LOG_AMOUNT_KNOTS
    bends = np.c_[
        (knots[:, None] - knots[knots >= 0][:-1]).clip(0), (knots[:, None] - knots[knots < 0][1:]).clip(None, 0)
    ]
    gradient = _shapes(priors.GRADIENT_SD * knots)
    return Prior(centre + knots, _mean(priors.GRADIENT * knots), gradient, [_shapes(priors.AMOUNT_BEND_SD * bends)])


def gender(levels: np.ndarray, shares: Floats, in_tables: bool) -> Prior:
    """Return the prior for gender. Unless the tables tell men from women, the prior has their usual difference."""
    women = (levels == "F") - shares @ (levels == "F")
    if in_tables:
        return Prior(levels, _mean(0 * women), _shapes(0 * women), [_either_end(priors.GENDER_SD * women, _BOTH)])
    usual = np.array(priors.WOMEN)
    return Prior(levels, _mean(women, usual), _either_end(priors.WOMEN_SD * women, usual / usual[0]))


def factor(levels: np.ndarray, shares: Floats) -> Prior:
    """Return the prior for a factor.

    Effects average 0 over the deaths expected. Levels that are numbers may also lie along a line.
    """
    ends = np.array([1, priors.FACTOR_AT_OLDEST])
    families = [_either_end(priors.FACTOR_SD * (np.eye(len(levels)) - shares), ends)]
    ranks = pd.to_numeric(pd.Series(levels), errors="coerce").rank(pct=True)
    if ranks.count() > 2:
        line = (ranks - ranks.mean()).fillna(0).to_numpy()
        families.append(_shapes(priors.FACTOR_SD * np.sqrt(12) * (line - shares @ line), ends))
    return Prior(levels, _mean(0 * shares), _shapes(0 * shares), families)


def _either_end(columns: Floats, usual_ends: Floats) -> Floats:
    """Return shapes that fade with age as usual, and smaller ones that let the oldest ages differ from that."""
    return np.concatenate([_shapes(columns, usual_ends), _shapes(priors.OLDEST_SD * columns, _OLDEST)], axis=2)


@dataclass(frozen=True)
class Bins:
    """The bins of time, each described by its means over the days, weighted by ρ."""

    years: Floats
    season: Floats  # bins × the cosine and the sine
    share_errors: Floats  # bins × errors in log ρ
    in_found_shock: Flags
    in_known_shock: Flags
    population: Floats | float = 0  # what a population's level adds to the log hazard
    population_error: Floats | float = 0  # in that, from the error in the sensitivity


def time(bins: Bins, today: float, winter: float, improvement: float | None) -> Prior:
    """The level is measured from today's, averaged over the seasons. `improvement` is None if the tables have it."""
    ago, each = (today - bins.years).clip(0), np.eye(len(bins.years))
    walk = np.triu(np.ones_like(each)) * np.sqrt(-np.diff(np.r_[ago, 0]))
    usual_season = priors.SEASON * season_columns(np.array([winter]))[0]
    shapes = [
        priors.SEASON_SD * bins.season,
        priors.PASSING_SD * each,
        bins.share_errors,
        (improvement is not None) * priors.TREND_SD * ago,
        priors.FOUND_SHOCK_SD * each[:, bins.in_found_shock],
        priors.PANDEMIC_SD * bins.in_known_shock,
        priors.PANDEMIC_QUARTER_SD * each[:, bins.in_known_shock],
        bins.population_error * np.ones(len(each)),
        (priors.OWN_PART_OF_A_WAVE * bins.population * each)[:, np.flatnonzero(bins.population)],
    ]
    mean = bins.season @ usual_season - priors.SEASON**2 / 4 + (improvement or 0) * ago
    mean += priors.PANDEMIC * bins.in_known_shock + bins.population
    return Prior(bins.years, _mean(mean), _shapes(np.column_stack(shapes)), [_shapes(priors.WANDER_SD * walk)])
