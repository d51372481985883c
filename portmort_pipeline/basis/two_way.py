"""Actual against expected by each pair of dimensions, with age in five-year bands."""

from itertools import combinations

import numpy as np
import pandas as pd

from portmort_pipeline.basis.actual_expected import Comparison
from portmort_pipeline.basis.cube import AGE_BAND, Cube
from portmort_pipeline.basis.tables.groups import EVERYONE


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
