"""Cut spells into pieces on which the log hazard has one formula, and arrange them for the kernel."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from portmort_pipeline.dates import DAYS_IN_YEAR, Cuts, Floats, Ints, decimal_years
from portmort_pipeline.models.experience import Experience
from portmort_pipeline.models.likelihood.panels import Panel
from portmort_pipeline.models.terms.model_terms import Terms

_SPELLS_THAT_DOUBLE_THE_CHUNKS = (20_000, 200_000, 800_000)  # each chunk has a fixed cost, in its own table of days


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
    """Keyed by the number of the panel and of the stratum. Models that differ only in other terms share them."""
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
    """The spells of new lives that begin within so many years of commencement; and every exit, cut off at that time."""
    exits = np.minimum(experience.exit, experience.commenced + int(np.ceil(years * DAYS_IN_YEAR)))
    return np.flatnonzero(experience.is_new & (exits > experience.entry)), exits


def _within(panel: Panel, cuts: list[Cuts]) -> list[np.ndarray]:
    """The spell, entry, exit and segment of age of each piece."""
    parts = []
    for segment, (opens, closes) in enumerate(pairwise(np.clip(day - panel.first, 0, panel.days) for day in cuts)):
        rows = np.flatnonzero(closes > opens)
        parts.append([rows, opens[rows], closes[rows], np.full(len(rows), segment)])
    return [np.concatenate(column) for column in zip(*parts, strict=True)]


def _place_among(middays: Floats, years: Floats) -> Cuts:
    """Most fall outside the window, and need no search."""
    places, inside = (years > middays[-1]) * np.int32(len(middays)), (years > middays[0]) & (years <= middays[-1])
    places[inside] = np.searchsorted(middays, years[inside])
    return places


def _cells(experience: Experience, terms: Terms) -> Ints:
    """A number for each combination of factor levels that occurs."""
    cell = np.zeros(len(experience.entry), dtype=np.int64)
    for name in terms.spec.factors:
        factor = experience.factors[name]
        cell = cell * len(factor.levels) + factor.codes
        cell = (np.cumsum(np.bincount(cell) > 0) - 1)[cell]
    return cell
