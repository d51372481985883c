"""Prepare the kernel's input: quadrature in calendar time by panels, and each spell cut into smooth pieces.

The hazard is A(y) G(y). A differs by life and is very smooth, so on a panel of a few years it is replaced by its
polynomial through a few nodes. G is rough and common to all lives, so it is integrated once, day by day.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander
from numpy.polynomial.legendre import leggauss

from portmort_pipeline.dates import DAYS_IN_YEAR, Cuts, Floats, Ints, decimal_years
from portmort_pipeline.models.experience import Experience
from portmort_pipeline.models.likelihood.kernel import FEATURES
from portmort_pipeline.models.likelihood.node_vector import NODES
from portmort_pipeline.models.terms.calendar import Calendar, TimeTerms
from portmort_pipeline.models.terms.model_terms import Terms

LONGEST_PANEL_YEARS = 6.01
_GAUSS = {order: leggauss(order) for order in (2, 6)}
_STEEP_DAYS = 30  # before the extract, where ρ may change much within a day
_LAST_DAY_CUTS = 4.0 ** -np.arange(1, 6)

_SPELLS_THAT_DOUBLE_THE_CHUNKS = (20_000, 200_000, 800_000)  # each chunk has a fixed cost, in its own table of days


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


@dataclass(frozen=True)
class Pieces:
    """The pieces of one stratum within one panel.

    They are sorted into blocks, which share factor levels and a segment of age. Blocks are grouped into chunks, each
    a like share of the spells. Their number depends on the data alone, so that sums do not depend on the threads.
    """

    spell: Cuts  # its row in the experience
    entry: Cuts  # days from the panel's first
    exit: Cuts
    age_origin: Floats  # t = year / age span − age_origin
    amount: Floats
    commenced: Cuts  # days from the panel's first. Empty unless the pieces are select
    duration_origin: Floats  # the same, in years / age span
    block_starts: Ints
    chunk_starts: Ints
    block_segment: Ints
    block_codes: dict[str, Ints]


def cut_pieces(
    experience: Experience, terms: Terms, panels: list[Panel], select_years: float
) -> dict[tuple[int, int], Pieces]:
    """Return the pieces, keyed by the number of the panel and of the stratum.

    Models that differ only in other terms share them.
    """
    spec, firsts = terms.spec, tuple(panel.first for panel in panels)
    key = "pieces", terms.life.breaks.tobytes(), spec.factors, spec.obnr_by, firsts, select_years
    return experience.cached(key, lambda: _cut(experience, terms, panels, select_years))


def _cut(
    experience: Experience, terms: Terms, panels: list[Panel], select_years: float
) -> dict[tuple[int, int], Pieces]:
    life, count = terms.life, len(experience.entry)
    birth = np.zeros(count) if experience.birth is None else experience.birth
    age_origin = (birth + life.hermite_ages[0]) / life.age_span
    chunks = 2 ** sum(count >= spells for spells in _SPELLS_THAT_DOUBLE_THE_CHUNKS)
    chunk, cell = np.arange(count) * chunks // count, _cells(experience, terms)
    group, strata = (chunk * (cell.max() + 1) + cell) * (len(life.breaks) + 1), terms.strata(experience)

    # A break in age falls within a day. The curves are continuous there, so the nearest midnight serves.
    middays = (experience.years[:-1] + experience.years[1:]) / 2
    observed, exits = _select_part(experience, select_years) if select_years else (np.arange(count), experience.exit)
    crossings = [_place_among(middays, (age_origin[observed] + t) * life.age_span) for t in life.breaks]
    limits = [(days[observed] - experience.first_day).astype(np.int32) for days in (experience.entry, exits)]
    cuts = [limits[0], *(np.clip(day, *limits) for day in crossings), limits[1]]

    arranged = {}
    for number, panel in enumerate(panels):
        spell, entry, exit_, segment = _within(panel, cuts)
        spell = observed[spell]
        # Like pieces together within a block, so that the kernel's branches are foreseen.
        kind = 4 * (group[spell] + segment) + 2 * (entry > 0) + (exit_ < panel.days)
        in_order = np.argsort(kind.astype(np.min_scalar_type(kind.max(initial=0))), kind="stable")
        for stratum in np.flatnonzero(np.bincount(strata[spell])):
            order = in_order[strata[spell[in_order]] == stratum] if terms.spec.obnr_by else in_order
            rows = spell[order]
            opens = np.flatnonzero(np.diff(kind[order] >> 2, prepend=-1))
            commenced = experience.commenced[rows if select_years else rows[:0]]
            arranged[number, int(stratum)] = Pieces(
                spell=rows.astype(np.int32),
                entry=entry[order],
                exit=exit_[order],
                age_origin=age_origin[rows],
                amount=np.empty(0) if experience.amount is None else experience.amount[rows],
                commenced=(commenced - experience.first_day - panel.first).astype(np.int32),
                duration_origin=decimal_years(commenced) / life.age_span,
                block_starts=np.append(opens, len(order)),
                chunk_starts=np.searchsorted(chunk[rows[opens]], np.arange(chunks + 1)),
                block_segment=segment[order[opens]],
                block_codes={name: experience.factors[name].codes[rows[opens]] for name in terms.spec.factors},
            )
    return arranged


def _select_part(experience: Experience, years: float) -> tuple[Ints, Ints]:
    """Return the spells that begin within so many years of commencement; and every exit, cut off at that time."""
    exits = np.minimum(experience.exit, experience.commenced + int(np.ceil(years * DAYS_IN_YEAR)))
    return np.flatnonzero(experience.is_new & (exits > experience.entry)), exits


def _within(panel: Panel, cuts: list[Cuts]) -> list[np.ndarray]:
    """Return the spell, entry, exit and segment of age of each piece."""
    parts = []
    for segment, (opens, closes) in enumerate(pairwise(np.clip(day - panel.first, 0, panel.days) for day in cuts)):
        rows = np.flatnonzero(closes > opens)
        parts.append([rows, opens[rows], closes[rows], np.full(len(rows), segment)])
    return [np.concatenate(column) for column in zip(*parts, strict=True)]


def _place_among(middays: Floats, years: Floats) -> Cuts:
    """Return each day's place. Most fall outside the window, and need no search."""
    places, inside = (years > middays[-1]) * np.int32(len(middays)), (years > middays[0]) & (years <= middays[-1])
    places[inside] = np.searchsorted(middays, years[inside])
    return places


