"""Judge evidence with a Great Expectations suite."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from portmort_pipeline.checks.evidence import ERROR, WARNING, Evidence

_MOST_FINDINGS_TOLD = 8


def judge(evidence: Sequence[Evidence]) -> pd.DataFrame:
    """A row for each check. One that could not be tested is not failed, so `passed` must be read with `tested`."""
    failures = _failing_scores(evidence)
    rows = []
    for check in dict.fromkeys(item.check for item in evidence):
        own = [(item, failing) for item, failing in zip(evidence, failures, strict=True) if item.check == check]
        failed = [(item, failing) for item, failing in own if failing]
        blocks = any(item.severity == ERROR for item, _ in failed or own)
        message = [_tell(item, failing) for item, failing in failed] or [item.all_clear for item, _ in own]
        tested = any(item.tested for item, _ in own)
        rows.append((check.name, not failed, ERROR if blocks else WARNING, " ".join(dict.fromkeys(message)), tested))
    return pd.DataFrame(rows, columns=["check", "passed", "severity", "message", "tested"])


def _tell(item: Evidence, failing: list[int]) -> str:
    worst_first = sorted(failing, key=lambda index: -item.scores[index])
    told = [item.findings[index] for index in worst_first[:_MOST_FINDINGS_TOLD]]
    if len(failing) > len(told):
        told.append(f"and {len(failing) - len(told)} more")
    return f"{'; '.join(told)}. {item.remedy}"


def _failing_scores(evidence: Sequence[Evidence]) -> list[list[int]]:
    """One suite over one frame, since each call to Great Expectations has a fixed cost."""
    import great_expectations as gx  # takes seconds to import
    from great_expectations.data_context.types.base import (
        DataContextConfig,
        InMemoryStoreBackendDefaults,
        ProgressBarsConfig,
    )

    columns = [f"{item.check.name}_{number}" for number, item in enumerate(evidence)]
    frame = pd.DataFrame(
        {name: pd.Series(item.scores or [0], dtype=float) for name, item in zip(columns, evidence, strict=True)}
    )
    config = DataContextConfig(
        store_backend_defaults=InMemoryStoreBackendDefaults(),
        progress_bars=ProgressBarsConfig(globally=False),
        analytics_enabled=False,
    )
    context = gx.get_context(project_config=config, mode="ephemeral")
    asset = context.data_sources.add_pandas("evidence").add_dataframe_asset("scores")
    batch = asset.add_batch_definition_whole_dataframe("all").get_batch({"dataframe": frame})
    suite = gx.ExpectationSuite(
        name="portmort",
        expectations=[
            gx.expectations.ExpectColumnValuesToBeBetween(column=name, max_value=item.limit)
            for name, item in zip(columns, evidence, strict=True)
        ],
    )
    outcomes: Any = batch.validate(suite, result_format="COMPLETE").results
    by_column = {outcome.expectation_config.kwargs["column"]: outcome for outcome in outcomes}  # they come unordered
    for name, outcome in by_column.items():
        if not outcome.success and not outcome.result.get("unexpected_index_list"):
            # An internal error also comes back as a failure, and must not be taken for a fault in the data.
            raise RuntimeError(f"Great Expectations could not judge {name}: {outcome.exception_info}")
    return [list(by_column[name].result.get("unexpected_index_list") or []) for name in columns]
