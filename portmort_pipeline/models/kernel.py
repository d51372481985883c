"""The compiled passes over the lives.

At one node of a panel, a block's log hazard is a cubic in t plus the amount effect. So every derivative is a
combination of six features: 1, t, t², t³ and the effect's two derivatives. The kernel sums those over the pieces,
and turns them into parameters only once for each block.

All compiled code stays in this file: numba's cache does not notice an edit to a callee elsewhere.
"""

import numpy as np
from numba import njit, prange

from portmort_pipeline.dates import Cuts, Floats, Ints

_FEATURES = 6


@njit(parallel=True, cache=True)
def sum_over_lives(
    entry: Ints,
    exit_: Ints,
    age_origin: Floats,
    amount_curve: Floats,  # 3 × pieces; 3 × 0 with no amount term
    amount_ultimate: float,
    block_starts: Ints,
    chunk_starts: Ints,
    block_shapes: Floats,  # blocks × parameters × 4
    block_intercept_shapes: Floats,  # blocks × 4
    node_times: Floats,  # in units of the age span
    node_scales: Floats,  # nodes × parameters
    parameters: Floats,
    running_integrals: Floats,  # nodes × (days + 1)
    information: Floats,
    at_risk: Floats,
) -> None:
    """Fill two arrays, each indexed first by chunk and node, and zero on entry.

    `information` gets the second derivatives of the integrated hazard in the life and amount parameters.
    `at_risk` gets, for each day, the sum over the lives then at risk of A, followed by its derivatives.
    """
    nodes = len(node_times)
    for task in prange((len(chunk_starts) - 1) * nodes):
        chunk, node = task // nodes, task % nodes
        _sum_chunk(
            entry,
            exit_,
            age_origin,
            amount_curve,
            amount_ultimate,
            block_starts,
            chunk_starts[chunk],
            chunk_starts[chunk + 1],
            block_shapes,
            block_intercept_shapes,
            node_times[node],
            node_scales[node],
            parameters,
            running_integrals[node],
            information[chunk, node],
            at_risk[chunk, node],
        )


@njit(cache=True)
def _sum_chunk(
    entry: Ints,
    exit_: Ints,
    age_origin: Floats,
    amount_curve: Floats,
    amount_ultimate: float,
    block_starts: Ints,
    first_block: int,
    end_block: int,
    block_shapes: Floats,
    block_intercept_shapes: Floats,
    time: float,
    scales: Floats,
    parameters: Floats,
    running_integral: Floats,
    information: Floats,
    at_risk: Floats,
) -> None:
    life_count, count = len(parameters), len(information)
    loadings = np.zeros((count, _FEATURES))
    for extra in range(count - life_count):
        loadings[life_count + extra, 4 + extra] = 1.0
    cubic = np.zeros(4)
    moments = np.zeros((_FEATURES, _FEATURES))
    changes = np.zeros((len(running_integral), _FEATURES))

    for block in range(first_block, end_block):
        for power in range(4):
            cubic[power] = 0.0
            for p in range(life_count):
                loadings[p, power] = block_shapes[block, p, power] * scales[p]
                cubic[power] += loadings[p, power] * parameters[p]
        _sum_block(
            entry,
            exit_,
            age_origin,
            amount_curve,
            amount_ultimate,
            block_starts[block],
            block_starts[block + 1],
            cubic,
            block_intercept_shapes[block],
            time,
            running_integral,
            moments,
            changes,
        )
        _to_parameters(loadings, moments, changes, information, at_risk)

    for day in range(1, len(at_risk)):
        for column in range(count + 1):
            at_risk[day, column] += at_risk[day - 1, column]


