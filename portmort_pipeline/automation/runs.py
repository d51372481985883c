"""Ask Dagster for runs and partitions, and learn from its record what has become of them."""

import socket
import time
from collections.abc import Collection, Iterable, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from itertools import takewhile
from typing import Any

import dagster as dg
import psutil
from sqlalchemy.exc import IntegrityError

from portmort_pipeline.assets.as_asset import EXTRACTS
from portmort_pipeline.errors import SettingsError
from portmort_pipeline.resources import alerts
from portmort_pipeline.resources.failures import BAD_INPUT_TAG
from portmort_pipeline.resources.instance import PORTFOLIO_TAG
from portmort_pipeline.store.archive import is_in_use
from portmort_pipeline.store.home import Home, Memory
from portmort_pipeline.store.inbox import Arrival
from portmort_pipeline.store.keys import ExtractKey, keys_in
from portmort_pipeline.store.stamps import names_in

JOB_NAME = "process_extract"
INPUTS_TAG, HOST_TAG, PARTITION_TAG = "portmort/inputs", "portmort/host", "dagster/partition"
_RUN_KEY_TAG = "dagster/run_key"
MOST_ATTEMPTS = 3
_UNDER_WAY = [dg.DagsterRunStatus[name] for name in ("QUEUED", "NOT_STARTED", "STARTING", "STARTED", "CANCELING")]
_LONGEST_SILENCE_SECONDS = 4 * 3600
_LONGEST_START_SECONDS = 600
_CLOCK_SLACK_SECONDS, _SECONDS_LOOKED_BACK = 60, 24 * 3600
INTERRUPTIONS = (dg.DagsterExecutionInterruptedError.__name__, KeyboardInterrupt.__name__)

_NAME = str(EXTRACTS.name)
_PARTITIONS_AT_ONCE = 5000  # SQLite limits the values in a statement

_MOST_ITEMS, _LONGEST_ITEM = 3, 400


def run_tags(key: ExtractKey) -> dict[str, str]:
    return {PARTITION_TAG: str(key), PORTFOLIO_TAG: key.portfolio, HOST_TAG: socket.gethostname()}


def run_config(arrival: Arrival, printed_level: str) -> dict[str, Any]:
    """Dagster records every event whatever it prints, and by default prints hundreds of lines."""
    source = {"path": str(arrival.path), "others": [str(path) for path in arrival.others]}
    return {
        "ops": {"raw_extract": {"config": (source if arrival.path else {}) | {"accept": arrival.accepted}}},
        "loggers": {"console": {"config": {"log_level": printed_level}}},
    }


def request(arrival: Arrival, run_key: str, **tags: str) -> dg.RunRequest:
    config = run_config(arrival, "WARNING")
    return dg.RunRequest(run_key, config, run_tags(arrival.key) | tags, partition_key=str(arrival.key))


def busy_portfolios(instance: dg.DagsterInstance) -> set[str]:
    """Those with a run under way. A run whose process has died is marked as failed, or it would hold up the queue."""
    busy = set()
    for run in instance.get_runs(dg.RunsFilter(statuses=_UNDER_WAY)):
        if _has_died(instance, run):
            instance.report_run_failed(run, "Its process ended without finishing it.")
        elif PARTITION_TAG in run.tags:
            busy.add(run.tags[PARTITION_TAG].rpartition("/")[0])
    return busy


def report_cut_off_runs(instance: dg.DagsterInstance, home: Home) -> None:
    """Alert for each run that has failed with no step left to say so, as when it is killed."""
    memory = Memory(home, "failed runs", float)
    since = datetime.fromtimestamp(memory.value or time.time() - _SECONDS_LOOKED_BACK, UTC)
    records = instance.get_run_records(dg.RunsFilter(statuses=[dg.DagsterRunStatus.FAILURE], updated_after=since))
    for run in (record.dagster_run for record in records):
        if PARTITION_TAG in run.tags and not _has_explained_itself(instance, run):
            told = "the run was cut off. Any earlier results stand."
            alerts.notify(home, alerts.FAILED, run.tags[PARTITION_TAG], told, run.run_id)
    if records:  # a second early, as some databases round the time
        memory.value = max(record.update_timestamp.timestamp() for record in records) - 1
        memory.save()


