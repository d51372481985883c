"""Exposure, deaths and expected deaths in each combination of age band, year, size of pension and factors."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from portmort_pipeline.basis.actual_expected import REFERENCE, Comparison
from portmort_pipeline.dates import Cuts, Flags, Floats, Ints
from portmort_pipeline.models.diagnostics import cells

AGE_BAND = "age_band"
_BAND_YEARS = 5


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
    """A number for each combination that occurs."""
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
