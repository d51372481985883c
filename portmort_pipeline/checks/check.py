"""What a check is, the evidence that it finds, and the verdict on that evidence."""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from portmort_pipeline.errors import NotApplicable
from portmort_pipeline.findings import (
    EVERY_FIGURE,
    Doubt,
    Finding,
    Level,
    Owner,
    doubt_on,
)
from portmort_pipeline.tables import TABLES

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
    doubt: Doubt = field(default_factory=dict)  # in the figures, if it fails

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
    found: str
    severity: str = WARNING
    tested: bool = True
    observed: float | None = None
    broken: bool = False
    remedy: str = ""
    doubt: Doubt = field(default_factory=dict)

    @property
    def message(self) -> str:
        return f"{self.found} {self.remedy}".rstrip()

    @classmethod
    def untested(cls, reason: str) -> "Verdict":
        return cls(True, f"Not tested: {reason[:1].lower()}{reason[1:].removesuffix('.')}.", tested=False)


@dataclass(frozen=True, kw_only=True)
class Check:
    name: str
    description: str
    asset: str  # the step that it follows, and that Dagster shows it on
    fails_when: str = ""  # for the manual
    observes: str  # what its observed value is
    meaning: str  # of a failure, in words that a trustee would understand
    owner: Owner = Owner.ADMINISTRATOR  # of the remedy
    level: Level = Level.NOTE  # of a failure, at the least
    blocks: str = ""  # the meaning of a failure that stops the run, if one can
    is_of_the_data: bool = True  # and not of mortality, reporting or the models

    def broken(self, cause: str) -> Verdict:
        found = f"The check could not be completed ({cause}), so the data are unchecked in this respect."
        return Verdict(False, found, ERROR if self.blocks else WARNING, broken=True)

    def finding(self, verdict: Verdict) -> Finding:
        """Return the finding of a failure."""
        meaning = self.blocks if verdict.severity == ERROR else self.meaning
        meaning = "One of the checks could not be completed." if verdict.broken else meaning
        return Finding(
            self.name,
            "{found}" if verdict.broken or verdict.severity == ERROR else "{meaning} {found}",
            "{meaning}",
            facts={"meaning": meaning, "found": verdict.found, "remedy": verdict.remedy, "observed": verdict.observed},
            advice="{remedy}" * bool(verdict.remedy),
            owner=Owner.ACTUARY if verdict.broken else self.owner,
            doubt=doubt_on(EVERY_FIGURE if self.is_of_the_data else ()) if verdict.broken else verdict.doubt,
            level=Level.BLOCKED if verdict.severity == ERROR else Level.WARNING if verdict.broken else self.level,
        )


@dataclass(frozen=True, kw_only=True)
class SuiteCheck(Check):
    decide: Callable[..., Verdict | None]  # its parameters name steps and settings. None if there is nothing to check


@dataclass(frozen=True, kw_only=True)
class TableCheck(Check):
    expectation: str  # the name of its class in Great Expectations
    examine: Callable[..., Examination]
    columns: list[str] | None = None  # those that it needs, if the table is too large to hand over whole
    given: Callable[..., dict[str, Any]] = lambda: {}

    @property
    def table(self) -> str:
        return next(iter(inspect.signature(self.examine).parameters))

    @property
    def parameters(self) -> list[inspect.Parameter]:
        return list(inspect.signature(self.examine).parameters.values())[1:]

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
            found=" ".join(dict.fromkeys(told)) or self.description,
            severity=ERROR if any(each.severity == ERROR for each in failed or evidence) else WARNING,
            observed=float(observed),
            remedy=" ".join(dict.fromkeys(each.remedy for each in failed)),
            doubt=dict(sorted((pair for each in failed for pair in each.doubt.items()), key=lambda pair: pair[1])),
        )


def check(expectation: str, **about: Any) -> Callable[[Callable[..., Examination]], TableCheck]:
    """Make a check, and its expectation, of a function. The first line of the docstring says what is expected.

    `about` holds the other fields of the check. The function's first argument is named after the table examined, and
    it raises NotApplicable if that cannot support the test. Its others are the expectation's parameters, and need
    types and defaults. They are filled from the step or setting of the same name, or by `given`, a function of steps.
    """

    def make(examine: Callable[..., Examination]) -> TableCheck:
        name, description = examine.__name__, str(examine.__doc__).splitlines()[0]
        return TableCheck(name=name, description=description, expectation=expectation, examine=examine, **about)

    return make


def about(expected: float) -> str:
    return f"about {expected:,.0f} were expected" if expected >= 1.5 else "about 1 or none was expected"


def _tell(evidence: Evidence) -> str:
    told, further = evidence.failures[:_MOST_FINDINGS_TOLD], len(evidence.failures) - _MOST_FINDINGS_TOLD
    return f"{'; '.join([*told, *[f'and {further} more'] * (further > 0)])}."
