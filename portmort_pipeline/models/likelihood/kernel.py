"""The compiled passes over the lives.

Within a block the log hazard is a cubic in t plus the amount effect. So every derivative is a combination of six
features: 1, t, t², t³ and the effect's two derivatives. A block's `loadings` turn features into parameters. Each piece
is worked at all of the panel's nodes at once, as one vector.

Select pieces have a pass of their own, in which A is the select hazard less the ultimate one. The last two rows are
then those of the selection's parameters.

All compiled loops stay in this file: numba's cache does not notice an edit to a callee elsewhere.
"""

import math

import numpy as np
from numba import njit, prange

from portmort_pipeline.dates import Cuts, Floats, Ints
from portmort_pipeline.models.likelihood.node_vector import (
    NODES,
    Vector,
    at_every_node,
    bits_as_exponent,
    clipped,
    load,
    store,
    sum_of_nodes,
)

FEATURES = 6
_TILE = 64  # pieces whose hazards are found together, so that the processor can overlap their exponentials
_T, _HAZARD, _TAPER = range(3)  # the vectors that a tile holds for each piece
_FURTHEST_U = 0.6  # outside [0, 1]. A panel is at most half the term, so only pieces of no length go further
_LN_2_HIGH, _LN_2_LOW = 0.693147180369123816490, 1.90821492927058770002e-10
_ROUNDER = 1.5 * 2**52 + 1023  # adding it leaves the nearest whole number, biased as an exponent, in the lowest bits
_EXP_SERIES = tuple(1 / math.factorial(power) for power in range(12, -1, -1))
_inner = {"error_model": "numpy", "no_cfunc_wrapper": True, "no_cpython_wrapper": True, "forceinline": True}
_outer = {"error_model": "numpy", "no_cfunc_wrapper": True, "cache": True}

Vectors = tuple[Vector, ...]


@njit(parallel=True, **_outer)
def sum_over_lives(
    entry: Cuts,
    exit_: Cuts,
    age_origin: Floats,
    amount: Floats,  # empty with no amount term
    amount_ultimate: float,
    amount_scale: float,
    duration_origin: Floats,  # empty unless the pieces are select
    selection_initial: float,
    selection_scale: float,  # u = (node time − duration_origin) × this
    block_starts: Ints,
    chunk_starts: Ints,
    cubics: Floats,  # blocks × 4 × nodes: log A in t, before the amount effect
    taper_cubics: Floats,  # blocks × 4: the share of the amount effect that applies at t
    loadings: Floats,  # blocks × rows × features. The rows are A itself, and then the parameters
    node_scales: Floats,  # rows × nodes, by which the loadings are multiplied
    node_times: Floats,  # in units of the age span
    running: Floats,
    lagrange: Floats,  # points × nodes
    mass: Floats,  # G at each point, times its weight
    day_of_point: Ints,
    at_risk: Floats,  # room to work in: chunks × (days + 1) × rows × nodes
    information: Floats,
    at_points: Floats,
) -> None:
    """Fill the last two arrays, chunk by chunk.

    `information` gets the second derivatives of the integrated hazard, by row and row. `at_points` gets a row of
    the deaths expected at each point, and then their derivatives.
    """
    for chunk in prange(len(chunk_starts) - 1):
        _clear(at_risk[chunk], information[chunk])
        for block in range(chunk_starts[chunk], chunk_starts[chunk + 1]):
            first, end = block_starts[block], block_starts[block + 1]
            _sum_block(
                entry[first:end],
                exit_[first:end],
                age_origin[first:end],
                amount[first:end],
                amount_ultimate,
                amount_scale,
                duration_origin[first:end],
                selection_initial,
                selection_scale,
                cubics[block],
                taper_cubics[block],
                loadings[block],
                node_scales,
                node_times,
                running,
                at_risk[chunk],
                information[chunk],
            )
        _to_points(at_risk[chunk], lagrange, mass, day_of_point, at_points[chunk])


@njit(**_inner)
def _clear(at_risk: Floats, information: Floats) -> None:
    at_risk.fill(0.0)
    information.fill(0.0)