@njit(cache=True)
def _sum_block(
    entry: Ints,
    exit_: Ints,
    age_origin: Floats,
    amount_curve: Floats,
    amount_ultimate: float,
    first: int,
    end: int,
    cubic: Floats,
    intercept: Floats,
    time: float,
    running_integral: Floats,
    moments: Floats,
    changes: Floats,
) -> None:
    """Set `moments` to the features' second moments, and add each piece's features at entry, less them at exit."""
    has_amount = amount_curve.shape[1] > 0
    c0, c1, c2, c3 = cubic[0], cubic[1], cubic[2], cubic[3]
    m0 = m1 = m2 = m3 = m4 = m5 = m6 = 0.0
    for row in range(_FEATURES):
        moments[row, 4] = moments[row, 5] = 0.0

    for i in range(first, end):
        t = time - age_origin[i]
        t2 = t * t
        t3 = t2 * t
        log_hazard = c0 + c1 * t + c2 * t2 + c3 * t3
        reach = 0.0
        if has_amount:
            reach = intercept[0] + intercept[1] * t + intercept[2] * t2 + intercept[3] * t3
            log_hazard += amount_ultimate * amount_curve[0, i] * reach
        hazard = np.exp(log_hazard)
        joins, leaves = np.uint64(entry[i]), np.uint64(exit_[i])  # unsigned spares the test for a negative index
        integral = hazard * (running_integral[leaves] - running_integral[joins])

        m0 += integral
        m1 += integral * t
        m2 += integral * t2
        m3 += integral * t3
        m4 += integral * t3 * t
        m5 += integral * t3 * t2
        m6 += integral * t3 * t3
        powers = (1.0, t, t2, t3)
        for power in range(4):
            changes[joins, power] += hazard * powers[power]
            changes[leaves, power] -= hazard * powers[power]

        if has_amount:
            by_ultimate = amount_curve[0, i] * reach
            by_transform = amount_ultimate * amount_curve[1, i] * reach
            for power in range(4):
                moments[power, 4] += integral * by_ultimate * powers[power]
                moments[power, 5] += integral * by_transform * powers[power]
            moments[4, 4] += integral * by_ultimate * by_ultimate
            moments[4, 5] += integral * (by_ultimate * by_transform + amount_curve[1, i] * reach)
            moments[5, 5] += integral * (by_transform * by_transform + amount_ultimate * amount_curve[2, i] * reach)
            changes[joins, 4] += hazard * by_ultimate
            changes[joins, 5] += hazard * by_transform
            changes[leaves, 4] -= hazard * by_ultimate
            changes[leaves, 5] -= hazard * by_transform

    by_power = (m0, m1, m2, m3, m4, m5, m6)
    for row in range(_FEATURES):
        for column in range(row, _FEATURES):
            if column < 4:
                moments[row, column] = by_power[row + column]
            moments[column, row] = moments[row, column]


@njit(cache=True)
def _to_parameters(loadings: Floats, moments: Floats, changes: Floats, information: Floats, at_risk: Floats) -> None:
    """Add a block's sums to the totals by parameter, and clear `changes` for the next block."""
    count = len(loadings)
    used = np.empty(count, dtype=np.int64)  # with many factor levels, most parameters miss this block
    used_count = 0
    for p in range(count):
        for feature in range(_FEATURES):
            if loadings[p, feature] != 0.0:
                used[used_count] = p
                used_count += 1
                break

    for p in used[:used_count]:
        for feature in range(_FEATURES):
            weighted = 0.0
            for other in range(_FEATURES):
                weighted += loadings[p, other] * moments[other, feature]
            for q in used[:used_count]:
                information[p, q] += weighted * loadings[q, feature]

    for day in range(len(changes)):
        if changes[day, 0] == 0.0 and changes[day, 1] == 0.0 and changes[day, 4] == 0.0:
            continue
        at_risk[day, 0] += changes[day, 0]
        for p in used[:used_count]:
            for feature in range(_FEATURES):
                at_risk[day, 1 + p] += loadings[p, feature] * changes[day, feature]
        for feature in range(_FEATURES):
            changes[day, feature] = 0.0


@njit(cache=True)
def add_integrated_hazards(
    spell: Ints,
    entry: Ints,
    exit_: Ints,
    age_origin: Floats,
    amount_effect: Floats,  # empty with no amount term
    block_starts: Ints,
    block_cubics: Floats,  # blocks × nodes × 4
    block_intercept_shapes: Floats,
    node_times: Floats,
    running_integrals: Floats,  # (days + 1) × nodes
    panel_first: int,
    cuts: Cuts,
    hazards: Floats,
) -> None:
    """Add to `hazards` each piece's integrated hazard between successive cuts of its spell."""
    at_nodes = np.empty(len(node_times))
    for block in range(len(block_cubics)):
        cubics, reach = block_cubics[block], block_intercept_shapes[block]
        for i in range(block_starts[block], block_starts[block + 1]):
            for node in range(len(node_times)):
                t = node_times[node] - age_origin[i]
                log_hazard = cubics[node, 0] + t * (cubics[node, 1] + t * (cubics[node, 2] + t * cubics[node, 3]))
                if len(amount_effect):
                    log_hazard += amount_effect[i] * (reach[0] + t * (reach[1] + t * (reach[2] + t * reach[3])))
                at_nodes[node] = np.exp(log_hazard)
            row = spell[i]
            for cell in range(hazards.shape[1]):
                opens = max(cuts[row, cell] - panel_first, entry[i])
                closes = min(cuts[row, cell + 1] - panel_first, exit_[i])
                if closes > opens:
                    integral = 0.0
                    for node in range(len(node_times)):
                        integral += at_nodes[node] * (running_integrals[closes, node] - running_integrals[opens, node])
                    hazards[row, cell] += integral
