"""A model's deviance residuals in every dimension, and the tests on them (Delays Figure 10; Shocks Figures 5, 6, 9)."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import bdtr, chdtrc, gammaln, ndtr

from portmort_pipeline.dates import Floats, Ints, to_dates
from portmort_pipeline.models import cells
from portmort_pipeline.models.experience import Experience
from portmort_pipeline.models.likelihood.log_likelihood import Likelihood
from portmort_pipeline.models.likelihood.solution import Solution
from portmort_pipeline.statistics.poisson import deviance_residuals, dispersion
from portmort_pipeline.statistics.threads import single_threaded_blas

_MOST_SIZE_BANDS = 50
_DEATHS_IN_A_SIZE_BAND = 20

_LEAST_EXPECTED = 5
_LEAST_DEGREES_OF_FREEDOM = 3  # with fewer, a dispersion is mostly chance


class Residuals(NamedTuple):
    """A model's residuals in one dimension."""

    cell: np.ndarray
    actual: Ints
    expected: Floats
    residual: Floats

    @classmethod
    def of(cls, cells: Sequence[str] | np.ndarray, actual: Floats, expected: Floats) -> "Residuals":
        """Return the residuals. A cell in which nobody was at risk has no residual."""
        exposed = expected > 1e-9
        kept = exposed | (actual > 0)
        return cls(
            np.asarray(cells)[kept],
            actual.astype(np.int64)[kept],
            np.where(exposed, expected, 0)[kept],
            deviance_residuals(actual, np.where(exposed, expected, np.nan))[kept],
        )


def monthly_residuals(first_day: int, actual: Floats, expected: Floats) -> Residuals:
    """Return the residuals by month, from the deaths of consecutive days."""
    months = to_dates(first_day + np.arange(len(actual))).astype("datetime64[M]")
    starts = np.flatnonzero(np.append(True, months[1:] != months[:-1]))
    totals = (np.add.reduceat(daily, starts) for daily in (actual, expected))
    return Residuals.of(months[starts].astype(str).tolist(), *totals)


def residual_table(by_dimension: Mapping[str, Residuals]) -> pd.DataFrame:
    parts = [*by_dimension.values()] or [Residuals.of(np.empty(0, str), np.empty(0), np.empty(0))]
    columns = dict(zip(Residuals._fields, map(np.concatenate, zip(*parts, strict=True)), strict=True))
    dimension = np.repeat(np.array(list(by_dimension), str), [len(each.cell) for each in by_dimension.values()])
    return pd.DataFrame({"dimension": dimension} | columns)


