"""Keep Dagster's partitions to the extracts that are in use."""

from collections.abc import Collection, Iterable
from contextlib import suppress

import dagster as dg
from sqlalchemy.exc import IntegrityError

from portmort_pipeline.assets.as_asset import EXTRACTS
from portmort_pipeline.automation.runs import PARTITION_TAG
from portmort_pipeline.errors import SettingsError
from portmort_pipeline.store.archive import is_in_use
from portmort_pipeline.store.home import Home
from portmort_pipeline.store.keys import ExtractKey, keys_in
from portmort_pipeline.store.looks import names_in

_NAME = str(EXTRACTS.name)
_PARTITIONS_AT_ONCE = 5000  # SQLite limits the values in a statement


def add_partitions(instance: dg.DagsterInstance, keys: Iterable[ExtractKey]) -> None:
    if names := [*map(str, keys)][:_PARTITIONS_AT_ONCE]:
        with suppress(IntegrityError):  # another process has just added one, and any others are left to the sensor
            instance.add_dynamic_partitions(_NAME, names)


def add_archived(instance: dg.DagsterInstance, home: Home, archived: dict[str, list[str]]) -> set[str]:
    """Add those of the archive, which would take the daemon a minute for thousands. Return all that there were."""
    known = {*instance.get_dynamic_partitions(_NAME)}
    lacking = [name for name, days in archived.items() if any(f"{name}/{day}" not in known for day in days)]
    keys = [key for name in lacking for key in keys_in(home.archive, name) if str(key) not in known]
    add_partitions(instance, [key for key in keys if is_in_use(home, key)])
    return known


def drop_unused(instance: dg.DagsterInstance, home: Home, partitions: Collection[str]) -> None:
    """Drop those of files that were withdrawn, or that proved not to be extracts."""
    portfolios = {partition.rpartition("/")[0] for partition in partitions}
    published = {f"{name}/{day}" for name in portfolios for day in names_in(home.results / name)}
    for partition in {*partitions} - published:
        with suppress(SettingsError):  # one that was typed into the UI
            if not is_in_use(home, ExtractKey.parse(partition)):
                latest = instance.get_runs(dg.RunsFilter(tags={PARTITION_TAG: partition}), limit=1)
                if latest and latest[0].is_finished:
                    instance.delete_dynamic_partition(_NAME, partition)
