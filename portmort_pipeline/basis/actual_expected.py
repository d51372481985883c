"""Actual against expected deaths, by lives and by amounts, on the model and on the reference tables."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from portmort_pipeline.basis.model_points import AMOUNTS, LIVES
from portmort_pipeline.basis.settings import BasisSettings
from portmort_pipeline.basis.tables.groups import EVERYONE, TableGroup, groups_of_spells
from portmort_pipeline.dates import Cuts, Flags, Floats
from portmort_pipeline.models.diagnostics import cells
from portmort_pipeline.models.experience import Experience
from portmort_pipeline.models.fitting.fitted_model import FittedModel
from portmort_pipeline.models.likelihood.log_likelihood import Likelihood
from portmort_pipeline.statistics.intervals import poisson_interval

MODEL, REFERENCE = "model", "reference"
_AMOUNT_BANDS = 10


@dataclass(frozen=True)
class Standard:
    """What the deaths are expected on."""

    covered: Flags  # the spells that it has a hazard for
    hazards: Callable[[Cuts], Floats]
    projection: str | None = None


@dataclass(frozen=True)
class Comparison:
    experience: Experience
    standards: dict[str, Standard]
    weights: dict[str, Floats]
    widening: float

    @classmethod
    def of(cls, model: FittedModel, settled_day: int, by_amount: bool, settings: BasisSettings) -> "Comparison":
        """It stops at `settled_day`, since deaths not yet reported would pass for light mortality."""
        experience = model.experience.within(model.experience.first_day, settled_day)
        likelihood, everyone = (
            Likelihood(experience, model.terms, model.solution.panel_years),
            np.ones_like(experience.died),
        )
        standards = {MODEL: Standard(everyone, lambda cuts: likelihood.integrated_hazards(model.parameters, cuts))}
        if groups := groups_of_spells(settings.reference_tables, experience):
            standards[REFERENCE] = Standard(
                np.any([group.rows for group in groups], axis=0),
                lambda cuts: table_hazards(experience, groups, cuts),
                "; ".join(dict.fromkeys(group.table.projection for group in groups)),
            )
        return cls(experience, standards, weights_of(experience, by_amount), model.widening)

    def fixed_dimensions(self) -> dict[str, cells.Cells]:
        """Those in which a spell stays in one cell."""
        amounts = self.experience.amount if AMOUNTS in self.weights else None
        bands = {} if amounts is None else {"amount_band": cells.size_bands(amounts, _AMOUNT_BANDS)}
        return bands | cells.factor_cells(self.experience)

    def finished(self, sums: list[pd.DataFrame]) -> pd.DataFrame:
        table = pd.concat(sums).sort_values(["against", "weighting"], kind="stable")
        table = with_ratios(table[(table["exposure"] > 0) | (table["actual"] > 0)], self.widening)
        return table.assign(projection=table["against"].map({k: each.projection for k, each in self.standards.items()}))


def weights_of(experience: Experience, by_amount: bool) -> dict[str, Floats]:
    weights = {LIVES: np.ones(len(experience.died))}
    if by_amount and experience.amount is not None:
        weights[AMOUNTS] = np.nan_to_num(experience.amount)
    return weights


def actual_expected(comparison: Comparison) -> pd.DataFrame:
    experience = comparison.experience
    whole, frames = cells.whole_spells(experience), []
    by_spell = {against: standard.hazards(whole) for against, standard in comparison.standards.items()}
    for dimension, each in _dimensions(comparison):
        years = np.diff(experience.years[whole if each.cuts is None else each.cuts])
        for against, standard in comparison.standards.items():
            expected = by_spell[against] if each.cuts is None else standard.hazards(each.cuts)
            for weighting, weight in comparison.weights.items():
                counted = (weight * standard.covered)[:, None]
                sums = {
                    "exposure": each.total(counted * years),
                    "actual": each.total_at_exit(counted[:, 0] * experience.died),
                }
                sums |= {"expected": each.total(counted * expected), "variance": each.total(counted**2 * expected)}
                labels = {"against": against, "weighting": weighting, "dimension": dimension, "cell": each.labels}
                frames.append(pd.DataFrame(labels | sums))
    return comparison.finished(frames)


def _dimensions(comparison: Comparison) -> Iterator[tuple[str, cells.Cells]]:
    experience = comparison.experience
    first = np.zeros(len(experience.died), np.int64)
    yield EVERYONE, cells.Cells([EVERYONE], first, first)
    if experience.birth_day is not None:
        yield "age", cells.years_since(experience.birth_day, experience)
    yield "year", cells.calendar_years(experience)
    yield from comparison.fixed_dimensions().items()


def table_hazards(experience: Experience, groups: list[TableGroup], cuts: Cuts) -> Floats:
    assert experience.birth is not None
    hazards = np.zeros((len(cuts), cuts.shape[1] - 1))
    for group in groups:
        births = experience.birth[group.rows]
        ages = experience.years[cuts[group.rows]] - births[:, None]
        hazards[group.rows] = group.table.integrated_hazards(ages, births)
    return hazards


def with_ratios(sums: pd.DataFrame, widening: float = 1) -> pd.DataFrame:
    """Near 100% the interval is the usual one, in which log A/E has the standard error √V / E."""
    expected = sums["expected"].where(sums["expected"] > 0)
    low, high = poisson_interval(sums["actual"].to_numpy(), (widening * sums["variance"] / expected).to_numpy())
    ratios = {"ratio": sums["actual"] / expected, "low": low / expected, "high": high / expected}
    return sums.assign(**ratios).reset_index(drop=True)
