"""Delete old runs from Dagster's record, but for those that its UI or the sensor still goes by."""

import logging
import sqlite3
import time
from contextlib import suppress
from datetime import UTC, datetime

import dagster as dg
import msgspec
from sqlalchemy.exc import SQLAlchemyError

from portmort_pipeline.automation.runs import JOB_NAME, PARTITION_TAG, decisive_runs
from portmort_pipeline.errors import StoreError
from portmort_pipeline.resources.instance import instance_folder
from portmort_pipeline.store.home import Home, Memory

_DAY = 24 * 3600
_SECONDS_KEPT = 7 * _DAY
_JOBS = (JOB_NAME, "__ASSET_JOB")  # the second is for assets materialized from the UI
_LINEAGE = {dg.DagsterEventType.ASSET_MATERIALIZATION, dg.DagsterEventType.ASSET_CHECK_EVALUATION}

log = logging.getLogger("portmort")


class _Progress(msgspec.Struct):
    started: float = 0  # when the latest pass began
    newest: float = 0  # the time of the latest run then. Those a week older have been dealt with
    waiting: list[str] = []  # the extracts that it has yet to look at


def prune_runs(instance: dg.DagsterInstance, home: Home, seconds: float = 3) -> None:
    """Pass once a day through the extracts with recent runs. Stop after about `seconds`, and go on at the next call."""
    memory, now = Memory(home, "runs to prune", _Progress), time.time()
    progress, deadline = memory.value, time.monotonic() + seconds
    if not progress.waiting and 0 <= now - progress.started < _DAY:
        return
    try:
        if not progress.waiting:
            since = datetime.fromtimestamp(max(progress.newest - _SECONDS_KEPT, _DAY), UTC)
            records = instance.get_run_records(dg.RunsFilter(updated_after=since))
            progress.started = now
            progress.newest = max((each.update_timestamp.timestamp() for each in records), default=progress.newest)
            progress.waiting = sorted({each.dagster_run.tags.get(PARTITION_TAG, "") for each in records} - {""})
        while progress.waiting:
            _prune_partition(instance, home, progress.waiting.pop(0), now - _SECONDS_KEPT)
            if time.monotonic() >= deadline:
                break
    except (SQLAlchemyError, sqlite3.Error, OSError) as error:  # tidying up must not stop the work
        log.warning("Old runs could not be deleted from Dagster's record (%s).", type(error).__name__)
    with suppress(StoreError):
        memory.save()


def _prune_partition(instance: dg.DagsterInstance, home: Home, partition: str, cutoff: float) -> None:
    records = instance.get_run_records(dg.RunsFilter(tags={PARTITION_TAG: partition}))  # the latest come first
    runs = [record.dagster_run for record in records]
    old = [record.dagster_run for record in records[1:] if record.update_timestamp.timestamp() < cutoff]
    kept = {run.run_id for run in decisive_runs(runs)} | _holding_lineage(instance, runs) if old else set()
    for run in [run for run in old if run.is_finished and run.job_name in _JOBS and run.run_id not in kept]:
        instance.delete_run(run.run_id)
        for path in instance_folder(home).glob(f"history/runs/{run.run_id}.db*"):  # Dagster only empties them
            with suppress(PermissionError):  # Windows, while the UI has one open
                path.unlink()


def _holding_lineage(instance: dg.DagsterInstance, runs: list[dg.DagsterRun]) -> set[str]:
    """Return the runs that gave an asset its latest materialization, or a check its latest result."""
    latest = {}
    for run in reversed(runs):
        for record in instance.get_records_for_run(run.run_id, of_type=_LINEAGE).records:
            event = record.event_log_entry.get_dagster_event()
            latest[event.step_key, getattr(event.event_specific_data, "check_name", None)] = run.run_id
    return set(latest.values())
