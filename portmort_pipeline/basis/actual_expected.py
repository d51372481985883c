"""Actual against expected deaths, on the model and on the reference tables: by each dimension, each pair, and all.

The deaths expected are those that would have been reported, so the comparison runs right up to the extract date.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import combinations

import numpy as np
import pandas as pd

from portmort_pipeline.basis.expected_deaths import ExpectedDeaths
from portmort_pipeline.basis.members import AMOUNTS, LIVES
from portmort_pipeline.basis.settings import BasisSettings
from portmort_pipeline.basis.tables.choice import EVERYONE, groups_of_spells
from portmort_pipeline.dates import Cuts, Flags, Floats, Ints
from portmort_pipeline.extracts.lives.spells import Revaluation
from portmort_pipeline.models import cells
from portmort_pipeline.models.experience import Experience
from portmort_pipeline.models.fitting.fitted_model import FittedModel
from portmort_pipeline.models.likelihood.log_likelihood import Likelihood
from portmort_pipeline.models.sample import Sample
from portmort_pipeline.nowcasting.reported_share import Share
from portmort_pipeline.statistics.inference import Z_95, poisson_interval

MODEL, REFERENCE = "model", "reference"
_AMOUNT_BANDS = 10
_DOUBTS = ["expected_error", "actual_less", "actual_more"]  # beyond chance: from ρ, and from the rate of revaluation
Sums = dict[str, Floats]

AGE_BAND = "age_band"
_BAND_YEARS = 5

POOLED = "(pooled)"
FEWEST_LIVES = 5  # a cell of one life would give away a pension, and by its exposure a birthday
MOST_ROWS = 20_000
_SUMS = {
    "exposure": (MODEL, LIVES, "exposure"),
    "deaths": (MODEL, LIVES, "actual"),
    "expected_on_table": (REFERENCE, LIVES, "expected"),
    "expected_on_model": (MODEL, LIVES, "expected"),
    "pension_exposure": (MODEL, AMOUNTS, "exposure"),
    "pension_of_deaths": (MODEL, AMOUNTS, "actual"),
    "pension_expected_on_table": (REFERENCE, AMOUNTS, "expected"),
    "pension_expected_on_model": (MODEL, AMOUNTS, "expected"),
}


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
        experience, rate = self.experience, self.revaluation

        def weighted(weights: dict[str, Floats], by_part: Floats, power: int = 1) -> Sums:
            return {name: over_parts(each[:, None] ** power * by_part) for name, each in weights.items()}

        for against, standard in self.standards.items():
            weights = {name: each * standard.covered for name, each in self.weights.items()}
            # One array of parts at a time, as a large portfolio's are the peak of a run's memory.
            exposure = weighted(weights, np.diff(experience.years[cuts]))
            expected, variance = map(partial(weighted, weights, standard.hazards(cuts)), (1, 2))
            errors = weighted(weights, standard.errors(cuts)) if standard.errors else None
            for name, weight in weights.items():
                died = weight * experience.died
                sums = {"exposure": exposure[name], "actual": over_exits(died)}
                sums |= {"expected": expected[name], "variance": variance[name]}
                sums |= dict.fromkeys(_DOUBTS, 0 * sums["actual"])
                if errors:
                    frozen = over_exits(died * experience.years_dead) * (name == AMOUNTS)
                    doubts = errors[name], frozen * (rate.rate - rate.low), frozen * (rate.high - rate.rate)
                    sums |= dict(zip(_DOUBTS, doubts, strict=True))
                yield against, name, sums

    def fixed_dimensions(self) -> dict[str, cells.Cells]:
        """Return the dimensions in which a spell stays in one cell."""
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


@dataclass(frozen=True)
class Cube:
    """A cell for each combination that occurs."""

    labels: dict[str, Sequence[str]]  # of each dimension
    codes: dict[str, Ints]  # each cell's place among those labels
    has_table: Flags  # whether the cell's lives have a reference table
    sums: dict[tuple[str, str], dict[str, Floats]]  # by standard and weighting, and then by what is summed
    visits: tuple[Cuts, Cuts]  # a cell and a life, for each time that the life is in the cell

    @classmethod
    def of(cls, comparison: Comparison) -> "Cube":
        experience, fixed = comparison.experience, comparison.fixed_dimensions()
        assert experience.birth_day is not None
        moving = {AGE_BAND: _age_bands(cells.years_since(experience.birth_day, experience))}
        moving["year"] = cells.calendar_years(experience)
        cuts = np.sort(np.hstack([_inner_cuts(each) for each in moving.values()] + [cells.whole_spells(experience)]))
        is_lived = np.diff(cuts) > 0
        spell, dead = np.nonzero(is_lived)[0].astype(np.int32), np.flatnonzero(experience.died).astype(np.int32)

        # Each part of a spell is a row, and then each death. A large portfolio has millions, so they are kept narrow.
        rows, opens = np.append(spell, dead), cuts[:, :-1][is_lived]
        codes = {
            name: np.append(_cell_on(each, spell, opens), each.at_exit[dead].astype(np.int16))
            for name, each in moving.items()
        }
        tabled = comparison.standards.get(REFERENCE)
        has_table = tabled.covered if tabled else np.zeros_like(experience.died)
        by_spell = combined([has_table.astype(np.int64), *(each.first for each in fixed.values())])
        cell = combined([by_spell[rows], *codes.values()])
        example = np.empty(count := cell.max() + 1, dtype=np.int64)
        example[cell] = np.arange(len(cell))

        sums = comparison.sums(
            cuts,
            lambda by_part: np.bincount(cell[: len(spell)], by_part[is_lived], count),
            lambda by_spell: np.bincount(cell[len(spell) :], by_spell[dead], count),
        )
        return cls(
            labels={name: each.labels for name, each in (moving | fixed).items()},
            codes={name: own[example].astype(np.int64) for name, own in codes.items()}
            | {name: each.first[rows[example]] for name, each in fixed.items()},
            has_table=has_table[rows[example]],
            sums={(against, weighting): own for against, weighting, own in sums},
            visits=(cell.astype(np.int32), experience.life.astype(np.int32)[rows]),
        )


def combined(codes: Sequence[Ints]) -> Ints:
    """Return a number for each combination that occurs."""
    numbers = np.zeros(len(codes[0]), dtype=np.int64)
    for own in codes:
        numbers *= int(own.max()) + 1
        numbers += own
        numbers = pd.factorize(numbers, size_hint=1024)[0]
    return numbers


def _age_bands(ages: cells.Cells) -> cells.Cells:
    assert ages.cuts is not None
    youngest, last = int(ages.labels[0]), ages.cuts.shape[1] - 1
    age, lowest = ages.first + youngest, youngest // _BAND_YEARS
    birthdays = (_BAND_YEARS - age % _BAND_YEARS)[:, None] + np.arange(0, last, _BAND_YEARS)
    inner = np.take_along_axis(ages.cuts, np.minimum(birthdays, last), axis=1)
    bands = range(lowest * _BAND_YEARS, int(ages.labels[-1]) + 1, _BAND_YEARS)
    return cells.Cells(
        [f"{band}-{band + _BAND_YEARS - 1}" for band in bands],
        age // _BAND_YEARS - lowest,
        (ages.at_exit + youngest) // _BAND_YEARS - lowest,
        np.hstack([ages.cuts[:, :1], inner, ages.cuts[:, -1:]]),
    )


def _inner_cuts(each: cells.Cells) -> Cuts:
    assert each.cuts is not None
    return each.cuts[:, 1:-1]


def _cell_on(each: cells.Cells, spells: Cuts, days: Cuts) -> np.ndarray:
    cell = each.first.astype(np.int16)[spells]
    for cut in _inner_cuts(each).T:
        cell += cut[spells] <= days
    return cell


def two_way(comparison: Comparison, cube: Cube) -> pd.DataFrame:
    labels = cube.labels | {EVERYONE: [EVERYONE]}
    codes = cube.codes | {EVERYONE: np.zeros_like(cube.codes[AGE_BAND])}
    frames = []
    for (against, weighting), sums in cube.sums.items():
        for one, other in [(AGE_BAND, EVERYONE), *combinations(cube.codes, 2)]:
            cell = codes[one] * len(labels[other]) + codes[other]
            columns = {"against": against, "weighting": weighting, "dimension": one, "other_dimension": other}
            totals = {name: np.bincount(cell, own) for name, own in sums.items()}
            places = np.divmod(np.arange(cell.max() + 1), len(labels[other]))
            named = {"cell": np.take(labels[one], places[0]), "other_cell": np.take(labels[other], places[1])}
            frames.append(pd.DataFrame(columns | named | totals))
    return comparison.finished(frames)


def experience_cells(cube: Cube) -> pd.DataFrame:
    """Return the cube as a table for a pivot.

    Pooling loses no exposure and no death. It goes further where the rows would be too many for a workbook.
    """
    fewest = FEWEST_LIVES
    while combined([*(codes := _pooled(cube, fewest)).values()]).max() >= MOST_ROWS:
        fewest *= 2
    sums = {name: cube.sums[key[:2]][key[2]] for name, key in _SUMS.items() if key[:2] in cube.sums}
    table = pd.DataFrame(codes | sums).groupby(list(codes), as_index=False).sum()
    named = {name: np.take([*labels, POOLED], table[name]) for name, labels in cube.labels.items()}
    table = table.assign(**named, has_table=table["has_table"] > 0, deaths=table["deaths"].round().astype(np.int64))
    return table.assign(**{name: table[name].where(table["has_table"]) for name in sums if name.endswith("on_table")})


def _pooled(cube: Cube, fewest: int) -> dict[str, Ints]:
    """Pool the cells that describe too few lives.

    Cells with too few lives lose one dimension after another, until each has enough or has none left.
    """
    codes = cube.codes | {"has_table": cube.has_table.astype(np.int64)}
    factors = [name for name in cube.codes if name.startswith("factor:")]
    small = np.ones(len(cube.has_table), dtype=bool)
    for name in [each for each in ("amount_band", "year", *factors[::-1], AGE_BAND, "gender") if each in codes]:
        group = combined(list(codes.values()))
        small &= _lives(cube, group, small)[group] < fewest
        codes[name] = np.where(small, len(cube.labels[name]), codes[name])
    return _with_last_row_filled(cube, codes, small, fewest)


def _with_last_row_filled(cube: Cube, codes: dict[str, Ints], last: Flags, fewest: int) -> dict[str, Ints]:
    """The row with no dimension left may still be short of lives. It then takes in the smallest of the others."""
    for has_table in np.unique(cube.has_table[last]):
        alike = cube.has_table == has_table
        if _lives(cube, np.zeros(len(last), dtype=np.int64), last & alike)[0] < fewest and (alike & ~last).any():
            group = combined(list(codes.values()))
            lives = _lives(cube, group, alike & ~last)
            taken = group == np.where(lives > 0, lives, np.inf).argmin()
            codes = codes | {name: np.where(taken, len(labels), codes[name]) for name, labels in cube.labels.items()}
    return codes


def _lives(cube: Cube, group: Ints, counted: Flags) -> Ints:
    """Count the lives in each group of the counted cells.

    A life that passes through several of a group's cells counts once.
    """
    cell, life = (each[counted[cube.visits[0]]] for each in cube.visits)
    visits = np.sort(life.astype(np.int64) * len(group) + group[cell])
    return np.bincount(visits[np.diff(visits, prepend=-1) > 0] % len(group), minlength=len(group))
