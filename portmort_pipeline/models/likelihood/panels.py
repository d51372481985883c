"""Quadrature in calendar time.

The hazard is A(y) G(y). A differs by life and is very smooth, so on a panel of a few years it is replaced by its
polynomial through a few nodes. G is rough and common to all lives, so it is integrated once, day by day.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander
from numpy.polynomial.legendre import leggauss

from portmort_pipeline.dates import Floats, Ints
from portmort_pipeline.models.likelihood.node_vector import NODES
from portmort_pipeline.models.terms.calendar import TimeTerms

LONGEST_PANEL_YEARS = 6.01
_GAUSS = {order: leggauss(order) for order in (2, 6)}
_STEEP_DAYS = 30  # before the extract, where ρ may change much within a day
_LAST_DAY_CUTS = 4.0 ** -np.arange(1, 6)


@dataclass(frozen=True)
class Panel:
    first: int  # days from the start of the experience
    days: int
    nodes: Floats
    points: Floats
    weights: Floats
    day_of_point: Ints  # counted from `first`
    lagrange: Floats  # points × nodes


def make_panels(years: Floats, time: TimeTerms, longest: float) -> list[Panel]:
    """`years` holds the start of each day, and last the end of the last day."""
    days = len(years) - 1
    count = min(int(np.ceil((years[-1] - years[0]) / longest)), days)
    bounds = np.linspace(0, days, count + 1).round().astype(int)
    return [_panel(int(first), years[first : last + 1], time) for first, last in pairwise(bounds)]


def _panel(first: int, day_edges: Floats, time: TimeTerms) -> Panel:
    day = day_edges[-1] - day_edges[-2]
    cuts = time.extract_year - day * _LAST_DAY_CUTS if time.obnr else time.spline.knots if time.spline else np.empty(0)
    edges = np.union1d(day_edges, cuts[(cuts > day_edges[0]) & (cuts < day_edges[-1])])
    # A spline's last coefficient can be very large, which makes the last days steep without any OBNR term.
    steep = edges[1:] > time.extract_year - _STEEP_DAYS * day
    smooth = len(steep) - int(steep.sum())
    points, weights = np.hstack([_gauss(edges[: smooth + 1], 2), _gauss(edges[smooth:], 6)])

    middle, half = (day_edges[0] + day_edges[-1]) / 2, (day_edges[-1] - day_edges[0]) / 2
    unit_nodes = chebpts1(NODES)
    lagrange = chebvander((points - middle) / half, NODES - 1) @ np.linalg.inv(chebvander(unit_nodes, NODES - 1))
    days = len(day_edges) - 1
    day_of_point = np.clip(np.searchsorted(day_edges, points) - 1, 0, days - 1)
    return Panel(first, days, middle + half * unit_nodes, points, weights, day_of_point, lagrange)


def _gauss(edges: Floats, order: int) -> Floats:
    positions, weights = _GAUSS[order]
    half = np.diff(edges)[:, None] / 2
    return np.array([(edges[:-1, None] + half * (1 + positions)).ravel(), (half * weights).ravel()])
