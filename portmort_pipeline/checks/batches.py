"""Run expectations on a table, with no project folder and no network."""

import logging
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import pandas as pd


def validate_table(table: pd.DataFrame, expectations: Sequence[Any]) -> list[Any]:
    """The result of each expectation, in the order given."""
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
    """Great Expectations logs errors with the values that caused them."""
    log = logging.getLogger("great_expectations")
    level = log.level
    log.setLevel(logging.CRITICAL + 1)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        log.setLevel(level)