class Diagnostics:
    """An experience's cells are the same for every model so that their residuals can be compared."""

    def __init__(self, experience: Experience, amount_transform: Callable[[], float | None]) -> None:
        self._experience, self._amount_transform = experience, amount_transform

    def _dimensions(self) -> tuple[dict[str, cells.Cells], dict[str, Floats]]:
        """Return the cells of each, and their deaths."""
        experience, dimensions = self._experience, {}
        if experience.birth_day is not None:
            dimensions["age"] = cells.years_since(experience.birth_day, experience)
        dimensions["duration"] = cells.years_since(experience.commenced, experience)
        if experience.amount is not None and (transform := self._amount_transform()) is not None:
            count = min(max(int(experience.died.sum()) // _DEATHS_IN_A_SIZE_BAND, 2), _MOST_SIZE_BANDS)
            dimensions["amount_band"] = cells.size_bands(experience.amount, count)
            dimensions["transformed_amount"] = cells.transformed_bands(experience.amount, transform)
        dimensions |= cells.factor_cells(experience)
        return dimensions, {name: each.total_at_exit(experience.died) for name, each in dimensions.items()}

    def by_month(self, solution: Solution) -> Residuals:
        expected = solution.optimum.evaluation.expected.sum(axis=0)
        return monthly_residuals(self._experience.first_day, self._experience.deaths_by_day(), expected)

    def residuals(self, solution: Solution) -> dict[str, Residuals]:
        if not solution.converged:
            return {}
        experience = self._experience
        dimensions, actual = experience.cached("dimensions", self._dimensions)
        with single_threaded_blas():
            likelihood = Likelihood(experience, solution.terms, solution.panel_years)
            hazards = {
                name: likelihood.integrated_hazards(solution.optimum.parameters, each.cuts)
                for name, each in dimensions.items()
                if each.cuts is not None
            }
            by_spell = hazards["duration"] @ np.ones(hazards["duration"].shape[1])  # far quicker than `sum`
        return {"month": self.by_month(solution)} | {
            name: Residuals.of(each.labels, actual[name], each.total(hazards.get(name, by_spell)))
            for name, each in dimensions.items()
        }


def residual_tests(solution: Solution, residuals: Mapping[str, Residuals]) -> pd.DataFrame:
    rows = [
        {"dimension": dimension}
        | judge_residuals(own.actual, own.expected, parameters_shaping(solution, dimension), not _is_factor(dimension))
        for dimension, own in residuals.items()
        if len(own.cell)
    ]
    return pd.DataFrame(rows)


def parameters_shaping(solution: Solution, dimension: str) -> float:
    """Return the degrees of freedom that the fit has used up in this dimension. The level always uses one."""
    terms = solution.terms
    if dimension == "month":
        return 1 + terms.spec.trend + len(terms.time.names) + solution.extra_degrees_of_freedom
    if dimension == "age":
        return sum(not (each.level or each.in_time) for each in terms.life.parameters)
    if dimension in ("amount_band", "transformed_amount"):
        return 1 + int(solution.optimum.free[terms.amount_part].sum())
    if dimension == "duration":
        return 1 + int(solution.optimum.free[terms.selection_part].sum())
    levels = {each.level for each in terms.life.parameters if each.level}
    return 1 + sum(cells.factor_dimension(factor) == dimension for factor, _ in levels)


def _is_factor(dimension: str) -> bool:
    return dimension == "gender" or dimension.startswith("factor:")


def judge_residuals(actual: Floats, expected: Floats, parameters: float, ordered: bool = True) -> dict[str, float]:
    """`parameters` are those that shape this set. A small p means a poor fit; a test that cannot be made is NaN."""
    actual, expected = _pooled(actual.astype(float), expected)
    values = deviance_residuals(actual, np.maximum(expected, 1e-12))
    cells, positives, chi_squared = len(values), int((values > 0).sum()), float(values @ values)
    freedom = max(cells - parameters, 0)
    tests = dict.fromkeys(["chi_squared_p", "dispersion", "signs_p", "runs", "runs_p", "lag_1", "lag_1_p"], np.nan)
    tests |= {"cells": cells, "degrees_of_freedom": freedom, "chi_squared": chi_squared, "positives": positives}
    if freedom >= 1:
        tests["chi_squared_p"] = float(chdtrc(freedom, chi_squared))
        tests["signs_p"] = min(2 * float(bdtr(min(positives, cells - positives), cells, 0.5)), 1)
    if freedom >= _LEAST_DEGREES_OF_FREEDOM:
        tests["dispersion"] = dispersion(values, parameters)
    if ordered and freedom >= _LEAST_DEGREES_OF_FREEDOM and np.ptp(values) > 0:
        runs, centred = 1 + int(np.diff(values > 0).sum()), values - values.mean()
        lag_1 = float(centred[1:] @ centred[:-1] / (centred @ centred))
        tests |= {"runs": runs, "runs_p": _chance_of_so_few_runs(runs, positives, cells - positives)}
        tests |= {"lag_1": lag_1, "lag_1_p": ndtr(-(lag_1 + 1 / cells) * np.sqrt(cells))}
    return tests


def _pooled(actual: Floats, expected: Floats) -> tuple[Floats, Floats]:
    """Join neighbours until each cell expects enough deaths for its residual to be near normal."""
    starts, running = [0], 0.0
    for position, deaths in enumerate(expected.tolist(), start=1):
        running += deaths
        if running >= _LEAST_EXPECTED:
            starts.append(position)
            running = 0.0
    starts = starts[:-1] or [0]
    return np.add.reduceat(actual, starts), np.add.reduceat(expected, starts)


def _chance_of_so_few_runs(runs: int, positives: int, negatives: int) -> float:
    """Return the exact chance, over all orders of these signs."""
    if not positives or not negatives:
        return 1.0
    counts = np.arange(2, runs + 1)
    fewer, more = counts // 2, (counts + 1) // 2
    orders = _log_choose(positives + negatives, np.array(positives))
    ways = [
        _log_choose(positives - 1, up - 1) + _log_choose(negatives - 1, down - 1)
        for up, down in ((fewer, more), (more, fewer))
    ]
    return min(float(np.exp(np.array(ways) - orders).sum()), 1.0)


def _log_choose(total: int, chosen: Floats) -> Floats:
    return gammaln(total + 1) - gammaln(chosen + 1) - gammaln(np.maximum(total - chosen + 1, 0))
