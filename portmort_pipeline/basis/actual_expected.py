"""Actual against expected deaths, by lives and by amounts, on the model and on the reference tables.

The deaths expected are those that would have been reported, so the comparison runs right up to the extract date.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from portmort_pipeline.basis.expected_deaths import ExpectedDeaths
from portmort_pipeline.basis.members import AMOUNTS, LIVES
from portmort_pipeline.basis.settings import BasisSettings
from portmort_pipeline.basis.tables.groups import EVERYONE, groups_of_spells
from portmort_pipeline.dates import Cuts, Flags, Floats
from portmort_pipeline.extracts.lives.spells import Revaluation
from portmort_pipeline.models.diagnostics import cells
from portmort_pipeline.models.experience import Experience
from portmort_pipeline.models.fitting.fitted_model import FittedModel
from portmort_pipeline.models.likelihood.log_likelihood import Likelihood
from portmort_pipeline.models.sample import Sample
from portmort_pipeline.monitoring.reported_share import Share
from portmort_pipeline.statistics.intervals import Z_95, poisson_interval

MODEL, REFERENCE = "model", "reference"
_AMOUNT_BANDS = 10
_DOUBTS = ["expected_error", "actual_less", "actual_more"]  # beyond chance: from ρ, and from the rate of revaluation
Sums = dict[str, Floats]


@dataclass(frozen=True)
class Standard:
    """What the deaths are expected on."""

    covered: Flags  # the spells that it has a hazard for
    hazards: Callable[[Cuts], Floats]
    errors: Callable[[Cuts], Floats] | None = None  # None for a model, which takes up any error in the data
    projection: str | None = None


@dataclass(frozen=True)
class Comparison:
    experience: Experience
    standards: dict[str, Standard]
    weights: dict[str, Floats]
    widening: float
    revaluation: Revaluation

    @classmethod
    def of(cls, model: FittedModel, sample: Sample, share: Share, settings: BasisSettings) -> "Comparison":
        """The model has its own ρ, and `share` is for the tables."""
        experience, everyone = model.experience, np.ones_like(model.experience.died)
        likelihood = Likelihood(experience, model.terms, model.solution.panel_years)
        standards = {MODEL: Standard(everyone, lambda cuts: likelihood.integrated_hazards(model.parameters, cuts))}
        if groups := groups_of_spells(settings.reference_tables, experience):
            expected = ExpectedDeaths.of(experience, groups, share)
            projection = "; ".join(dict.fromkeys(group.table.projection for group in groups))
            standards[REFERENCE] = Standard(expected.covered, expected.between, expected.errors_between, projection)
        weights = weights_of(experience, not sample.why_no_amounts)
        return cls(experience, standards, weights, model.widening, sample.lives.revaluation)

    def sums(
        self, cuts: Cuts, over_parts: Callable[[Floats], Floats], over_exits: Callable[[Floats], Floats]
    ) -> Iterator[tuple[str, str, Sums]]:
        """Yield the cells' sums for each standard and weighting, given how to add up parts of spells and their ends."""
        experience, years = self.experience, np.diff(self.experience.years[cuts])
        for against, standard in self.standards.items():
            expected, errors = standard.hazards(cuts), standard.errors(cuts) if standard.errors else None
            for weighting, weight in self.weights.items():
                counted = (weight * standard.covered)[:, None]
                died = counted[:, 0] * experience.died
                sums = {"exposure": over_parts(counted * years), "actual": over_exits(died)}
                sums |= {"expected": over_parts(counted * expected), "variance": over_parts(counted**2 * expected)}
                sums |= dict.fromkeys(_DOUBTS, 0 * sums["actual"])
                if errors is not None:
                    rate, frozen = self.revaluation, over_exits(died * experience.years_dead) * (weighting == AMOUNTS)
                    doubts = (
                        over_parts(counted * errors),
                        frozen * (rate.rate - rate.low),
                        frozen * (rate.high - rate.rate),
                    )
                    sums |= dict(zip(_DOUBTS, doubts, strict=True))
                yield against, weighting, sums

    def fixed_dimensions(self) -> dict[str, cells.Cells]:
        """Those in which a spell stays in one cell."""
        amounts = self.experience.amount if AMOUNTS in self.weights else None
        bands = {} if amounts is None else {"amount_band": cells.size_bands(amounts, _AMOUNT_BANDS)}
        return bands | cells.factor_cells(self.experience)

    def finished(self, sums: list[pd.DataFrame]) -> pd.DataFrame:
        table = pd.concat(sums).sort_values(["against", "weighting"], kind="stable")
        table = with_ratios(table[(table["exposure"] > 0) | (table["actual"] > 0)], self.widening)
        ratio, of_share = table["ratio"], Z_95 * table["ratio"] * table["expected_error"]
        below, above = (np.hypot(of_share, table[name]) / table["expected"] for name in _DOUBTS[1:])
        table = table.drop(columns=_DOUBTS).assign(
            low=(ratio - np.hypot(ratio - table["low"], below)).clip(lower=0),
            high=ratio + np.hypot(table["high"] - ratio, above),
        )
        return table.assign(projection=table["against"].map({k: each.projection for k, each in self.standards.items()}))


def weights_of(experience: Experience, by_amount: bool) -> dict[str, Floats]:
    weights = {LIVES: np.ones(len(experience.died))}
    if by_amount and experience.amount is not None:
        weights[AMOUNTS] = np.nan_to_num(experience.amount)
    return weights


def actual_expected(comparison: Comparison) -> pd.DataFrame:
    whole, frames = cells.whole_spells(comparison.experience), []
    for dimension, each in _dimensions(comparison):
        cuts = whole if each.cuts is None else each.cuts
        for against, weighting, sums in comparison.sums(cuts, each.total, each.total_at_exit):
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


def with_ratios(sums: pd.DataFrame, widening: float = 1) -> pd.DataFrame:
    """Near 100% the interval is the usual one, in which log A/E has the standard error √V / E."""
    expected = sums["expected"].where(sums["expected"] > 0)
    low, high = poisson_interval(sums["actual"].to_numpy(), (widening * sums["variance"] / expected).to_numpy())
    ratios = {"ratio": sums["actual"] / expected, "low": low / expected, "high": high / expected}
    return sums.assign(**ratios).reset_index(drop=True)
