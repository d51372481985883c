"""Divide the experience into cells by age, duration, year, amount or factor."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from portmort_pipeline.dates import Cuts, Floats, Ints, to_days
from portmort_pipeline.models.experience import Experience
from portmort_pipeline.models.terms.curves import transformed

TRANSFORMED_BANDS = 20
_NO_AMOUNT = "no amount"


@dataclass(frozen=True)
class Cells:
    """Each spell starts in its `first` cell, and moves to the next at each of its cuts."""

    labels: Sequence[str]
    first: Ints
    at_exit: Ints
    cuts: Cuts | None = None  # spells × cuts, in days from the experience's first; None if no spell changes cell

    def total(self, by_part: Floats) -> Floats:
        """Add up something known for each spell, or for each part of a spell between its cuts."""
        parts = by_part.reshape(len(self.first), -1)
        total = np.zeros(len(self.labels) + parts.shape[1])
        for step in range(parts.shape[1]):
            total[step : step + len(self.labels)] += np.bincount(self.first, parts[:, step], len(self.labels))
        return total[: len(self.labels)]

    def total_at_exit(self, by_spell: Floats) -> Floats:
        return np.bincount(self.at_exit, by_spell, len(self.labels)).astype(float)


def whole_spells(experience: Experience) -> Cuts:
    """Return cuts that divide nothing."""
    return (np.column_stack([experience.entry, experience.exit]) - experience.first_day).astype(np.int32)


def years_since(origin: Ints, experience: Experience) -> Cells:
    """Return cells by whole years since a day: age last birthday, or curtate duration."""
    distinct, index = np.arange(origin.min(), origin.max() + 1), origin - origin.min()
    month = distinct.astype("datetime64[D]").astype("datetime64[M]")
    # Anniversaries are looked up for each distinct date, as calendar arithmetic for each life is slow.
    elapsed = np.floor((experience.first_day - distinct) / 365.2425).astype(np.int64) - 1
    steps = elapsed[:, None] + np.arange(int(np.ptp(experience.years)) + 5)
    anniversaries = to_days(month[:, None] + 12 * steps) + (distinct - to_days(month))[:, None] - experience.first_day
    own = anniversaries.astype(np.int32)[index]

    entry, exit_ = (days - experience.first_day for days in (experience.entry, experience.exit))
    last_seen = np.where(experience.died, exit_, exit_ - 1)
    opens, closes = ((own <= days[:, None]).sum(axis=1) - 1 for days in (entry, last_seen))
    columns = np.minimum(opens[:, None] + np.arange((closes - opens).max() + 2), own.shape[1] - 1)
    cuts = np.take_along_axis(own, columns, axis=1).clip(entry[:, None], exit_[:, None]).astype(np.int32)
    first, at_exit = elapsed[index] + opens, elapsed[index] + closes
    labels = [str(years) for years in range(first.min(), at_exit.max() + 1)]
    return Cells(labels, first - first.min(), at_exit - first.min(), cuts)


def calendar_years(experience: Experience) -> Cells:
    year = int(experience.years[0])
    cells = years_since(np.full(len(experience.entry), to_days(np.datetime64(f"{year:04}"))), experience)
    return Cells([str(year + int(label)) for label in cells.labels], cells.first, cells.at_exit, cells.cuts)


def factor_cells(experience: Experience) -> dict[str, Cells]:
    """Return the cells of each factor, keyed by the name of the dimension.

    A factor's is marked, since it may be called `age` or `year`.
    """
    return {
        factor_dimension(name): Cells(factor.levels, factor.codes, factor.codes)
        for name, factor in experience.factors.items()
    }


def factor_dimension(name: str) -> str:
    return name if name == "gender" else f"factor:{name}"


def size_bands(amounts: Floats, count: int) -> Cells:
    """Return bands with about as many spells in each (Shocks Figure 6), their edges rounded to three figures."""
    quantiles = np.nanquantile(amounts, np.arange(1, count) / count)
    edges = np.unique([float(f"{edge:.3g}") for edge in quantiles if edge > np.nanmin(amounts)])
    texts = [f"{edge:,.0f}" if edge >= 100 else f"{edge:g}" for edge in (0, *edges)]
    labels = [*(f"{low} to {high}" for low, high in pairwise(texts)), f"{texts[-1]} and over"]
    return _with_unknown(labels, np.searchsorted(edges, amounts, side="right"), amounts)


def short_band_label(label: str) -> str:
    """Return a label of `size_bands`, for an axis: "1,000 to 2,000" is "1,000+"."""
    return label if label == _NO_AMOUNT else f"{label.split()[0]}+"


def transformed_bands(amounts: Floats, transform: float) -> Cells:
    """Return equal bands of τ (Shocks Figures 8 and 9)."""
    band = np.minimum(transformed(np.nan_to_num(amounts), transform) * TRANSFORMED_BANDS, TRANSFORMED_BANDS - 1)
    labels = [f"{k / TRANSFORMED_BANDS:.2f} to {(k + 1) / TRANSFORMED_BANDS:.2f}" for k in range(TRANSFORMED_BANDS)]
    return _with_unknown(labels, band.astype(np.int64), amounts)


def _with_unknown(labels: list[str], band: Ints, amounts: Floats) -> Cells:
    band = np.where(np.isnan(amounts), len(labels), band)
    return Cells([*labels, _NO_AMOUNT], band, band)
