"""Give checks to Great Expectations, and read their verdicts back."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import pandas as pd

from portmort_pipeline.checks.batches import validate_table
from portmort_pipeline.checks.check import TableCheck, Verdict
from portmort_pipeline.dates import as_date


def run_checks(
    checks: Sequence[TableCheck], load: Callable[[str, list[str] | None], pd.DataFrame], parameters: Mapping[str, Any]
) -> dict[str, Verdict]:
    """One suite for each table. Each expectation is given those of `parameters` that it takes."""
    verdicts = {}
    for table in dict.fromkeys(check.table for check in checks):
        from portmort_pipeline.checks.expectation_classes import EXPECTATIONS  # slow, and most assets have no check

        own = [check for check in checks if check.table == table]
        suite = [EXPECTATIONS[check.name](**check.arguments(parameters)) for check in own]
        columns = sorted({name for check in own for name in check.columns or ()})
        frame = load(table, columns if all(check.columns for check in own) else None)
        for check, result in zip(own, validate_table(frame, suite), strict=True):
            verdicts[check.name] = _verdict(check, result)
    return verdicts


def _verdict(check: TableCheck, result: Any) -> Verdict:
    """An error inside Great Expectations also comes back as a failure, but has no details."""
    if not (details := (result.result or {}).get("details")):
        return check.broken("an error in Great Expectations")
    details = details | {"latest": details["latest"] and as_date(details["latest"])}
    return Verdict(passed=bool(result.success), observed=result.result["observed_value"], **details)
