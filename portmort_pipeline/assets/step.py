"""A step of the pipeline: a function whose arguments are the outputs of the steps that it reads."""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import dagster as dg
import pandas as pd

from portmort_pipeline.cautions import Caution, Figure
from portmort_pipeline.checks.catalogue import CHECKS
from portmort_pipeline.checks.check import Check, Verdict
from portmort_pipeline.report.blocks import Chart
from portmort_pipeline.report.results import Results
from portmort_pipeline.store.outputs import Stored

STEPS: dict[str, "Step"] = {}


class Source(dg.Config):
    """A newly received file. With none, the extract is read from the archive."""

    path: str | None = None
    accept: bool = False  # it need not follow from the extract before
    others: list[str] | None = None  # new files of the same date, which may hold the rest of the extract


@dataclass
class Outcome:
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    value: object = None  # for later steps: dataclasses and arrays
    figures: dict[str, float | str] = field(default_factory=dict)  # shown in Dagster
    notes: Sequence[str] = ()
    warnings: Sequence[str] = ()
    cautions: Sequence[Caution] = ()  # shown only beside their figures
    skipped: str | None = None  # why the step does not apply
    check_parameters: dict[str, Any] = field(default_factory=dict)  # for whichever of its checks take them
    verdicts: dict[str, Verdict] = field(default_factory=dict)  # of checks that the step has settled itself


@dataclass(frozen=True)
class Step:
    compute: Callable[..., Outcome]
    group: str
    tables: Sequence[str]
    chart: Callable[[Results], Chart]
    inputs: Sequence[str]
    gives: frozenset[Figure]
    marked_by: Sequence[str]
    made_on_demand: bool

    @property
    def name(self) -> str:
        return self.compute.__name__

    @property
    def takes_source(self) -> bool:
        return "source" in inspect.signature(self.compute).parameters

    @property
    def checks(self) -> list[Check]:
        return [check for check in CHECKS.values() if check.asset == self.name]

    @property
    def upstream(self) -> set[str]:
        parents = {*self.inputs, *self.marked_by}
        return parents.union(*(STEPS[name].upstream for name in parents))


def step(
    group: str,
    tables: Sequence[str],
    chart: Callable[[Results], Chart],
    *,
    also_reads: Sequence[Step] = (),
    gives: frozenset[Figure] = frozenset(),
    marked_by: Sequence[Step] = (),
    made_on_demand: bool = False,
) -> Callable[[Callable[..., Outcome]], Step]:
    """The function takes the ExtractRun, and then an argument named after each step that it reads.

    tables: those that it stores, with the main one first.
    also_reads: further steps, for a function that takes them as **keywords.
    gives: the figures that are withheld if it does not apply, and marked by any warning that names no others.
    marked_by: steps that it does not read, but whose failed checks Dagster should show beside those figures.
    made_on_demand: a run that reads it, but leaves it out of its selection, makes it. This keeps a selection of assets
        working when a release gives one of them a new input.
    """

    def make(compute: Callable[..., Outcome]) -> Step:
        arguments = inspect.signature(compute).parameters.values()
        named = [each.name for each in arguments if each.annotation is Stored and each.kind != each.VAR_KEYWORD]
        inputs, marking = [*named, *(each.name for each in also_reads)], [each.name for each in marked_by]
        made = STEPS[compute.__name__] = Step(compute, group, tables, chart, inputs, gives, marking, made_on_demand)
        return made

    return make