@njit(**_inner | {"forceinline": False})
def _sum_block(
    entry: Cuts,
    exit_: Cuts,
    age_origin: Floats,
    amount: Floats,
    ultimate: float,
    scale: float,
    duration_origin: Floats,
    initial: float,
    selection_scale: float,
    cubic: Floats,
    taper_cubic: Floats,
    loadings: Floats,
    node_scales: Floats,
    node_times: Floats,
    running: Floats,
    at_risk: Floats,
    information: Floats,
) -> None:
    """`at_risk` gets each day's change in the sum of A over the lives at risk, and in its derivatives."""
    rows, tile, curves = _rows_loaded(loadings), np.empty((_TILE, 3, NODES)), np.zeros((3, _TILE))
    moments, first_day = np.zeros((FEATURES, FEATURES, NODES)), np.zeros((FEATURES, NODES))
    select_moments = np.zeros((2, FEATURES + 2, NODES))
    for first in range(0, len(entry), _TILE):
        end = min(first + _TILE, len(entry))
        joins, leaves = entry[first:end], exit_[first:end]
        _amount_curves(amount[first:end], scale, curves)
        _fill_tile(age_origin[first:end], curves[0], ultimate, cubic, taper_cubic, node_times, tile)
        for i in range(len(duration_origin[first:end])):
            u = _share_of_term(node_times, duration_origin[first + i], selection_scale)
            _add_selection(i, joins[i], leaves[i], u, initial, running, tile, curves, ultimate, select_moments, at_risk)
        _add_age_moments(joins, leaves, running, tile, moments, first_day)
        if len(amount):
            _add_amount_moments(joins, leaves, running, tile, curves, ultimate, moments, first_day)
        _add_entries_and_exits(joins, leaves, tile, curves, ultimate, rows, loadings, node_scales, at_risk)
    _to_parameters(moments, first_day, rows, loadings, node_scales, at_risk, information)
    if len(duration_origin):
        _selection_to_parameters(select_moments, rows, loadings, node_scales, information)


@njit(**_inner)
def _amount_curves(amounts: Floats, scale: float, curves: Floats) -> None:
    for i in range(len(amounts)):
        curves[0, i], curves[1, i], curves[2, i] = _amount_curve(amounts[i], scale)


@njit(**_inner)
def _fill_tile(
    age_origin: Floats, curve: Floats, ultimate: float, cubic: Floats, taper_cubic: Floats, times: Floats, tile: Floats
) -> None:
    for i in range(len(age_origin)):
        t = load(times, 0) - age_origin[i]
        taper = _taper(t, taper_cubic)
        store(tile, 3 * i + _T, t)
        store(tile, 3 * i + _TAPER, taper)
        store(tile, 3 * i + _HAZARD, _by_age(t, cubic) + ultimate * curve[i] * taper)
    for i in range(len(age_origin)):
        store(tile, 3 * i + _HAZARD, exponential(load(tile, 3 * i + _HAZARD)))


@njit(**_inner)
def _add_age_moments(
    entry: Cuts, exit_: Cuts, running: Floats, tile: Floats, moments: Floats, first_day: Floats
) -> None:
    """Sum H times each power of t; and A times each, over those at risk from the first day."""
    m0 = m1 = m2 = m3 = m4 = m5 = m6 = a0 = a1 = a2 = a3 = at_every_node(0.0)
    for i in range(len(entry)):
        t, hazard = load(tile, 3 * i + _T), load(tile, 3 * i + _HAZARD)
        t2, h = t * t, hazard * (load(running, exit_[i]) - load(running, entry[i]))
        t3 = t2 * t
        h3 = h * t3
        m0, m1, m2, m3, m4, m5, m6 = m0 + h, m1 + h * t, m2 + h * t2, m3 + h3, m4 + h3 * t, m5 + h3 * t2, m6 + h3 * t3
        if entry[i] == 0:
            a0, a1, a2, a3 = a0 + hazard, a1 + hazard * t, a2 + hazard * t2, a3 + hazard * t3
    by_power, at_risk = (m0, m1, m2, m3, m4, m5, m6), (a0, a1, a2, a3)
    for row in range(4):
        _add(first_day, row, at_risk[row])
        for column in range(4):
            _add(moments, row * FEATURES + column, by_power[row + column])


