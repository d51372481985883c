"""Actual against expected by each pair of dimensions, with age in five-year bands."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
import pandas as pd

from portmort_pipeline.basis.actual_expected import Comparison
from portmort_pipeline.basis.tables.groups import EVERYONE
from portmort_pipeline.dates import Cuts, Ints
from portmort_pipeline.models.diagnostics import cells

AGE_BAND = "age_band"
_BAND_YEARS = 5


def two_way(comparison: Comparison) -> pd.DataFrame:
    """Sums are made once for each combination of cells that occurs, and then added up for each pair."""
    experience, fixed = comparison.experience, comparison.fixed_dimensions()
    assert experience.birth_day is not None
    moving = {AGE_BAND: _age_bands(cells.years_since(experience.birth_day, experience))}
    moving["year"] = cells.calendar_years(experience)
    cuts = np.sort(np.hstack([_inner_cuts(each) for each in moving.values()] + [cells.whole_spells(experience)]))
    years = np.diff(experience.years[cuts])
    spell, part = np.nonzero(years)
    dead = np.flatnonzero(experience.died)

    # Each part of a spell is a row, and then each death.
    rows, opens = np.append(spell, dead), cuts[spell, part]
    codes = {name: np.append(_cell_on(each, spell, opens), each.at_exit[dead]) for name, each in moving.items()}
    labels = {name: each.labels for name, each in (moving | fixed).items()} | {EVERYONE: [EVERYONE]}
    by_spell = _combined([each.first for each in fixed.values()], len(experience.died))
    cube = _combined([by_spell[rows], *codes.values()], len(rows))
    example = np.empty(cube.max() + 1, dtype=np.int64)
    example[cube] = np.arange(len(cube))
    cube_codes = {name: own[example] for name, own in codes.items()}
    cube_codes |= {name: each.first[rows[example]] for name, each in fixed.items()}
    pairs = [(AGE_BAND, EVERYONE), *combinations(cube_codes, 2)]
    cube_codes[EVERYONE] = np.zeros(len(example), dtype=np.int64)

    frames, of_parts = [], cube[: len(spell)]
    for against, standard in comparison.standards.items():
        expected = standard.hazards(cuts)[spell, part]
        for weighting, weight in comparison.weights.items():
            counted = weight * standard.covered
            sums = {
                "exposure": np.bincount(of_parts, counted[spell] * years[spell, part], len(example)),
                "actual": np.bincount(cube[len(spell) :], counted[dead], len(example)),
                "expected": np.bincount(of_parts, counted[spell] * expected, len(example)),
                "variance": np.bincount(of_parts, counted[spell] ** 2 * expected, len(example)),
            }
            for one, other in pairs:
                cell = cube_codes[one] * len(labels[other]) + cube_codes[other]
                columns = {"against": against, "weighting": weighting, "dimension": one, "other_dimension": other}
                totals = {name: np.bincount(cell, own) for name, own in sums.items()}
                places = np.divmod(np.arange(cell.max() + 1), len(labels[other]))
                named = {"cell": np.take(labels[one], places[0]), "other_cell": np.take(labels[other], places[1])}
                frames.append(pd.DataFrame(columns | named | totals))
    return comparison.finished(frames)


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


def _cell_on(each: cells.Cells, spells: Ints, days: Cuts) -> Ints:
    cell = each.first[spells]
    for cut in _inner_cuts(each).T:
        cell = cell + (cut[spells] <= days)
    return cell


def _combined(codes: Sequence[Ints], count: int) -> Ints:
    """A number for each combination that occurs."""
    combined = np.zeros(count, dtype=np.int64)
    for own in codes:
        combined = pd.factorize(combined * (own.max() + 1) + own)[0]
    return combined
