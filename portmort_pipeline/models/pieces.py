"""Cut spells into pieces on which the log hazard has one formula, and arrange them for the kernel."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from portmort_pipeline.dates import Cuts, Floats, Ints
from portmort_pipeline.models.experience import Experience
from portmort_pipeline.models.panels import Panel
from portmort_pipeline.models.terms import Terms

_PIECES_PER_CHUNK = 200_000
_MOST_CHUNKS = 4


@dataclass(frozen=True)
class Pieces:
    """The pieces of one stratum within one panel.

    They are sorted into blocks, which share factor levels and a segment of age. Blocks are grouped into chunks,
    whose number depends on the data alone, so that sums do not depend on the number of threads.
    """

    spell: Cuts  # its row in the experience
    entry: Cuts  # days from the panel's first
    exit: Cuts
    age_origin: Floats  # t = year / age span − age_origin
    amount: Floats
    block_starts: Ints
    chunk_starts: Ints
    block_segment: Ints
    block_codes: dict[str, Ints]


def cut_pieces(experience: Experience, terms: Terms, panels: list[Panel]) -> dict[tuple[int, int], Pieces]:
    """Keyed by the number of the panel and of the stratum. Models that differ only in other terms share them."""
    spec = terms.spec
    key = "pieces", terms.life.breaks.tobytes(), spec.factors, spec.obnr_by, tuple(panel.first for panel in panels)
    return experience.remembered(key, lambda: _cut(experience, terms, panels))


def _cut(experience: Experience, terms: Terms, panels: list[Panel]) -> dict[tuple[int, int], Pieces]:
    life = terms.life
    birth = np.zeros(len(experience.entry)) if experience.birth is None else experience.birth
    age_origin = (birth + life.hermite_ages[0]) / life.age_span
    cell, strata = _cells(experience, terms), terms.strata(experience)
    amount = experience.amount

    # A break in age falls within a day. The curves are continuous there, so the nearest midnight serves.
    middays = (experience.years[:-1] + experience.years[1:]) / 2
    crossings = [_place_among(middays, (age_origin + t) * life.age_span) for t in life.breaks]
    limits = [experience.entry - experience.first_day, experience.exit - experience.first_day]
    cuts = [limits[0], *(np.clip(day, *limits) for day in crossings), limits[1]]

    arranged = {}
    for number, panel in enumerate(panels):
        parts = []
        for segment, (opens, closes) in enumerate(pairwise(np.clip(day - panel.first, 0, panel.days) for day in cuts)):
            rows = np.flatnonzero(closes > opens)
            parts.append([rows, opens[rows], closes[rows], np.full(len(rows), segment)])
        spell, entry, exit_, segments = (np.concatenate(column) for column in zip(*parts, strict=True))
        block = cell[spell] * len(cuts) + segments
        for stratum in np.flatnonzero(np.bincount(strata[spell])):
            order = np.flatnonzero(strata[spell] == stratum)
            # Like pieces together, so that the kernel's branches are foreseen.
            kind = 4 * block[order] + 2 * (entry[order] > 0) + (exit_[order] < panel.days)
            order = order[np.argsort(kind.astype(np.min_scalar_type(kind.max())), kind="stable")]
            chunks = min(1 + len(order) // _PIECES_PER_CHUNK, _MOST_CHUNKS)
            chunk_edges = np.linspace(0, len(order), chunks + 1).astype(np.int64)
            block_starts = np.union1d(np.flatnonzero(np.diff(block[order])) + 1, chunk_edges)
            leader = order[block_starts[:-1]]
            arranged[number, int(stratum)] = Pieces(
                spell=spell[order].astype(np.int32),
                entry=entry[order].astype(np.int32),
                exit=exit_[order].astype(np.int32),
                age_origin=age_origin[spell[order]],
                amount=np.empty(0) if amount is None else amount[spell[order]],
                block_starts=block_starts,
                chunk_starts=np.searchsorted(block_starts, chunk_edges),
                block_segment=segments[leader],
                block_codes={name: experience.factors[name].codes[spell[leader]] for name in terms.spec.factors},
            )
    return arranged


def _place_among(middays: Floats, years: Floats) -> Ints:
    """Most fall outside the window, and need no search."""
    places, inside = np.where(years > middays[-1], len(middays), 0), (years > middays[0]) & (years <= middays[-1])
    places[inside] = np.searchsorted(middays, years[inside])
    return places


def _cells(experience: Experience, terms: Terms) -> Ints:
    """A number for each combination of factor levels that occurs."""
    cell = np.zeros(len(experience.entry), dtype=np.int64)
    for name in terms.spec.factors:
        factor = experience.factors[name]
        cell = pd.factorize(cell * len(factor.levels) + factor.codes)[0]
    return cell