def _has_explained_itself(instance: dg.DagsterInstance, run: dg.DagsterRun) -> bool:
    for record in instance.get_records_for_run(run.run_id, of_type=dg.DagsterEventType.STEP_FAILURE).records:
        error = record.event_log_entry.get_dagster_event().step_failure_data.error
        if error is None or error.cls_name not in INTERRUPTIONS:
            return True
    return False


def next_attempt(instance: dg.DagsterInstance, key: ExtractKey, inputs: str) -> int | None:
    """The number of the next run with these inputs; None if it is bound to fail, or has failed too often."""
    runs = instance.get_runs(dg.RunsFilter(tags={INPUTS_TAG: inputs}))
    failures = list(takewhile(lambda run: not run.is_success, runs))  # the latest come first
    hopeless = any(BAD_INPUT_TAG in run.tags or run.status == dg.DagsterRunStatus.CANCELED for run in failures)
    # A run can succeed and leave its results stale, as when the daemon and its workers are of different releases.
    latest = instance.get_runs(dg.RunsFilter(tags={PARTITION_TAG: str(key)}), limit=MOST_ATTEMPTS)
    in_vain = sum(run.tags.get(INPUTS_TAG) == inputs for run in latest) == MOST_ATTEMPTS
    if hopeless or in_vain or len(failures) >= MOST_ATTEMPTS:
        return None
    # Dagster drops a request with the key of a run on record. Earlier attempts may be pruned, so a count will not do.
    numbers = [run.tags.get(_RUN_KEY_TAG, "").removeprefix(f"{inputs}-") for run in runs]
    return max([len(runs), *(int(number) for number in numbers if number.isdecimal())]) + 1


def decisive_runs(runs: Sequence[dg.DagsterRun]) -> list[dg.DagsterRun]:
    """Of one extract's runs, latest first, those without which `next_attempt` would try again what it has given up."""
    current: dict[str | None, str] = {}  # the inputs with which each file, or the archive, was last tried
    for run in runs:
        if INPUTS_TAG in run.tags:
            config: Any = run.run_config
            source = config.get("ops", {}).get("raw_extract", {}).get("config", {}).get("path")
            current.setdefault(source, run.tags[INPUTS_TAG])
    decisive: list[dg.DagsterRun] = []
    for inputs in current.values():
        decisive += takewhile(lambda run: not run.is_success, [r for r in runs if r.tags.get(INPUTS_TAG) == inputs])
    if latest := runs[0].tags.get(INPUTS_TAG):
        decisive += takewhile(lambda run: run.tags.get(INPUTS_TAG) == latest, runs[:MOST_ATTEMPTS])
    return decisive


def _has_died(instance: dg.DagsterInstance, run: dg.DagsterRun) -> bool:
    if run.status == dg.DagsterRunStatus.QUEUED:
        return False
    if not (latest := instance.get_records_for_run(run.run_id, limit=1, ascending=False).records):
        return False
    starts = instance.get_records_for_run(run.run_id, of_type=dg.DagsterEventType.RUN_START, limit=1).records
    pid = starts[0].event_log_entry.get_dagster_event().pid if starts else None
    # One that was launched from the UI has no host, and runs beside the daemon.
    is_local = run.tags.get(HOST_TAG, here := socket.gethostname()) == here
    if is_local and (latest[0].timestamp < psutil.boot_time() or (pid and not _is_running(pid, starts[0].timestamp))):
        current = instance.get_run_by_id(run.run_id)  # it may have finished just now
        return current is not None and not current.is_finished
    return time.time() - latest[0].timestamp > (_LONGEST_SILENCE_SECONDS if starts else _LONGEST_START_SECONDS)


def _is_running(pid: int, since: float) -> bool:
    """A later process may have been given the same number."""
    try:
        process = psutil.Process(pid)
        return bool(process.status() != psutil.STATUS_ZOMBIE and process.create_time() < since + _CLOCK_SLACK_SECONDS)
    except psutil.NoSuchProcess:
        return False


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


def shortened(items: Sequence[str], separator: str = ", ") -> str:
    shown = [item if len(item) <= _LONGEST_ITEM else f"{item[:_LONGEST_ITEM]}…" for item in items[:_MOST_ITEMS]]
    return separator.join(shown) + (f" (and {len(items) - len(shown):,} more)" if len(items) > len(shown) else "")
