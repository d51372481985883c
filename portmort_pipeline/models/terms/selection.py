"""The selection term, which adds SelectionInitial × h00(duration / SelectionTerm) to the log hazard."""

import numpy as np

from portmort_pipeline.dates import Floats

INITIAL, TERM = SELECTION_PARAMETERS = "SelectionInitial", "SelectionTerm"  # the term is fitted as its log
TERM_RANGE = (0.5, 10.0)  # years
INITIAL_RANGE = (-4.0, 2.0)  # with no deaths among the newest lives, it would run to minus infinity


def selection_shape(durations: Floats, term: float | Floats) -> Floats:
    u = np.clip(durations / term, 0, 1)
    return 1 - u * u * (3 - 2 * u)


def sum_selection_shape(durations: Floats, term: float) -> tuple[float, float, float]:
    """With its first and second derivatives in the log of the term."""
    u = durations[durations < term] / term
    return float(selection_shape(u, 1).sum()), float(6 * u * u @ (1 - u)), float(u * u @ (18 * u - 12))
