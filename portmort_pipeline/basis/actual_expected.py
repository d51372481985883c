"""Actual against expected deaths, by lives and by amounts, on the model and on the reference tables."""

from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd

from portmort_pipeline.basis.model_points import AMOUNTS, LIVES
from portmort_pipeline.basis.settings import EVERYONE, BasisSettings
from portmort_pipeline.basis.tables.reference_table import ReferenceTable
from portmort_pipeline.dates import Cuts, Flags, Floats
from portmort_pipeline.models.diagnostics import cells
from portmort_pipeline.models.experience import Experience
from portmort_pipeline.models.fitting.fitted_model import FittedModel
from portmort_pipeline.models.likelihood.log_likelihood import Likelihood
from portmort_pipeline.statistics.intervals import poisson_interval

MODEL, REFERENCE = "model", "reference"
_AMOUNT_BANDS = 10


def actual_expected(model: FittedModel, settled_day: int, by_amount: bool, settings: BasisSettings) -> pd.DataFrame:
    """It stops at `settled_day`, since deaths not yet reported would pass for light mortality."""
    experience = model.experience.within(model.experience.first_day, settled_day)
    likelihood = Likelihood(experience, model.terms, model.solution.panel_years)
    weights = {LIVES: np.ones(len(experience.died))}
    if by_amount and experience.amount is not None:
        weights[AMOUNTS] = np.nan_to_num(experience.amount)

    standards: dict[str, tuple[Flags, Callable[[Cuts], Floats]]] = {
        MODEL: (
            np.ones(len(experience.died), bool),
            lambda cuts: likelihood.integrated_hazards(model.parameters, cuts),
        )
    }
    if tables := tables_by_spell(experience, settings):
        covered = np.any([rows for rows, _ in tables], axis=0)
        standards[REFERENCE] = covered, lambda cuts: _table_hazards(experience, tables, cuts)

    whole, frames = cells.whole_spells(experience), []
    by_spell = {against: hazards(whole) for against, (_, hazards) in standards.items()}
    for dimension, each in _dimensions(experience, by_amount):
        years = np.diff(experience.years[whole if each.cuts is None else each.cuts])
        for against, (covered, hazards) in standards.items():
            expected = by_spell[against] if each.cuts is None else hazards(each.cuts)
            for weighting, weight in weights.items():
                counted = (weight * covered)[:, None]
                sums = {
                    "exposure": each.total(counted * years),
                    "actual": each.total_at_exit(counted[:, 0] * experience.died),
                }
                sums |= {"expected": each.total(counted * expected), "variance": each.total(counted**2 * expected)}
                labels = {"against": against, "weighting": weighting, "dimension": dimension, "cell": each.labels}
                frames.append(pd.DataFrame(labels | sums))
    table = pd.concat(frames).sort_values(["against", "weighting"], kind="stable")
    return _with_ratios(table[(table["exposure"] > 0) | (table["actual"] > 0)], model.widening)


def tables_by_spell(experience: Experience, settings: BasisSettings) -> list[tuple[Flags, ReferenceTable]]:
    """Each reference table, with the spells to which it applies."""
    if experience.birth is None:
        return []
    genders = {EVERYONE: np.ones(len(experience.died), bool)}
    if factor := experience.factors.get("gender"):
        genders = {level: factor.codes == code for level, code in factor.present().items()}
    return [(rows, table) for gender, rows in genders.items() if (table := settings.reference_table(gender))]


def _dimensions(experience: Experience, by_amount: bool) -> Iterator[tuple[str, cells.Cells]]:
    first = np.zeros(len(experience.died), np.int64)
    yield EVERYONE, cells.Cells([EVERYONE], first, first)
    if experience.birth_day is not None:
        yield "age", cells.years_since(experience.birth_day, experience)
    yield "year", cells.calendar_years(experience)
    if by_amount and experience.amount is not None:
        yield "amount_band", cells.size_bands(experience.amount, _AMOUNT_BANDS)
    yield from cells.factor_cells(experience).items()


def _table_hazards(experience: Experience, tables: list[tuple[Flags, ReferenceTable]], cuts: Cuts) -> Floats:
    assert experience.birth is not None
    hazards = np.zeros((len(cuts), cuts.shape[1] - 1))
    for rows, table in tables:
        hazards[rows] = np.diff(table.cumulative_hazard(experience.years[cuts[rows]] - experience.birth[rows, None]))
    return hazards


def _with_ratios(sums: pd.DataFrame, widening: float) -> pd.DataFrame:
    """Near 100% the interval is the usual one, in which log A/E has the standard error √V / E."""
    expected = sums["expected"].where(sums["expected"] > 0)
    low, high = poisson_interval(sums["actual"].to_numpy(), (widening * sums["variance"] / expected).to_numpy())
    ratios = {"ratio": sums["actual"] / expected, "low": low / expected, "high": high / expected}
    return sums.assign(**ratios).reset_index(drop=True)