def _cells(experience: Experience, terms: Terms) -> Ints:
    """Return a number for each combination of factor levels that occurs."""
    cell = np.zeros(len(experience.entry), dtype=np.int64)
    for name in terms.spec.factors:
        factor = experience.factors[name]
        cell = cell * len(factor.levels) + factor.codes
        cell = (np.cumsum(np.bincount(cell) > 0) - 1)[cell]
    return cell


@dataclass(frozen=True)
class PanelPass:
    """A pass over select pieces adds only the difference that selection makes to their ultimate hazard."""

    terms: Terms
    panel: Panel
    calendar: Calendar
    stratum: int
    pieces: Pieces
    loadings: Floats  # how much of each of the kernel's features goes into A, and then into its derivatives

    @property
    def amounts(self) -> Floats:
        return self.pieces.amount if self.terms.spec.amount else np.empty(0)

    @property
    def taper_cubics(self) -> Floats:
        return self.terms.life.intercept_shape[self.pieces.block_segment]

    @property
    def node_times(self) -> Floats:
        return self.panel.nodes / self.terms.life.age_span

    def node_cubics(self, parameters: Floats) -> Floats:
        """Return blocks × 4 × nodes: log A as a cubic in t, before the amount effect and selection."""
        scaled = self.terms.life.time_scale(self.panel.nodes) * parameters[self.terms.life_part]
        shapes = self.loadings[:, 1:][:, self.terms.life_part, :4]
        return np.ascontiguousarray(shapes.transpose(0, 2, 1) @ scaled.T)

    def exits(self, parameters: Floats) -> Cuts:
        """Return each piece's exit.

        A select piece ends where the selection does. The curve is flat there, so the nearest midnight serves.
        """
        pieces = self.pieces
        if not len(pieces.commenced):
            return pieces.exit
        term_days = round(np.exp(parameters[self.terms.selection_part][1]) * DAYS_IN_YEAR)
        return (pieces.commenced + np.int32(term_days)).clip(pieces.entry, pieces.exit)

    def selection(self, parameters: Floats) -> tuple[Floats, float, float]:
        """As the kernel takes it: each piece's origin of duration, the initial effect, and the scale from t to u."""
        initial, log_term = parameters[self.terms.selection_part] if self.terms.spec.selection else (0.0, 0.0)
        return self.pieces.duration_origin, float(initial), float(self.terms.life.age_span * np.exp(-log_term))


def panel_passes(experience: Experience, terms: Terms, panel_years: float, select_years: float = 0) -> list[PanelPass]:
    """Yield passes over all the experience, or over the first `select_years` of the lives that began pensions."""
    panels = make_panels(experience.years, terms.time, panel_years)
    pieces = cut_pieces(experience, terms, panels, select_years)
    calendars = {number: terms.time.at(panels[number].points) for number in {number for number, _ in pieces}}
    return [
        PanelPass(terms, panels[number], calendars[number], stratum, own, _loadings(terms, own))
        for (number, stratum), own in pieces.items()
    ]


def _loadings(terms: Terms, pieces: Pieces) -> Floats:
    life, blocks = terms.life, len(pieces.block_segment)
    loadings = np.zeros((blocks, 1 + terms.time_part.start, FEATURES))
    loadings[:, 0, 0] = 1
    shapes = np.stack([parameter.shape for parameter in life.parameters], axis=1)[pieces.block_segment]
    loadings[:, 1:][:, terms.life_part, :4] = shapes * life.membership(pieces.block_codes, blocks)[:, :, None]
    if terms.spec.amount:
        loadings[:, 1:][:, terms.amount_part, -2:] = np.eye(2)
    return loadings
