"""The user's own suite, on the valid policies. It is reported by counts and line numbers, and never by values."""

import json
import re
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd
from pydantic import PrivateAttr

from portmort_pipeline.checks.check import SuiteCheck, Verdict
from portmort_pipeline.checks.suites import validate_table
from portmort_pipeline.errors import SettingsError
from portmort_pipeline.extracts.validation import Validated
from portmort_pipeline.findings import (
    Level,
)
from portmort_pipeline.options import NamedFile

_LINES_SHOWN = 10


class SuiteFile(NamedFile):
    """The suite that a setting names."""

    _expectations: list[dict[str, Any]] = PrivateAttr()
    _parameters: Any = PrivateAttr()

    def read(self, content: bytes) -> None:
        try:
            suite = json.loads(content)
        except ValueError:
            suite = None
        entries = suite.get("expectations") if isinstance(suite, dict) else None
        if not (isinstance(entries, list) and entries and all(map(_is_an_expectation, entries))):
            raise SettingsError(
                "it is not a suite of Great Expectations 1. It must be JSON with a list of 'expectations', each "
                "with a 'type' and its 'kwargs', as suite.to_json_dict() gives"
            )
        self._expectations, self._parameters = entries, suite.get("suite_parameters")

    @property
    def expectations(self) -> list[dict[str, Any]]:
        return self._expectations

    @property
    def parameters(self) -> Any:
        return self._parameters


def _is_an_expectation(entry: object) -> bool:
    return isinstance(entry, dict) and isinstance(entry.get("type"), str) and isinstance(entry.get("kwargs", {}), dict)


def judge_own_suite(
    policies: pd.DataFrame, expectations: Sequence[Mapping[str, Any]], parameters: Any = None
) -> Verdict:
    """`expectations` are the entries of the suite's JSON, and `parameters` its "suite_parameters"."""
    if policies.empty:
        return Verdict.untested("there are no valid policies")
    table = policies.set_axis(policies["row"].to_numpy())
    built = [_build(entry, parameters) for entry in expectations]
    results = iter(validate_table(table, [each for each in built if each is not None]))
    failures = []
    for number, (entry, expectation) in enumerate(zip(expectations, built, strict=True), start=1):
        if expectation is None:
            outcome = "could not be run, as Great Expectations does not know its type or does not accept its arguments"
            outcome += ". Give each $PARAMETER a value under suite_parameters" * ("$PARAMETER" in str(entry))
        elif (result := next(results)).success:
            continue
        elif absent := [column for column in _columns(entry) if column not in table]:
            outcome = f"needs the column {absent[0]}, and the policies have only {', '.join(table.columns)}"
        else:
            outcome = _outcome(result.result or {}, _raised(result.exception_info))
        on = f" on {' and '.join(_columns(entry))}" if _columns(entry) else ""
        failures.append(f"number {number}, {entry['type']}{on}, {outcome}")
    if not failures:
        return Verdict(
            True, f"The {len(policies):,} valid policies meet all {len(built)} of your expectations.", observed=0
        )
    message = f"{len(failures)} of your {len(built)} expectations failed: {'; '.join(failures)}."
    return Verdict(False, message, observed=len(failures), remedy="Correct the file, or the suite.")


def _decide(validated_policies: Validated, expectations: SuiteFile | None) -> Verdict | None:
    if expectations is None:
        return None
    in_file = validated_policies.policies.dropna(subset="row")
    return judge_own_suite(in_file, expectations.expectations, expectations.parameters)


OWN_EXPECTATIONS = SuiteCheck(
    name="own_expectations",
    description="The valid policies meet the suite that the `expectations` setting names.",
    asset="validated_policies",
    fails_when="An expectation of your own suite is not met, or cannot be run.",
    observes="the number of expectations that were not met",
    meaning="The records fail some of the actuary's own tests.",
    level=Level.WARNING,
    decide=_decide,
)


def _build(entry: Mapping[str, Any], parameters: Any) -> Any:
    from great_expectations.expectations.expectation_configuration import ExpectationConfiguration

    arguments = entry.get("kwargs", {}) | {"catch_exceptions": True}
    arguments = {name: value for name, value in arguments.items() if name not in ("batch_id", "result_format")}
    try:
        configuration = ExpectationConfiguration(entry["type"], arguments)
        configuration.process_suite_parameters(parameters or {})
        arguments = dict(configuration.kwargs)
        for bound in ("min_value", "max_value"):
            # Great Expectations would read a plain date as one that it cannot compare with the policies' dates.
            if re.fullmatch(r"\d{4}-\d\d-\d\d", str(arguments.get(bound))):
                arguments[bound] += "T00:00:00"
        return ExpectationConfiguration(entry["type"], arguments).to_domain_obj()
    except Exception:  # it has many kinds of error, and their messages quote the arguments
        return None


def _columns(entry: Mapping[str, Any]) -> list[str]:
    arguments = entry.get("kwargs", {})
    named = [arguments.get(name) for name in ("column", "column_A", "column_B")]
    listed = arguments.get("column_list")
    return [str(name) for name in (*named, *(listed if isinstance(listed, list) else ())) if name]


def _raised(exception_info: Mapping[str, Any] | None) -> bool:
    """It is given either for the expectation as a whole, or for each metric that failed."""
    return bool(exception_info and exception_info.get("raised_exception", True))


def _outcome(result: Mapping[str, Any], raised: bool) -> str:
    if raised:
        return "could not be run: check that its arguments suit the column's type"
    if not (count := result.get("unexpected_count")):
        return "was not met"
    lines = [f"{line}" for line in result.get("partial_unexpected_index_list") or []][:_LINES_SHOWN]
    where = f" (line {', '.join(lines)}{', ...' * (count > len(lines))})" if lines else ""
    return f"was not met by {count:,} {'policy' if count == 1 else 'policies'}{where}"
