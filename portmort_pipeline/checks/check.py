"""What a check is, the evidence that it finds, and the verdict on that evidence."""

import inspect
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from portmort_pipeline.cautions import Caution, Figure
from portmort_pipeline.errors import NotApplicable
from portmort_pipeline.store.tables import TABLES

ERROR, WARNING = "error", "warning"
_MOST_FINDINGS_TOLD = 8


@dataclass(frozen=True)
class Evidence:
    """A score for each thing examined, such as each year or each model. Every one must be at or below the limit."""

    scores: Sequence[float]
    limit: float
    findings: Sequence[str]  # one for each score, told if that score fails
    remedy: str
    all_clear: str = ""  # told if none fails; by default, the check's description
    severity: str = WARNING
    latest: date | None = None  # of the faults found, if they have dates

    @property
    def failures(self) -> list[str]:
        """The worst first."""
        worst_first = sorted(zip(self.scores, self.findings, strict=True), key=lambda each: -each[0])
        return [finding for score, finding in worst_first if score > self.limit]


Examination = tuple[float, Sequence[Evidence]]  # the observed value, and the evidence


@dataclass(frozen=True)
class Verdict:
    """A check that could not be tested has not failed, so `passed` must be read with `tested`."""

    passed: bool
    message: str
    severity: str = WARNING
    tested: bool = True
    observed: float | None = None
    broken: bool = False
    latest: date | None = None

    @classmethod
    def untested(cls, reason: str) -> "Verdict":
        return cls(True, f"Not tested: {reason}.", tested=False)


@dataclass(frozen=True)
class Check:
    name: str
    description: str
    asset: str  # that Dagster shows it on
    observes: str  # what its observed value is
    bears_on: frozenset[Figure] = frozenset()  # the figures that a failure marks
    mark: str = ""  # the sentence shown beside them
    blocking: bool = False

    def broken(self, cause: str) -> Verdict:
        message = f"The check could not be completed ({cause}), so the data are unchecked in this respect."
        return Verdict(False, message, ERROR if self.blocking else WARNING, broken=True)

    def caution(self, verdict: Verdict, study_start: date | None) -> Caution:
        """For a failure. A fault long before the study bears only on the hazard series."""
        if verdict.broken:
            return Caution(f"The check {self.name} could not be completed.", self.bears_on)
        long_before = study_start and verdict.latest and verdict.latest.year < study_start.year - 1
        return Caution(self.mark, [Figure.HAZARD] if long_before else self.bears_on)


@dataclass(frozen=True, kw_only=True)
class TableCheck(Check):
    expectation: str  # the name of its class in Great Expectations
    examine: Callable[..., Examination]
    columns: list[str] | None = None  # those that it needs, if the table is too large to hand over whole

    @property
    def table(self) -> str:
        return next(iter(inspect.signature(self.examine).parameters))

    @property
    def parameters(self) -> list[inspect.Parameter]:
        return list(inspect.signature(self.examine).parameters.values())[1:]

    def arguments(self, known: Mapping[str, Any]) -> dict[str, Any]:
        """Those of these values that it takes."""
        return {each.name: known[each.name] for each in self.parameters if each.name in known}

    def judge(self, table: pd.DataFrame, **parameters: Any) -> Verdict:
        if blank := [name for name in TABLES[self.table].never_null if name in table and table[name].isna().any()]:
            return self.broken(f"{blank[0]} is blank in some rows")
        try:
            observed, evidence = self.examine(table, **parameters)
            if np.isnan([observed, *(number for each in evidence for number in (each.limit, *each.scores))]).any():
                return self.broken("it gave NaN")
            failed = [each for each in evidence if each.failures]
        except NotApplicable as reason:
            return Verdict.untested(str(reason))
        except Exception as error:  # its message might quote a record, so only its kind is told
            return self.broken(f"{type(error).__name__} on the {self.table} table")
        told = [_tell(each) for each in failed] or [each.all_clear or self.description for each in evidence]
        return Verdict(
            passed=not failed,
            message=" ".join(dict.fromkeys(told)) or self.description,
            severity=ERROR if any(each.severity == ERROR for each in failed or evidence) else WARNING,
            observed=float(observed),
            latest=max((each.latest for each in failed if each.latest), default=None),
        )


def check(
    expectation: str,
    *,
    asset: str,
    observes: str,
    bears_on: Iterable[Figure] = (),
    mark: str = "",
    blocking: bool = False,
    columns: list[str] | None = None,
) -> Callable[[Callable[..., Examination]], TableCheck]:
    """Make a check, and its expectation, of a function. The first line of the docstring says what is expected.

    The first argument is named after the table examined. Any others are the expectation's parameters, and need types
    and defaults. The function raises NotApplicable if the table cannot support the test.
    """

    def make(examine: Callable[..., Examination]) -> TableCheck:
        name, description = examine.__name__, str(examine.__doc__).splitlines()[0]
        return TableCheck(
            name,
            description,
            asset,
            observes,
            frozenset(bears_on),
            mark,
            blocking,
            expectation=expectation,
            examine=examine,
            columns=columns,
        )

    return make


def about(expected: float) -> str:
    return f"about {expected:,.0f} were expected" if expected >= 1.5 else "about 1 or none was expected"


def _tell(evidence: Evidence) -> str:
    told, further = evidence.failures[:_MOST_FINDINGS_TOLD], len(evidence.failures) - _MOST_FINDINGS_TOLD
    return f"{'; '.join([*told, *[f'and {further} more'] * (further > 0)])}. {evidence.remedy}"