@njit(**_inner)
def _add_amount_moments(
    entry: Cuts,
    exit_: Cuts,
    running: Floats,
    tile: Floats,
    curves: Floats,
    ultimate: float,
    moments: Floats,
    first_day: Floats,
) -> None:
    """Add the moments of u and v, the log hazard's derivatives in the ultimate effect and in the transform."""
    u0 = u1 = u2 = u3 = v0 = v1 = v2 = v3 = uu = uv = vv = au = av = at_every_node(0.0)
    for i in range(len(entry)):
        t, hazard, taper = load(tile, 3 * i + _T), load(tile, 3 * i + _HAZARD), load(tile, 3 * i + _TAPER)
        t2, h = t * t, hazard * (load(running, exit_[i]) - load(running, entry[i]))
        t3, u, v = t2 * t, taper * curves[0, i], taper * (ultimate * curves[1, i])
        hu, hv, h_taper = h * u, h * v, h * taper
        u0, u1, u2, u3, uu = u0 + hu, u1 + hu * t, u2 + hu * t2, u3 + hu * t3, uu + hu * u
        v0, v1, v2, v3 = v0 + hv, v1 + hv * t, v2 + hv * t2, v3 + hv * t3
        uv, vv = uv + (hu * v + h_taper * curves[1, i]), vv + (hv * v + h_taper * (ultimate * curves[2, i]))
        if entry[i] == 0:
            au, av = au + hazard * u, av + hazard * v
    for feature, at_risk, sums in ((4, au, (u0, u1, u2, u3, uu, uv)), (5, av, (v0, v1, v2, v3, uv, vv))):
        _add(first_day, feature, at_risk)
        for other in range(FEATURES):
            _add(moments, feature * FEATURES + other, sums[other])
            if other < 4:
                _add(moments, other * FEATURES + feature, sums[other])


@njit(**_inner)
def _add_selection(
    i: int,
    joins: int,
    leaves: int,
    u: Vector,
    initial: float,
    running: Floats,
    tile: Floats,
    curves: Floats,
    ultimate: float,
    moments: Floats,
    at_risk: Floats,
) -> None:
    """Add one piece to the selection's two rows, and leave in the tile its select hazard less its ultimate one."""
    t, hazard, taper = load(tile, 3 * i + _T), load(tile, 3 * i + _HAZARD), load(tile, 3 * i + _TAPER)
    shape, slope, curvature = _h00(u), 6 * u * u * (1 - u), u * u * (18 * u - 12)
    select = hazard * exponential(initial * shape)
    store(tile, 3 * i + _HAZARD, select - hazard)
    h, own = select * (load(running, leaves) - load(running, joins)), (shape, initial * slope)
    features = at_every_node(1.0), t, t * t, t * t * t, taper * curves[0, i], taper * (ultimate * curves[1, i]), *own
    second_derivatives, width = (at_every_node(0.0), slope, initial * curvature), at_risk.shape[1]
    for row in range(2):
        for feature in range(FEATURES + 2):
            _add(moments, row * (FEATURES + 2) + feature, h * own[row] * features[feature])
        for other in range(2):
            _add(moments, row * (FEATURES + 2) + FEATURES + other, h * second_derivatives[row + other])
        _add(at_risk, (joins + 1) * width - 2 + row, select * own[row])
        _add(at_risk, (leaves + 1) * width - 2 + row, 0.0 - select * own[row])


@njit(**_inner)
def _selection_to_parameters(
    moments: Floats, rows: Ints, loadings: Floats, node_scales: Floats, information: Floats
) -> None:
    first = len(loadings) - 2
    for own in range(2):
        by_feature = _six(moments, own * (FEATURES + 2))
        for row in rows:
            cross = sum_of_nodes(_combined(loadings, row, by_feature) * load(node_scales, row))
            information[first + own, row] += cross
            information[row, first + own] += cross
        for other in range(2):
            information[first + own, first + other] += sum_of_nodes(
                load(moments, own * (FEATURES + 2) + FEATURES + other)
            )


