"""Give checks to Great Expectations, and read their verdicts back."""

from collections.abc import Sequence
from typing import Any

import pandas as pd
from pydantic import BaseModel

from portmort_pipeline.checks.batches import validate_table
from portmort_pipeline.checks.check import TableCheck, Verdict
from portmort_pipeline.findings import Figure


def through_great_expectations(
    table: pd.DataFrame, checks: Sequence[tuple[TableCheck, dict[str, Any]]]
) -> list[Verdict]:
    """Run the checks of one table, each with its arguments, as one suite."""
    from portmort_pipeline.checks.expectation_classes import EXPECTATIONS  # slow, and most steps have no check

    suite = [
        EXPECTATIONS[check.name](**{name: _plain(each) for name, each in arguments.items()})
        for check, arguments in checks
    ]
    if all(check.columns for check, _ in checks):
        table = table.filter(sorted({name for check, _ in checks for name in check.columns or ()}))
    return [_verdict(check, result) for (check, _), result in zip(checks, validate_table(table, suite), strict=True)]


def _plain(argument: object) -> object:
    return argument.model_dump(mode="json") if isinstance(argument, BaseModel) else argument


def _verdict(check: TableCheck, result: Any) -> Verdict:
    """An error inside Great Expectations also comes back as a failure, but has no details."""
    if not (details := (result.result or {}).get("details")):
        return check.broken("an error in Great Expectations")
    details = details | {"doubt": {Figure(name): share for name, share in details["doubt"].items()}}
    del details["message"]
    return Verdict(passed=bool(result.success), observed=result.result["observed_value"], **details)
