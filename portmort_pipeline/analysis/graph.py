"""A step is a function whose parameters name what it needs: other steps, settings, or what the run is given."""

import inspect
from collections.abc import Callable, Iterable
from dataclasses import dataclass, is_dataclass
from functools import cache, cached_property
from typing import Annotated, Any, TypeVar, get_args, get_origin, get_type_hints

import pandas as pd

from portmort_pipeline.checks.catalogue import CHECKS
from portmort_pipeline.checks.check import Check, SuiteCheck, TableCheck
from portmort_pipeline.findings import Figure

GROUPS = ("extracts", "models", "monitoring", "basis")
STEPS: dict[str, "Step"] = {}
Function = TypeVar("Function", bound=Callable[..., Any])


@dataclass(frozen=True)
class Step:
    function: Callable[..., Any]
    group: str | None
    gives: frozenset[Figure]
    shows: Callable[[Any], dict[str, Any]]
    is_shared: bool

    @property
    def name(self) -> str:
        return self.function.__name__

    @cached_property
    def result_type(self) -> Any:
        return get_type_hints(self.function)["return"]

    @property
    def tables(self) -> dict[str, str]:
        return table_fields(self.result_type) if self.group else {}

    @property
    def checks(self) -> list[Check]:
        return [check for check in CHECKS.values() if check.asset == self.name]

    @cached_property
    def parents(self) -> list[str]:
        """The assets that it or its checks read, directly or through steps that are not stored."""
        needed = [*parameters(self.function), *(name for check in self.checks for name in _needs(check))]
        steps = [STEPS[name] for name in needed if name in STEPS and name != self.name]
        found = [name for each in steps for name in ([each.name] if each.group else each.parents)]
        return list(dict.fromkeys(found))


def step(
    group: str | None = None,
    *,
    gives: Iterable[Figure] = (),
    shows: Callable[[Any], dict[str, Any]] = lambda result: {},
    shared: bool = False,
) -> Callable[[Function], Function]:
    """Add a function to the graph. It raises NotApplicable if the data cannot support it.

    The steps that need it then do not apply either, unless they take it as `X | None` or `X | NotApplicable`.
    A parameter called `settings` gets the fields of its own class, and no others.

    group: makes it an asset, whose `Result` is stored. Any other step is worked out wherever it is needed.
    gives: the figures that are withheld if it does not apply.
    shows: a few numbers from its result, for Dagster's UI.
    shared: it is slow and not stored, so the assets of one process work it out once between them.
    """

    def add(function: Function) -> Function:
        STEPS[function.__name__] = Step(function, group, frozenset(gives), shows, shared)
        return function

    return add


@cache
def parameters(function: Callable[..., Any]) -> dict[str, Any]:
    """Return the type of each parameter, by name."""
    return {name: each.annotation for name, each in inspect.signature(function).parameters.items()}


@cache
def table_fields(result_type: type) -> dict[str, str]:
    """Return the field that holds each table of a result, by the table's name."""
    found = {}
    for name, kind in get_type_hints(result_type, include_extras=True).items() if is_dataclass(result_type) else ():
        kind, table = get_args(kind) if get_origin(kind) is Annotated else (kind, name)
        if kind is pd.DataFrame:
            found[table] = name
    return found


def _needs(check: Check) -> list[str]:
    if isinstance(check, TableCheck):
        return [*(each.name for each in check.parameters), *parameters(check.given)]
    return [*parameters(check.decide)] if isinstance(check, SuiteCheck) else []
