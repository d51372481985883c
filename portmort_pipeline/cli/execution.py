"""Run the Dagster job for one extract, recording it in the home's instance so that the UI shows it."""

import logging
from functools import cache
from pathlib import Path

import dagster as dg

from portmort_pipeline.automation.cluster import require_packages
from portmort_pipeline.automation.pruning import prune_runs
from portmort_pipeline.automation.runs import INTERRUPTIONS, add_partitions, drop_unused, run_config, run_tags
from portmort_pipeline.cli.process import RunFailure, load_libraries
from portmort_pipeline.definitions import extract_job
from portmort_pipeline.errors import StoreError
from portmort_pipeline.resources.instance import opened_instance
from portmort_pipeline.store.home import Home
from portmort_pipeline.store.inbox import Arrival


def execute(home: Home, arrival: Arrival) -> RunFailure | None:
    config = run_config(arrival, "CRITICAL")
    key, tags = str(arrival.key), run_tags(arrival.key)
    if cluster := home.settings().cluster:
        require_packages()
    try:
        with opened_instance(home) as instance:
            prune_runs(instance, home)
            local = None if cluster else _job(home)  # first, or the sensor would have time to drop the partition
            add_partitions(instance, [arrival.key])
            if local:
                failure = _failure(local.execute_in_process(config, instance, key, raise_on_error=False, tags=tags))
            else:
                job = dg.build_reconstructable_job(extract_job.__module__, extract_job.__name__, (str(home.root),))
                with dg.execute_job(job, instance, config, tags) as remote:
                    failure = _failure(remote)
            drop_unused(instance, home, [key])
            return failure
    except StoreError as error:
        return RunFailure(str(error))


@cache
def _job(home: Home) -> dg.JobDefinition:
    load_libraries()
    # With no handler, Python would print a warning at each step after a blocking check that was not tested.
    logging.getLogger("dagster").addHandler(logging.NullHandler())
    return extract_job(str(home.root))


def _failure(result: dg.ExecuteInProcessResult | dg.JobExecutionResult) -> RunFailure | None:
    if result.success:
        return None
    verdicts = result.get_asset_check_evaluations()
    blocking = [
        each.check_name for each in verdicts if not each.passed and each.severity == dg.AssetCheckSeverity.ERROR
    ]
    for event in result.all_events:
        failure = event.event_specific_data
        error = getattr(failure, "error", None) if event.is_failure else None
        if error and error.cls_name in INTERRUPTIONS:
            break
        if explained := getattr(failure, "user_failure_data", None):
            if folder := explained.metadata.get("blocked_results"):
                told = str(explained.description).replace("Blocked.", f"blocked by {' and '.join(blocking)}.", 1)
                return RunFailure(told, Path(folder.value))
            return RunFailure(str(explained.description), bad_input=explained.metadata["bad_input"].value)
        if error:
            cause = (error.cause or error).message.strip()
            return RunFailure(
                f"{event.step_key or 'The run'} failed unexpectedly: {cause} `portmort ui` shows the details."
            )
    raise KeyboardInterrupt  # Dagster turns Ctrl-C into a failed run, but it must stop the later extracts too
