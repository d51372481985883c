"""Evaluate the graph for one extract: each step at most once, and only when something needs it."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from types import NoneType
from typing import Any, TypeVar, get_args

import pandas as pd

from portmort_pipeline.analysis import basis_steps, extract_steps, model_steps, monitoring_steps, valuation_steps  # noqa: F401
from portmort_pipeline.analysis.graph import GROUPS, STEPS, Step, parameters
from portmort_pipeline.analysis.settings import PortfolioSettings
from portmort_pipeline.checks.check import SuiteCheck, TableCheck, Verdict
from portmort_pipeline.errors import NotApplicable
from portmort_pipeline.findings import Finding, Level
from portmort_pipeline.statistics.threads import single_threaded_blas

ASSETS = {step.name: step for group in GROUPS for step in STEPS.values() if step.group == group}
Made = TypeVar("Made")
Judge = Callable[[pd.DataFrame, Sequence[tuple[TableCheck, dict[str, Any]]]], list[Verdict]]


def _directly(table: pd.DataFrame, checks: Sequence[tuple[TableCheck, dict[str, Any]]]) -> list[Verdict]:
    return [check.judge(table, **arguments) for check, arguments in checks]


class Analysis:
    """`known` holds what the run is given, and the result of any step that has been made already.

    With `load`, the results of assets are read with it, and are never worked out.
    """

    def __init__(
        self, settings: PortfolioSettings, known: dict[str, Any], load: Callable[[Step], Any] | None = None
    ) -> None:
        self.settings, self.known, self._load = settings, known, load

    def __getitem__(self, step: Callable[..., Made]) -> Made:
        result: Made = self._argument(step.__name__, None)
        return result

    def outcome(self, name: str) -> Any:
        """Return a step's result, or the NotApplicable that stands for it."""
        if name not in self.known:
            step = STEPS[name]
            self.known[name] = self._load(step) if self._load and step.group else self.compute(step)
        return self.known[name]

    def compute(self, step: Step) -> Any:
        try:
            with single_threaded_blas():
                return self._call(step.function)
        except NotApplicable as reason:
            return NotApplicable(*reason.args)  # without its traceback, which holds the step's tables

    def table(self, name: str, among: Iterable[str] = ASSETS) -> pd.DataFrame:
        """Return the table as the last of these assets to make one did. It is empty if none of them applies."""
        for step in [ASSETS[each] for each in reversed([*among]) if name in ASSETS[each].tables]:
            if not isinstance(result := self.outcome(step.name), NotApplicable):
                table: pd.DataFrame = getattr(result, step.tables[name])
                return table
        return pd.DataFrame()

    def verdicts(self, step: Step, judge: Judge = _directly) -> dict[str, Verdict]:
        """Run an asset's checks. Each examines one of its tables, or else one of a parent's."""
        found, suites = dict[str, Verdict | None](), dict[str, list[tuple[TableCheck, dict[str, Any]]]]()
        for check in step.checks:
            try:
                if isinstance(check, SuiteCheck):
                    found[check.name] = self._call(check.decide)
                elif isinstance(check, TableCheck):
                    self._argument(next(each for each in _near(step)[::-1] if check.table in ASSETS[each].tables), None)
                    suites.setdefault(check.table, []).append((check, self._arguments(check)))
            except NotApplicable as reason:
                found[check.name] = Verdict.untested(str(reason))
        with single_threaded_blas():
            for name, suite in suites.items():
                verdicts = judge(self.table(name, _near(step)), suite)
                found |= {check.name: verdict for (check, _), verdict in zip(suite, verdicts, strict=True)}
        return {check.name: verdict for check in step.checks if (verdict := found.get(check.name))}

    def findings(self, step: Step, verdicts: dict[str, Verdict]) -> Iterator[Finding]:
        """Yield an asset's own findings, or why it does not apply; and then those of its checks."""
        if isinstance(result := self.outcome(step.name), NotApplicable):
            yield replace(Finding.of(result), withholds=step.gives, level=Level.ROUTINE)
        else:
            yield from result.findings
        for check in step.checks:
            if (verdict := verdicts.get(check.name)) and verdict.tested and not verdict.passed:
                yield check.finding(verdict)

    def _call(self, function: Callable[..., Made]) -> Made:
        return function(**{name: self._argument(name, kind) for name, kind in parameters(function).items()})

    def _arguments(self, check: TableCheck) -> dict[str, Any]:
        given = self._call(check.given)
        named = [each.name for each in check.parameters if each.name not in given]
        known = {*STEPS, *self.known, *PortfolioSettings.model_fields}
        return given | {name: self._argument(name, None) for name in named if name in known}

    def _argument(self, name: str, kind: Any) -> Any:
        if name == "settings":
            return kind.model_construct(**{each: getattr(self.settings, each) for each in kind.model_fields})
        if name not in STEPS and name not in self.known:
            return getattr(self.settings, name)
        if not isinstance(value := self.outcome(name), NotApplicable) or NotApplicable in get_args(kind):
            return value
        if NoneType in get_args(kind):
            return None
        raise NotApplicable(*value.args)


def _near(step: Step) -> list[str]:
    return [*step.parents, step.name]
