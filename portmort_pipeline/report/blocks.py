"""What the pages are made of. A chart is described once, and drawn both for the report and as a picture."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any, Literal

import numpy as np
import pandas as pd

from portmort_pipeline.findings import Figure
from portmort_pipeline.report.results import Results

BLUE, ORANGE, GREEN, PURPLE, RED, GREY = "#1f5fa8", "#d9730d", "#1b8a5a", "#7b52ab", "#c0392b", "#7a8591"
PALETTE = (BLUE, ORANGE, GREEN, PURPLE, RED, "#1a9cb0", "#8a6d1f", GREY)
TEXT, COUNT, DATE, PERCENT = "", ",.0f", "%Y-%m-%d", ".1%"
FIGURE = "s"  # already written out, and set to the right like any number

_MOST_POINTS, _LATEST_POINTS = 1800, 400


def interval_columns(form: str, prefix: str = "") -> dict[str, tuple[str, str]]:
    return {f"{prefix}low": ("95% from", form), f"{prefix}high": ("95% to", form)}


@dataclass(frozen=True)
class Series:
    name: str
    x: Any
    y: Any
    kind: Literal["line", "dashed", "points", "bars"] = "line"
    colour: str | None = None
    band: tuple[Any, Any] | None = None

    def thinned(self) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
        """Return x, y and the band. A long smooth line keeps its latest points and a sample of the rest."""
        x, y = np.asarray(self.x), np.asarray(self.y, dtype=float)
        rows = np.arange(len(x))
        if self.kind in ("line", "dashed") and len(x) > _MOST_POINTS + _LATEST_POINTS:
            rows = np.r_[rows[: -_LATEST_POINTS : len(x) // _MOST_POINTS + 1], rows[-_LATEST_POINTS:]]
        return x[rows], y[rows], None if self.band is None else np.array(self.band, dtype=float)[:, rows]


@dataclass(frozen=True)
class Chart:
    title: str
    y_label: str
    series: Sequence[Series]
    x_label: str = ""
    y_format: str = ",.4~g"  # as d3 writes it; one ending in % shows percentages
    log_y: bool = False
    log_x: bool = False  # in a picture only
    levels: Sequence[float] = ()  # dotted lines across
    y_range: tuple[float, float] | None = None
    reversed_x: bool = False
    x_step: int | None = None  # between ticks, which are then whole numbers
    wide: bool = False

    def drawn(self) -> list[tuple[Series, str]]:
        """Return the series that have something to show, each with its colour."""
        shown = [each for each in self.series if np.isfinite(np.asarray(each.y, dtype=float)).any()]
        return [(each, each.colour or PALETTE[number % len(PALETTE)]) for number, each in enumerate(shown)]


@dataclass(frozen=True)
class Heatmap:
    title: str
    square: pd.DataFrame  # of correlations


@dataclass(frozen=True)
class Listing:
    """`columns` maps each column shown to its heading and its format."""

    title: str
    table: pd.DataFrame
    columns: Mapping[str, tuple[str, str]]
    marked: Sequence[bool] = field(default_factory=tuple)
    folded: bool = False

    def cells(self) -> list[list[str]]:
        columns = [
            [_cell(value, form) for value in self.table[name].tolist()] for name, (_, form) in self.columns.items()
        ]
        return [list(row) for row in zip(*columns, strict=True)]


def _cell(value: Any, form: str) -> str:
    return "" if pd.isna(value) or value in (np.inf, -np.inf) else format(value, form)


@dataclass(frozen=True)
class Callout:
    """Why the figures that follow are to be treated with care, or are missing."""

    title: str
    reasons: Sequence[str]


@dataclass(frozen=True)
class Folded:
    """What an actuary would only look up. It is hidden until its title is clicked."""

    title: str
    blocks: Sequence["Block"]


Block = str | Callout | Chart | Heatmap | Listing | Folded


def with_content(blocks: Iterable[Block]) -> list[Block]:
    """Return the blocks without the charts, tables and folds that have nothing in them."""
    kept: list[Block] = []
    for block in blocks:
        match block:
            case Chart():
                kept += [block] if block.drawn() else []
            case Listing():
                kept += [block] if len(block.table) else []
            case Folded():
                kept += [Folded(block.title, inner)] if (inner := with_content(block.blocks)) else []
            case _:
                kept.append(block)
    return kept


def banded(name: str, table: pd.DataFrame, x: str, y: str, prefix: str = "", **style: Any) -> Series:
    return Series(name, table[x], table[y], band=(table[f"{prefix}low"], table[f"{prefix}high"]), **style)


def usual_range(values: Any) -> tuple[float, float] | None:
    """Return a range with room for the estimates, though a band may run far beyond them where data are few."""
    values = np.asarray(values, dtype=float)
    if not (values := values[np.isfinite(values)]).any():
        return None
    return 0, float(min(values.max(), 4 * np.quantile(values[values != 0], 0.9))) * 1.3


class Part(StrEnum):
    """The parts of the report, in the report's order."""

    FINDINGS = "Findings"
    DATA = "The data"
    DIAGNOSTICS = "Diagnostics"


@dataclass(frozen=True)
class Section:
    title: str
    figures: tuple[Figure, ...]  # whose cautions go at its head
    blocks: Callable[[Results], Iterator[Block]]
    part: Part

    @property
    def anchor(self) -> str:
        return self.title.lower().replace(" ", "-")


def section(
    title: str, *figures: Figure, part: Part = Part.DIAGNOSTICS
) -> Callable[[Callable[[Results], Iterator[Block]]], Section]:
    """Make a section of a function that yields its blocks, or raises NotApplicable with the reason in one line."""
    return lambda blocks: Section(title, figures, blocks, part)
