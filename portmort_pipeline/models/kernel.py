"""The compiled passes over the lives.

At one node of a panel, a block's log hazard is a cubic in t plus the amount effect. So every derivative is a
combination of six features: 1, t, t², t³ and the effect's two derivatives. The kernel sums those over the pieces,
and turns them into parameters only once for each block. Pieces are taken a tile at a time, in loops plain enough for
the compiler to vectorise.

All compiled code stays in this file: numba's cache does not notice an edit to a callee elsewhere.
"""

import math
from typing import Any

import numpy as np
from numba import njit, prange, types
from numba.extending import intrinsic

from portmort_pipeline.dates import Cuts, Floats, Ints

_FEATURES = 6
_TILE = 512  # small enough to stay in the first-level cache
_LN_2_HIGH, _LN_2_LOW = 0.693147180369123816490, 1.90821492927058770002e-10
_EXP_SERIES = tuple(1 / math.factorial(power) for power in range(12, -1, -1))
_inner = {"cache": True, "error_model": "numpy", "no_cfunc_wrapper": True, "fastmath": {"contract"}}
# Sums within a tile may be reordered. The order is fixed on compiling, so it does not depend on the threads.
_summing = _inner | {"fastmath": {"contract", "reassoc", "nsz"}}


@intrinsic
def _float_from_bits(_: Any, bits: Any) -> Any:
    return types.float64(types.int64), lambda context, builder, _, values: builder.bitcast(
        values[0], context.get_value_type(types.float64)
    )


@njit(**_inner)
def exponentiate(values: Floats) -> None:
    """In place, to within rounding. The library's exp is a call, which would keep the loop from vectorising."""
    for i in range(len(values)):
        x = min(max(values[i], -700.0), 700.0)
        doublings = np.floor(x / _LN_2_HIGH + 0.5)
        rest, total = x - doublings * _LN_2_HIGH - doublings * _LN_2_LOW, 0.0
        for coefficient in _EXP_SERIES:
            total = total * rest + coefficient
        values[i] = total * _float_from_bits((np.int64(np.int32(doublings)) + 1023) << 52)


@njit(parallel=True, cache=True)
def sum_over_lives(
    entry: Cuts,
    exit_: Cuts,
    age_origin: Floats,
    amount: Floats,  # empty with no amount term
    amount_ultimate: float,
    amount_scale: float,
    block_starts: Ints,
    chunk_starts: Ints,
    block_shapes: Floats,  # blocks × parameters × 4
    block_intercept_shapes: Floats,  # blocks × 4
    node_times: Floats,  # in units of the age span
    node_scales: Floats,  # nodes × parameters
    parameters: Floats,
    lagrange: Floats,  # nodes × points
    mass: Floats,  # G at each point, times its weight
    day_of_point: Ints,
    information: Floats,
    at_points: Floats,
    at_risk: Floats,  # room to work in: chunks × nodes × (parameters + 1) × (days + 1)
) -> None:
    """Fill two arrays.

    `information` gets, by chunk and node, the second derivatives of the integrated hazard in the life and amount
    parameters. `at_points` gets a row of the deaths expected at each point, and then their derivatives in those.
    """
    nodes, chunks = len(node_times), len(chunk_starts) - 1
    for task in prange(chunks * nodes):
        chunk, node = task // nodes, task % nodes
        _sum_chunk(
            entry,
            exit_,
            age_origin,
            amount,
            amount_ultimate,
            amount_scale,
            block_starts,
            chunk_starts[chunk],
            chunk_starts[chunk + 1],
            block_shapes,
            block_intercept_shapes,
            node_times[node],
            node_scales[node],
            parameters,
            _running_integral(lagrange[node], mass, day_of_point),
            information[chunk, node],
            at_risk[chunk, node],
        )
    for row in prange(len(at_points)):
        _to_points(at_risk[:, :, row], lagrange, mass, day_of_point, at_points[row])


@njit(**_inner)
def _to_points(at_risk: Floats, lagrange: Floats, mass: Floats, day_of_point: Ints, at_points: Floats) -> None:
    at_points.fill(0.0)
    for chunk in range(at_risk.shape[0]):
        for node in range(at_risk.shape[1]):
            total, day = 0.0, -1
            for point in range(len(mass)):
                if day_of_point[point] > day:  # every day has a point
                    day += 1
                    total += at_risk[chunk, node, np.uint32(day)]
                at_points[point] += total * lagrange[node, point] * mass[point]


@njit(**_inner)
def _running_integral(lagrange: Floats, mass: Floats, day_of_point: Ints) -> Floats:
    """Of one node's polynomial times G, up to the start of each day."""
    running, total = np.zeros(day_of_point[-1] + 2), 0.0
    for point in range(len(mass)):
        total += lagrange[point] * mass[point]
        running[day_of_point[point] + 1] = total
    return running


