"""The gradient and information of the basis's log-likelihood, in one parallel pass over the spells.

The log hazard is linear in the values of the terms at their knots and levels. These are the rows of `values`, whose
two columns are for the youngest and the oldest ages. The curves in age, selection and time use only the first.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import njit, prange

from portmort_pipeline.dates import Flags, Floats, Ints

_BLOCKS = 16  # fixed, so that sums do not depend on the number of threads


class Design(NamedTuple):
    """The rows run through the age knots, the selection knots and the bins of time; and then the members' terms."""

    age_knots: Floats
    fades: Floats  # of the youngest ages' effects, at the age knots
    selection_knots: Floats
    edges: Ints  # of the bins, in days from the first
    years: Floats  # the start of each day
    cumulative: Floats  # the years before each day, weighted by ρ
    rates: Floats  # spells × bins: the hazard on the tables
    entry: Ints
    exit: Ints
    died: Flags
    birth: Floats
    commenced: Floats  # minus infinity for a life that is not select
    rows: Ints  # spells × a few: the members' terms that apply, with their weights
    weights: Floats


def gradient_and_information(design: Design, values: Floats) -> tuple[Floats, Floats]:
    """Return them for `values` flattened."""
    gradient, upper = np.zeros((_BLOCKS, values.size)), np.zeros((_BLOCKS, values.size, values.size))
    _accumulate(design, values, gradient, upper)
    half = upper.sum(axis=0)
    return gradient.sum(axis=0), half + half.T


@njit(parallel=True, cache=True, error_model="numpy")
def _accumulate(design: Design, values: Floats, gradient: Floats, half: Floats) -> None:
    count = len(design.entry)
    for block in prange(_BLOCKS):
        _add_spells(
            design, values, block * count // _BLOCKS, (block + 1) * count // _BLOCKS, gradient[block], half[block]
        )


@njit(error_model="numpy")
def _add_spells(design: Design, values: Floats, first: int, stop: int, gradient: Floats, half: Floats) -> None:
    """The information is `half` plus its transpose. A member's own terms are added once a spell, not once a bin."""
    first_selection = len(design.age_knots)
    first_bin, bins = first_selection + len(design.selection_knots), len(design.edges) - 1
    rows, x = np.empty(5, np.int64), np.ones(5)
    effects, fades = np.empty(2), np.empty(2)
    with_curves, with_self, residuals = np.empty((2, first_bin + bins)), np.empty((2, 2)), np.empty(2)
    for i in range(first, stop):
        effects[:], with_curves[:], with_self[:], residuals[:] = 0.0, 0.0, 0.0, 0.0
        for term in range(design.rows.shape[1]):
            for end in range(2):
                effects[end] += design.weights[i, term] * values[design.rows[i, term], end]

        # Each bin adds its expected deaths. A death is one further cell, with no exposure.
        for cell in range(bins + design.died[i]):
            is_death = cell == bins
            k = np.searchsorted(design.edges, design.exit[i], side="right") - 1 if is_death else cell
            opens = design.exit[i] if is_death else max(design.entry[i], design.edges[k])
            closes = min(design.exit[i], design.edges[k + 1])
            if closes <= opens and not is_death:
                continue
            year = (design.years[opens] + design.years[closes]) / 2
            knot, x[1] = _between_knots(design.age_knots, year - design.birth[i])
            rows[0], rows[1], rows[2], x[0] = knot, knot + 1, first_bin + k, 1 - x[1]
            fades[0] = x[0] * design.fades[knot] + x[1] * design.fades[knot + 1]
            fades[1], used = 1 - fades[0], 3
            if year - design.commenced[i] < design.selection_knots[-1]:
                knot, x[4] = _between_knots(design.selection_knots, year - design.commenced[i])
                rows[3], rows[4], x[3], used = first_selection + knot, first_selection + knot + 1, 1 - x[4], 5

            log_ratio = effects[0] * fades[0] + effects[1] * fades[1]
            for a in range(used):
                log_ratio += x[a] * values[rows[a], 0]
            expected = design.rates[i, k] * (design.cumulative[closes] - design.cumulative[opens]) * math.exp(log_ratio)
            for a in range(used):
                gradient[2 * rows[a]] += (is_death - expected) * x[a]
                for b in range(a + 1):
                    half[2 * rows[a], 2 * rows[b]] += expected * x[a] * x[b] * (0.5 if a == b else 1.0)
                for end in range(2):
                    with_curves[end, rows[a]] += expected * x[a] * fades[end]
            for end in range(2):
                residuals[end] += (is_death - expected) * fades[end]
                for other in range(2):
                    with_self[end, other] += expected * fades[end] * fades[other] / 2

        for term in range(design.rows.shape[1]):
            for end in range(2):
                place, weight = 2 * design.rows[i, term] + end, design.weights[i, term]
                gradient[place] += weight * residuals[end]
                for row in range(first_bin + bins):
                    half[place, 2 * row] += weight * with_curves[end, row]
                for second in range(design.rows.shape[1]):
                    for other in range(2):
                        product = weight * design.weights[i, second] * with_self[end, other]
                        half[place, 2 * design.rows[i, second] + other] += product


@njit(error_model="numpy")
def _between_knots(knots: Floats, place: float) -> tuple[int, float]:
    below = len(knots) - 2
    while below > 0 and knots[below] > place:
        below -= 1
    return below, min(max((place - knots[below]) / (knots[below + 1] - knots[below]), 0.0), 1.0)
