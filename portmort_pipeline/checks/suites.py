"""Give checks to Great Expectations, with no project folder and no network, and read their verdicts back."""

import logging
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import pandas as pd
from pydantic import BaseModel

from portmort_pipeline.checks.check import TableCheck, Verdict
from portmort_pipeline.findings import Figure


def validate_table(table: pd.DataFrame, expectations: Sequence[Any]) -> list[Any]:
    """Return the result of each expectation, in the order given."""
    import great_expectations as gx  # takes seconds to import
    from great_expectations.data_context.types.base import (
        DataContextConfig,
        InMemoryStoreBackendDefaults,
        ProgressBarsConfig,
    )

    # Results come back out of order, so each expectation carries its place.
    numbered = [each.copy(update={"id": None, "meta": {"place": place}}) for place, each in enumerate(expectations)]
    with _unlogged():
        # A context for each table, as one that is kept holds on to the table and to its metrics.
        config = DataContextConfig(
            store_backend_defaults=InMemoryStoreBackendDefaults(),
            progress_bars=ProgressBarsConfig(globally=False),
            analytics_enabled=False,
        )
        source = gx.get_context(project_config=config, mode="ephemeral").data_sources.add_pandas("portmort")
        whole_table = source.add_dataframe_asset("table").add_batch_definition_whole_dataframe("all")
        batch = whole_table.get_batch({"dataframe": table})
        results: Any = batch.validate(gx.ExpectationSuite(name="portmort", expectations=numbered)).results
    return sorted(results, key=lambda result: result.expectation_config.meta["place"])


@contextmanager
def _unlogged() -> Iterator[None]:
    """Silence Great Expectations, whose log holds the values behind its errors."""
    log = logging.getLogger("great_expectations")
    level = log.level
    log.setLevel(logging.CRITICAL + 1)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        log.setLevel(level)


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
