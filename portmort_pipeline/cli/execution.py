"""Run the Dagster job for one extract, recording it in the home's instance so that the UI shows it."""

from dataclasses import dataclass

import dagster as dg

from portmort_pipeline.assets.step import EXTRACTS, progress
from portmort_pipeline.cli.screen import showing_progress
from portmort_pipeline.definitions import ASSETS, JOB_NAME, build_definitions
from portmort_pipeline.errors import ExtractError, SettingsError
from portmort_pipeline.resources.home import Home
from portmort_pipeline.resources.inbox import Arrival


@dataclass(frozen=True)
class RunFailure:
    message: str
    blocked: bool = False
    bad_input: bool = False


def execute(home: Home, arrival: Arrival) -> RunFailure | None:
    source = {"path": str(arrival.path), "date_inferred": arrival.date_inferred} if arrival.path else {}
    job = build_definitions(home.root).resolve_job_def(JOB_NAME)
    with (
        showing_progress(str(arrival.key), len(ASSETS), progress),
        dg.DagsterInstance.from_config(str(home.dagster)) as instance,
    ):
        instance.add_dynamic_partitions(str(EXTRACTS.name), [str(arrival.key)])
        result = job.execute_in_process(
            instance=instance,
            partition_key=str(arrival.key),
            run_config={
                "ops": {"raw_extract": {"config": source}},
                "loggers": {"console": {"config": {"log_level": "CRITICAL"}}},
            },
            raise_on_error=False,
        )
    return None if result.success else _failure(result)


def _failure(result: dg.ExecuteInProcessResult) -> RunFailure:
    for verdict in result.get_asset_check_evaluations():
        if not verdict.passed and verdict.severity == dg.AssetCheckSeverity.ERROR:
            return RunFailure(f"blocked by {verdict.check_name}. No mortality was calculated.", blocked=True)
    for event in result.get_step_failure_events():
        failure = event.step_failure_data
        if failure.error and failure.error.cls_name == dg.DagsterExecutionInterruptedError.__name__:
            break
        if explained := failure.user_failure_data:
            kind = explained.metadata["error"].value
            return RunFailure(
                str(explained.description), bad_input=kind in (ExtractError.__name__, SettingsError.__name__)
            )
        cause = failure.error and (failure.error.cause or failure.error).message.strip()
        return RunFailure(f"{event.step_key} failed unexpectedly: {cause} `portmort ui` shows the details of the run.")
    raise KeyboardInterrupt  # Dagster turns Ctrl-C into a failed run, but it must stop the later extracts too
