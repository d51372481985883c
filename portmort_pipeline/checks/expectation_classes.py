"""A class in Great Expectations for each check. Importing this takes seconds, as that library does."""

from dataclasses import asdict
from typing import Any, ClassVar

import pandas as pd
from great_expectations.core.metric_domain_types import MetricDomainTypes
from great_expectations.execution_engine import PandasExecutionEngine
from great_expectations.expectations.expectation import BatchExpectation
from great_expectations.expectations.metrics.metric_provider import metric_value
from great_expectations.expectations.metrics.table_metric_provider import TableMetricProvider

from portmort_pipeline.checks.catalogue import CHECKS
from portmort_pipeline.checks.check import TableCheck
from portmort_pipeline.tables import TABLES

_WHOLE_TABLE = "table.portmort_frame"


class _WholeTable(TableMetricProvider):
    metric_name = _WHOLE_TABLE

    @metric_value(engine=PandasExecutionEngine)
    def _pandas(cls, execution_engine: Any, metric_domain_kwargs: dict[str, Any], **_: Any) -> Any:
        return execution_engine.get_compute_domain(metric_domain_kwargs, domain_type=MetricDomainTypes.TABLE)[0]


def expectation_class(check: TableCheck) -> Any:
    """Make the check's class. Great Expectations registers a class as it is made, under its name in snake case."""
    names = tuple(parameter.name for parameter in check.parameters)

    def validate(self: Any, metrics: dict[str, Any], **_: Any) -> dict[str, Any]:
        table = _with_dates_parsed(metrics[_WHOLE_TABLE], check.table)
        verdict = check.judge(table, **{name: getattr(self, name) for name in names})
        details = asdict(verdict) | {"message": verdict.message}
        passed, observed = details.pop("passed"), details.pop("observed")
        return {"success": passed, "result": {"observed_value": observed, "details": details}}

    constants = {"metric_dependencies": (_WHOLE_TABLE,), "success_keys": names}
    types = {parameter.name: parameter.annotation for parameter in check.parameters}
    return type(
        check.expectation,
        (BatchExpectation,),
        {
            "__module__": "portmort_pipeline.expectations",
            "__doc__": f"{check.description} It examines the `{check.table}` table, and observes {check.observes}.",
            "__annotations__": types | dict.fromkeys(constants, ClassVar[tuple[str, ...]]),
            "_validate": validate,
            **{parameter.name: parameter.default for parameter in check.parameters},
            **constants,
        },
    )


def _with_dates_parsed(table: pd.DataFrame, name: str) -> pd.DataFrame:
    """Read from Parquet or CSV, dates come as objects or text."""
    dates = [column for column, kind in TABLES[name].columns.items() if kind == "date" and column in table]
    return table.assign(
        **{column: pd.to_datetime(table[column]) for column in dates if table[column].dtype.kind != "M"}
    )


EXPECTATIONS = {name: expectation_class(each) for name, each in CHECKS.items() if isinstance(each, TableCheck)}
