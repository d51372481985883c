"""What a section of the report is."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from enum import StrEnum

from portmort_pipeline.findings import (
    Figure,
)
from portmort_pipeline.report.blocks import Block
from portmort_pipeline.report.results import Results


class Part(StrEnum):
    """In the report's order."""

    FINDINGS = "Findings"
    DATA = "The data"
    DIAGNOSTICS = "Diagnostics"


@dataclass(frozen=True)
class Section:
    title: str
    figures: tuple[Figure, ...]  # whose cautions go at its head
    blocks: Callable[[Results], Iterator[Block]]
    part: Part


def section(
    title: str, *figures: Figure, part: Part = Part.DIAGNOSTICS
) -> Callable[[Callable[[Results], Iterator[Block]]], Section]:
    """Make a section of a function that yields its blocks, or raises NotApplicable with the reason in one line."""
    return lambda blocks: Section(title, figures, blocks, part)
