"""Sums over the members of a basis's values: the reserve, its range, the cash flows, and rates by age alone."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.interpolate import PchipInterpolator
from scipy.sparse import csr_array

from portmort_pipeline.basis.bases import ValuationBasis
from portmort_pipeline.basis.effects import AGE, AMOUNT, SELECTION, TABLE_GROUP, Effects, Term
from portmort_pipeline.basis.members import DEAD, Members
from portmort_pipeline.dates import Floats, Ints, decimal_years
from portmort_pipeline.extracts.layout import ESCALATION_RATE
from portmort_pipeline.valuation.engine import VALUE_COLUMNS
from portmort_pipeline.valuation.grid import DURATIONS, LAST_AGE, STEP_AGES

# Grouping by these moves a reserve by under 0.01%.
_CELL_SIZES = {AGE: 0.5, AMOUNT: 0.25, SELECTION: 0.5, ESCALATION_RATE: 0.001}
_SAMPLE = 100
_SHIFTS = np.sinh(np.linspace(-2.6, 2.6, 27))  # of the log hazard: closest near 0, and out to a multiple of 800

_YEARS_OF_AGE_MIXED = 5  # the standard deviation of the ages whose lives make up the mix at one age


def model_points(basis: ValuationBasis, parts: pd.DataFrame) -> pd.DataFrame:
    """Group the `Members.parts` that are nearly alike on this basis, with their totals."""
    pensions, lives = parts["part_pension"].to_numpy(), parts["life_share"].to_numpy()
    points, places = _grouped(basis.points(parts), pensions, _CELL_SIZES)
    dead = parts[DEAD].to_numpy() if DEAD in parts else 0
    totals = {"pension": pensions, "lives": lives, "dead_pension": dead * pensions, "dead_lives": dead * lives}
    return points.assign(**{name: np.bincount(places, each, len(points)) for name, each in totals.items()})


def _grouped(points: pd.DataFrame, pensions: Floats, sizes: dict[str, float]) -> tuple[pd.DataFrame, Ints]:
    """Return the cells, at their means weighted by pension, and each point's place among them."""
    weights = pensions + 1e-9
    cells = [(points[name] // size).rename(f"{name} cell") for name, size in sizes.items()]
    levels = [points[name] for name in points.columns if name not in sizes]
    groups = points[list(sizes)].mul(weights, axis=0).assign(weight=weights)
    by_cell = groups.groupby([*levels, *cells], observed=True, dropna=False)
    sums = by_cell.sum(min_count=1).droplevel([each.name for each in cells]).reset_index()
    means = sums.assign(**{name: sums[name] / sums["weight"] for name in sizes}).drop(columns="weight")
    return means, np.asarray(by_cell.ngroup(), np.int64)


@dataclass(frozen=True)
class Annuities:
    """The annuity factors of some members on any day. They are grouped finely, so that any few can be summed."""

    basis: ValuationBasis
    points: pd.DataFrame
    shares: csr_array  # members × points: the share of each member's pension

    @classmethod
    def of(cls, basis: ValuationBasis, members: Members) -> "Annuities":
        parts = replace(members, rows=members.rows.assign(**{"member number": np.arange(len(members.rows))})).parts
        points, places = _grouped(basis.points(parts), parts["part_pension"].to_numpy(), _CELL_SIZES | {AGE: 1 / 24})
        shares = parts["life_share"].to_numpy(), (parts["member number"].to_numpy(), places)
        return cls(basis.estimate, points, csr_array(shares, (len(members.rows), len(points))))

    def on(self, day: int, times: Floats | float = 1) -> Floats:
        """Return each member's factor. `times` multiplies that of each point."""
        years, durations = decimal_years(day) - decimal_years(self.basis.day), self.points[SELECTION]
        selected = durations.where(durations >= DURATIONS[-1], (durations + years).clip(lower=0))
        points = self.points.assign(**{AGE: self.points[AGE] + years, SELECTION: selected})
        return self.shares @ (replace(self.basis, day=day).values(points).annuity_factor[0] * times)


def systematic_sample(sort_keys: list[ArrayLike], pensions: Floats, count: int) -> tuple[Ints, Floats]:
    """Return rows at even steps through the pension, in the order of the keys from the last; and their weights."""
    if len(pensions) <= count:
        return np.arange(len(pensions)), pensions
    running = np.cumsum(pensions[order := np.lexsort(np.array(sort_keys, dtype=float))])
    step = running[-1] / count
    return order[np.searchsorted(running, (np.arange(count) + 0.5) * step)], np.full(count, step)


def sample(points: pd.DataFrame, count: int = _SAMPLE) -> pd.DataFrame:
    """Return points that are spread over the levels, ages and amounts as the pension is."""
    levels = [column.cat.codes for _, column in points.items() if column.dtype == "category"]
    picked, pensions = systematic_sample(
        [points[AMOUNT], points[ESCALATION_RATE], points[AGE] // 5, *levels], points["pension"].to_numpy(), count
    )
    return points.iloc[picked].assign(pension=pensions)


def reserves(basis: ValuationBasis, points: pd.DataFrame) -> Floats:
    """Return the reserve in each of the basis's cases. The estimate is a sum over every point."""
    return basis.estimate.values(points).annuity_factor[0] @ points["pension"].to_numpy() * case_ratios(basis, points)


def case_ratios(basis: ValuationBasis, points: pd.DataFrame) -> Floats:
    """Return each case's reserve over the estimate's, from a sample."""
    few = sample(points)
    totals = basis.values(few, yearly=True).annuity_factor @ (few["pension"].to_numpy() + 1e-9)
    return totals / totals[0]


def interval(cases: Floats) -> tuple[Floats, Floats]:
    """Return the 95% range of case 0. The errors on each side add in quadrature, on a log scale."""
    errors = np.log(np.maximum(cases, 1e-300)) - np.log(np.maximum(cases[0], 1e-300))
    below, above = (np.linalg.norm(np.maximum(side * errors, 0), axis=0) for side in (-1, 1))
    return cases[0] * np.exp(-below), cases[0] * np.exp(np.minimum(above, 50))


def cash_flows(basis: ValuationBasis, points: pd.DataFrame) -> pd.DataFrame:
    """Return the payments expected in each year from the valuation, until under a millionth of the first year's."""
    payments = basis.estimate.values(points).payments[0]
    cases = basis.values(sample(points, 4 * _SAMPLE), yearly=True).payments
    low, high = payments * np.array(interval(np.divide(cases, cases[0], np.ones_like(cases), where=cases[0] > 0)))
    flows = pd.DataFrame({"year": np.arange(len(payments)) + 1, "payments": payments, "low": low, "high": high})
    return flows[payments > 1e-6 * payments[0]]


def equivalent_shifts(basis: ValuationBasis, points: pd.DataFrame, targets: Floats) -> Floats:
    """Return log f of Shocks eq. 14: what must be added to the basis's log hazard to give each target reserve."""
    found = np.zeros(1)
    for _ in range(2):  # the second pass is centred on the first target, where the sample then has no error
        shifts = found[0] + np.r_[0, _SHIFTS]
        values = reserves(basis.estimate.shifted(shifts), points)[1:]
        if not (np.diff(values) < 0).all():  # nothing is in payment, or the first target is out of reach
            return np.full(len(targets), np.nan)
        found = PchipInterpolator(-values, shifts[1:], extrapolate=False)(-targets)
    return found


def averaged(basis: ValuationBasis, points: pd.DataFrame, weights: pd.Series) -> ValuationBasis:
    """Return the basis whose ultimate hazard at each age is the mean over the members of about that age."""
    hazards = basis.estimate.hazards(points)
    ages, effects = hazards.ages.clip(0, LAST_AGE - 1).astype(np.int64), hazards.effects[0]
    nearness = np.exp(-(((STEP_AGES[:, None] - np.arange(LAST_AGE) - 0.5) / _YEARS_OF_AGE_MIXED) ** 2) / 2) + 1e-9

    def by_age(values: Floats | float) -> Floats:
        return nearness @ np.bincount(ages, (weights.to_numpy() + 1e-9) * values, LAST_AGE)

    fades, ends = hazards.fades, range(2)
    mean = sum(fades[a] * by_age(effects[:, a]) for a in ends) / by_age(1)
    square = sum(fades[a] * fades[b] * by_age(effects[:, a] * effects[:, b]) for a in ends for b in ends) / by_age(1)
    log_hazards = hazards.by_age + mean + (square - mean**2) / 2  # as for the mean of a lognormal
    return replace(basis, effects=Effects(basis.effects.day, {AGE: Term.curve(STEP_AGES, log_hazards)}))


def rates_by_age(basis: ValuationBasis, table_group: str, youngest: float) -> pd.DataFrame:
    """Return q, life expectancy and the annuity factor at each exact age, on a basis that depends on age alone."""
    ages = np.arange(int(np.clip(youngest, 0, LAST_AGE - 2)), LAST_AGE)
    values = basis.estimate.values(pd.DataFrame({AGE: ages, AMOUNT: np.nan, SELECTION: 0, TABLE_GROUP: table_group}))
    return pd.DataFrame({"age": ages} | {name: getattr(values, name)[0] for name in VALUE_COLUMNS})
