"""The cube as a table for a pivot, in which no row describes so few lives that one could be picked out."""

import numpy as np
import pandas as pd

from portmort_pipeline.basis.actual_expected import MODEL, REFERENCE
from portmort_pipeline.basis.cube import AGE_BAND, Cube, combined
from portmort_pipeline.basis.members import AMOUNTS, LIVES
from portmort_pipeline.dates import Flags, Ints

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


def experience_cells(cube: Cube) -> pd.DataFrame:
    """Pooling loses no exposure and no death. It goes further where the rows would be too many for a workbook."""
    fewest = FEWEST_LIVES
    while combined([*(codes := _pooled(cube, fewest)).values()]).max() >= MOST_ROWS:
        fewest *= 2
    sums = {name: cube.sums[key[:2]][key[2]] for name, key in _SUMS.items() if key[:2] in cube.sums}
    table = pd.DataFrame(codes | sums).groupby(list(codes), as_index=False).sum()
    named = {name: np.take([*labels, POOLED], table[name]) for name, labels in cube.labels.items()}
    table = table.assign(**named, has_table=table["has_table"] > 0, deaths=table["deaths"].round().astype(np.int64))
    return table.assign(**{name: table[name].where(table["has_table"]) for name in sums if name.endswith("on_table")})


def _pooled(cube: Cube, fewest: int) -> dict[str, Ints]:
    """Cells with too few lives lose one dimension after another, until each has enough or has none left."""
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
    """In each group of the counted cells. A life that passes through several of a group's cells counts once."""
    cell, life = (each[counted[cube.visits[0]]] for each in cube.visits)
    visits = np.sort(life.astype(np.int64) * len(group) + group[cell])
    return np.bincount(visits[np.diff(visits, prepend=-1) > 0] % len(group), minlength=len(group))