@njit(**_inner)
def _share_of_term(node_times: Floats, origin: float, scale: float) -> Vector:
    return clipped((load(node_times, 0) - origin) * scale, -_FURTHEST_U, 1 + _FURTHEST_U)


@njit(**_inner)
def _h00(u: Vector) -> Vector:
    return 1 - u * u * (3 - 2 * u)


@njit(**_inner)
def _add_entries_and_exits(
    entry: Cuts,
    exit_: Cuts,
    tile: Floats,
    curves: Floats,
    ultimate: float,
    rows: Ints,
    loadings: Floats,
    node_scales: Floats,
    at_risk: Floats,
) -> None:
    last, width = len(at_risk) - 1, len(loadings)
    for i in range(len(entry)):
        joins, leaves = entry[i], exit_[i]
        if joins == 0 and leaves == last:
            continue
        t, a = load(tile, 3 * i + _T), load(tile, 3 * i + _HAZARD)
        taper = a * load(tile, 3 * i + _TAPER)
        weighted = a, a * t, a * t * t, a * t * (t * t), taper * curves[0, i], taper * (ultimate * curves[1, i])
        for place in range(len(rows)):
            row = rows[place]
            change = _combined(loadings, row, weighted) * load(node_scales, row)
            if joins > 0:
                _add(at_risk, joins * width + row, change)
            if leaves < last:
                _add(at_risk, leaves * width + row, 0.0 - change)


@njit(**_inner)
def _to_parameters(
    moments: Floats,
    first_day: Floats,
    rows: Ints,
    loadings: Floats,
    node_scales: Floats,
    at_risk: Floats,
    information: Floats,
) -> None:
    by_feature = np.empty((FEATURES, NODES))
    for row in rows:
        scale = load(node_scales, row)
        _add(at_risk, row, _combined(loadings, row, _six(first_day, 0)) * scale)
        for feature in range(FEATURES):
            store(by_feature, feature, _combined(loadings, row, _six(moments, feature * FEATURES)) * scale)
        for other in rows:
            information[row, other] += sum_of_nodes(
                _combined(loadings, other, _six(by_feature, 0)) * load(node_scales, other)
            )


@njit(**_inner)
def _six(array: Floats, row: int) -> Vectors:
    return (
        load(array, row),
        load(array, row + 1),
        load(array, row + 2),
        load(array, row + 3),
        load(array, row + 4),
        load(array, row + 5),
    )


@njit(**_inner)
def _rows_loaded(loadings: Floats) -> Ints:
    """Return the parameters that the block bears on. With many factor levels, most parameters miss any one block."""
    rows, count = np.empty(len(loadings), dtype=np.int64), 0
    for row in range(len(loadings)):
        for feature in range(FEATURES):
            if loadings[row, feature] != 0.0:
                rows[count] = row
                count += 1
                break
    return rows[:count]


@njit(**_inner)
def _combined(loadings: Floats, row: int, features: Vectors) -> Vector:
    total = features[0] * loadings[row, 0]
    for feature in range(1, FEATURES):
        total = total + features[feature] * loadings[row, feature]
    return total


@njit(**_inner)
def _add(array: Floats, row: int, vector: Vector) -> None:
    store(array, row, load(array, row) + vector)


@njit(**_inner)
def _to_points(at_risk: Floats, lagrange: Floats, mass: Floats, day_of_point: Ints, at_points: Floats) -> None:
    rows, day = at_risk.shape[1], 0
    for point in range(len(mass)):
        if day_of_point[point] > day:  # every day has a point
            day += 1
            for row in range(day * rows, (day + 1) * rows):
                _add(at_risk, row, load(at_risk, row - rows))
        weights = load(lagrange, point) * mass[point]
        for row in range(rows):
            at_points[row, point] = sum_of_nodes(load(at_risk, day * rows + row) * weights)