@njit(**_inner)
def _sum_chunk(
    entry: Cuts,
    exit_: Cuts,
    age_origin: Floats,
    amount: Floats,
    amount_ultimate: float,
    amount_scale: float,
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
    """`at_risk` gets each day's change in the sum of A over the lives at risk, and then in its derivatives."""
    life_count, count = len(parameters), len(information)
    loadings = np.zeros((count, _FEATURES))
    for extra in range(count - life_count):
        loadings[life_count + extra, 4 + extra] = 1.0
    cubic, moments = np.zeros(4), np.zeros((_FEATURES, _FEATURES))
    changes, tile = np.zeros((_FEATURES, len(running_integral))), np.zeros((7, _TILE))
    at_risk.fill(0.0)
    information.fill(0.0)

    for block in range(first_block, end_block):
        for power in range(4):
            cubic[power] = 0.0
            for p in range(life_count):
                loadings[p, power] = block_shapes[block, p, power] * scales[p]
                cubic[power] += loadings[p, power] * parameters[p]
        moments.fill(0.0)
        for first in range(block_starts[block], block_starts[block + 1], _TILE):
            end = min(first + _TILE, block_starts[block + 1])
            reach, joins, leaves = block_intercept_shapes[block], entry[first:end], exit_[first:end]
            _hazards(age_origin[first:end], amount[first:end], amount_ultimate, amount_scale, cubic, reach, time, tile)
            _spread_over_days(joins, leaves, running_integral, tile, changes)
            _add_moments(end - first, len(amount) > 0, tile, moments, changes[:, 0])
        _to_parameters(loadings, moments, changes, information, at_risk)


# The rows of a tile: t, A, H, the log hazard's two first derivatives in the amount parameters, and its two second.
_T, _HAZARD, _INTEGRAL, _BY_ULTIMATE, _BY_TRANSFORM, _BY_BOTH, _BY_TRANSFORM_TWICE = range(7)


@njit(**_inner)
def _hazards(
    age_origin: Floats,
    amount: Floats,
    ultimate: float,
    scale: float,
    cubic: Floats,
    reach: Floats,
    time: float,
    tile: Floats,
) -> None:
    ts, hazards = tile[_T], tile[_HAZARD, : len(age_origin)]
    c0, c1, c2, c3 = cubic[0], cubic[1], cubic[2], cubic[3]
    r0, r1, r2, r3 = reach[0], reach[1], reach[2], reach[3]
    for i in range(len(age_origin)):
        t = ts[i] = time - age_origin[i]
        hazards[i] = c0 + t * (c1 + t * (c2 + t * c3))
    by_ultimate, by_transform, by_both, twice = (
        tile[_BY_ULTIMATE],
        tile[_BY_TRANSFORM],
        tile[_BY_BOTH],
        tile[_BY_TRANSFORM_TWICE],
    )
    for i in range(len(amount)):
        t, (curve, slope, curvature) = ts[i], _amount_curve(amount[i], scale)
        felt = r0 + t * (r1 + t * (r2 + t * r3))
        hazards[i] += ultimate * curve * felt
        by_ultimate[i], by_both[i] = curve * felt, slope * felt
        by_transform[i], twice[i] = ultimate * slope * felt, ultimate * curvature * felt
    exponentiate(hazards)


@njit(**_inner)
def _spread_over_days(entry: Cuts, exit_: Cuts, running_integral: Floats, tile: Floats, changes: Floats) -> None:
    """Set each piece's H. `_add_moments` counts every piece from the first day to the last, so correct for the rest."""
    last, partial = changes.shape[1] - 1, 0
    for i in range(len(entry)):
        partial |= entry[i] | (last - exit_[i])
    if not partial:  # as most tiles are
        hazards, integrals, whole = tile[_HAZARD], tile[_INTEGRAL], running_integral[last]
        for i in range(len(entry)):
            integrals[i] = hazards[i] * whole
        return
    for i in range(len(entry)):
        joins, leaves = np.uint32(entry[i]), np.uint32(exit_[i])  # unsigned spares the test for a negative index
        hazard = tile[_HAZARD, i]
        tile[_INTEGRAL, i] = hazard * (running_integral[leaves] - running_integral[joins])
        if joins > 0 or leaves < last:
            t = tile[_T, i]
            features = (1.0, t, t * t, t * t * t, tile[_BY_ULTIMATE, i], tile[_BY_TRANSFORM, i])
            if joins > 0:
                for feature in range(_FEATURES):
                    changes[feature, 0] -= hazard * features[feature]
                    changes[feature, joins] += hazard * features[feature]
            if leaves < last:
                for feature in range(_FEATURES):
                    changes[feature, leaves] -= hazard * features[feature]


@njit(**_summing)
def _add_moments(count: int, has_amount: bool, tile: Floats, moments: Floats, first_day: Floats) -> None:
    """Add the features' second moments, weighted by H, to `moments`; and the features times A to the first day."""
    ts, hazards, integrals = tile[_T], tile[_HAZARD], tile[_INTEGRAL]
    m0 = m1 = m2 = m3 = m4 = m5 = m6 = a0 = a1 = a2 = a3 = 0.0
    for i in range(count):
        t, hazard, integral = ts[i], hazards[i], integrals[i]
        t2, t3 = t * t, t * t * t
        m0, m1, m2, m3 = m0 + integral, m1 + integral * t, m2 + integral * t2, m3 + integral * t3
        m4, m5, m6 = m4 + integral * t3 * t, m5 + integral * t3 * t2, m6 + integral * t3 * t3
        a0, a1, a2, a3 = a0 + hazard, a1 + hazard * t, a2 + hazard * t2, a3 + hazard * t3
    by_power, at_risk = (m0, m1, m2, m3, m4, m5, m6), (a0, a1, a2, a3)
    for row in range(4):
        first_day[row] += at_risk[row]
        for column in range(4):
            moments[row, column] += by_power[row + column]
    if not has_amount:
        return

    by_ultimate, by_transform, by_both, twice = (
        tile[_BY_ULTIMATE],
        tile[_BY_TRANSFORM],
        tile[_BY_BOTH],
        tile[_BY_TRANSFORM_TWICE],
    )
    u0 = u1 = u2 = u3 = v0 = v1 = v2 = v3 = uu = uv = vv = au = av = 0.0
    for i in range(count):
        t, integral, u, v = ts[i], integrals[i], by_ultimate[i], by_transform[i]
        t2, t3, hu, hv = t * t, t * t * t, integral * u, integral * v
        u0, u1, u2, u3 = u0 + hu, u1 + hu * t, u2 + hu * t2, u3 + hu * t3
        v0, v1, v2, v3 = v0 + hv, v1 + hv * t, v2 + hv * t2, v3 + hv * t3
        uu, uv, vv = uu + hu * u, uv + hu * v + integral * by_both[i], vv + hv * v + integral * twice[i]
        au, av = au + hazards[i] * u, av + hazards[i] * v
    with_ultimate, with_transform = (u0, u1, u2, u3, uu, uv), (v0, v1, v2, v3, uv, vv)
    for row in range(_FEATURES):
        moments[row, 4] += with_ultimate[row]
        moments[row, 5] += with_transform[row]
    for row in range(4):
        moments[4, row], moments[5, row] = moments[row, 4], moments[row, 5]
    first_day[4] += au
    first_day[5] += av


@njit(**_inner)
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

    _add_multiple(at_risk[0], 1.0, changes[0])
    for p in used[:used_count]:
        for feature in range(_FEATURES):
            if loadings[p, feature] != 0.0:
                _add_multiple(at_risk[1 + p], loadings[p, feature], changes[feature])
    changes.fill(0.0)


@njit(**_inner)
def _add_multiple(total: Floats, multiple: float, values: Floats) -> None:
    for i in range(len(total)):
        total[i] += multiple * values[i]


@njit(**_summing)
def sum_amount_curve(amounts: Floats, weights: Floats, scale: float) -> tuple[float, float, float]:
    """The weighted sums of h01(τ), and of its first and second derivatives in the transform parameter."""
    curve = slope = curvature = 0.0
    for i in range(len(amounts)):
        value, first, second = _amount_curve(amounts[i], scale)
        curve, slope, curvature = (
            curve + weights[i] * value,
            slope + weights[i] * first,
            curvature + weights[i] * second,
        )
    return curve, slope, curvature


@njit(**_inner, inline="always")
def _amount_curve(amount: float, scale: float) -> tuple[float, float, float]:
    tau = 1 - 1 / (1 + amount * scale)
    slope = 6 * (tau * (1 - tau)) ** 2
    return tau * tau * (3 - 2 * tau), slope, 2 * slope * (1 - 2 * tau)


@njit(**_inner)
def add_integrated_hazards(
    spell: Cuts,
    entry: Cuts,
    exit_: Cuts,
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
    nodes = len(node_times)
    at_nodes = np.zeros((nodes, _TILE))
    for block in range(len(block_cubics)):
        r0, r1, r2, r3 = block_intercept_shapes[block]
        for first in range(block_starts[block], block_starts[block + 1], _TILE):
            end = min(first + _TILE, block_starts[block + 1])
            origins, effects = age_origin[first:end], amount_effect[first:end]
            for node in range(nodes):
                (c0, c1, c2, c3), time, values = (
                    block_cubics[block, node],
                    node_times[node],
                    at_nodes[node, : end - first],
                )
                for i in range(len(origins)):
                    t = time - origins[i]
                    values[i] = c0 + t * (c1 + t * (c2 + t * c3))
                for i in range(len(effects)):
                    t = time - origins[i]
                    values[i] += effects[i] * (r0 + t * (r1 + t * (r2 + t * r3)))
                exponentiate(values)
            for i in range(first, end):
                row = np.uint32(spell[i])
                for cell in range(hazards.shape[1]):
                    opens = max(cuts[row, cell] - panel_first, entry[i])
                    closes = min(cuts[row, cell + 1] - panel_first, exit_[i])
                    if closes > opens:
                        integral, before, after = 0.0, np.uint32(opens), np.uint32(closes)
                        for node in range(nodes):
                            integral += at_nodes[node, np.uint32(i - first)] * (
                                running_integrals[after, node] - running_integrals[before, node]
                            )
                        hazards[row, cell] += integral
