"""Dagster's IO manager, which passes each asset's output to the assets that take it as an argument."""

import gc
from collections.abc import Hashable
from typing import Any

import dagster as dg
from pydantic import PrivateAttr

from portmort_pipeline.resources.failures import explained
from portmort_pipeline.store.home import Home
from portmort_pipeline.store.keys import ExtractKey
from portmort_pipeline.store.outputs import Output, Stored


class WorkFolderIOManager(dg.ConfigurableIOManager):
    """Keeps outputs in the home's `work/` folder, where any worker can read them."""

    home: str
    _cache: dict[Hashable, Any] = PrivateAttr(default_factory=dict)

    def handle_output(self, context: dg.OutputContext, obj: Output) -> None:
        stored = self._stored(context)
        with explained(stored.home, stored.key, stored.asset):
            stored.save(obj)

    def load_input(self, context: dg.InputContext) -> Stored:
        """Nothing is read until the asset asks for it."""
        return self._stored(context)

    def teardown_after_execution(self, context: dg.InitResourceContext) -> None:
        if self._cache:
            self._cache.clear()
            gc.collect()  # a fitter and its diagnostics refer to one another, and hold large arrays

    def _stored(self, context: dg.InputContext | dg.OutputContext) -> Stored:
        key = ExtractKey.parse(context.asset_partition_key)
        return Stored(Home.locate(self.home), key, context.asset_key.to_user_string(), cache=self._cache)