@njit(**_outer)
def running_integrals(lagrange: Floats, mass: Floats, day_of_point: Ints) -> Floats:
    """Return the integrals of each node's polynomial times G, up to the start of each day."""
    running, total = np.zeros((day_of_point[-1] + 2, NODES)), at_every_node(0.0)
    for point in range(len(mass)):
        total = total + load(lagrange, point) * mass[point]
        store(running, day_of_point[point] + 1, total)
    return running


@njit(**_inner)
def _by_age(t: Vector, cubic: Floats) -> Vector:
    return load(cubic, 0) + t * (load(cubic, 1) + t * (load(cubic, 2) + t * load(cubic, 3)))


@njit(**_inner)
def _taper(t: Vector, taper_cubic: Floats) -> Vector:
    return taper_cubic[0] + t * (taper_cubic[1] + t * (taper_cubic[2] + t * taper_cubic[3]))


@njit(**_inner)
def exponential(vector: Vector) -> Vector:
    """Return the exponential, to within rounding. The library's exp takes one value at a time."""
    x = clipped(vector, -700.0, 700.0)
    rounded = x * (1 / _LN_2_HIGH) + _ROUNDER
    doublings = rounded - _ROUNDER
    rest, total = x - doublings * _LN_2_HIGH - doublings * _LN_2_LOW, at_every_node(_EXP_SERIES[0])
    for coefficient in _EXP_SERIES[1:]:
        total = total * rest + coefficient
    return total * bits_as_exponent(rounded)


@njit(**_inner)
def _amount_curve(amount: float, scale: float) -> tuple[float, float, float]:
    """Return h01(τ), and its first and second derivatives in the transform parameter."""
    tau = 1 - 1 / (1 + amount * scale)
    slope = 6 * (tau * (1 - tau)) ** 2
    return tau * tau * (3 - 2 * tau), slope, 2 * slope * (1 - 2 * tau)


# The sums may be reordered, in an order that is fixed on compiling.
@njit(fastmath={"reassoc", "nsz"}, **_outer)
def sum_amount_curve(amounts: Floats, weights: Floats, scale: float) -> tuple[float, float, float]:
    curve = slope = curvature = 0.0
    for i in range(len(amounts)):
        value, first, second = _amount_curve(amounts[i], scale)
        curve += weights[i] * value
        slope += weights[i] * first
        curvature += weights[i] * second
    return curve, slope, curvature


@njit(parallel=True, **_outer)
def add_integrated_hazards(
    spell: Cuts,
    entry: Cuts,
    exit_: Cuts,
    age_origin: Floats,
    amount: Floats,  # empty with no amount term
    amount_ultimate: float,
    amount_scale: float,
    duration_origin: Floats,
    selection_initial: float,
    selection_scale: float,
    block_starts: Ints,
    chunk_starts: Ints,
    cubics: Floats,
    taper_cubics: Floats,
    node_times: Floats,
    running: Floats,
    panel_first: int,
    cuts: Cuts,
    hazards: Floats,
) -> None:
    """Add to `hazards` each piece's integrated hazard between successive cuts of its spell."""
    for chunk in prange(len(chunk_starts) - 1):  # all of a spell's pieces are in one
        for block in range(chunk_starts[chunk], chunk_starts[chunk + 1]):
            cubic, taper_cubic = cubics[block], taper_cubics[block]
            for i in range(block_starts[block], block_starts[block + 1]):
                effect = amount_ultimate * _amount_curve(amount[i], amount_scale)[0] if len(amount) else 0.0
                t, row = load(node_times, 0) - age_origin[i], np.uint32(spell[i])
                hazard = exponential(_by_age(t, cubic) + effect * _taper(t, taper_cubic))
                if len(duration_origin):
                    u = _share_of_term(node_times, duration_origin[i], selection_scale)
                    hazard = hazard * (exponential(selection_initial * _h00(u)) - 1)
                for cell in range(hazards.shape[1]):
                    opens = max(cuts[row, cell] - panel_first, entry[i])
                    closes = min(cuts[row, cell + 1] - panel_first, exit_[i])
                    if closes > opens:
                        hazards[row, cell] += sum_of_nodes(hazard * (load(running, closes) - load(running, opens)))
