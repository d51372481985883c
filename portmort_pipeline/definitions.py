"""Dagster's entry point. The command line runs the same job as the sensor, the schedule and the UI."""

import warnings
from contextlib import suppress
from pathlib import Path

import dagster as dg

from portmort_pipeline.analysis import evaluation
from portmort_pipeline.assets.as_asset import HomeFolder, as_asset, report_asset
from portmort_pipeline.automation.cluster import cluster_executor
from portmort_pipeline.automation.runs import JOB_NAME
from portmort_pipeline.automation.schedule import monthly_schedule
from portmort_pipeline.automation.sensor import arrival_sensor
from portmort_pipeline.errors import SettingsError
from portmort_pipeline.store.home import Home
from portmort_pipeline.store.settings import Automation

ASSETS = [*map(as_asset, evaluation.ASSETS.values()), report_asset()]


def build_definitions(home: str | Path | None = None) -> dg.Definitions:
    """Return the definitions for the given home folder, else PORTMORT_HOME, else ./portmort."""
    # Dagster rebuilds the partitioned checks whenever it resolves a job, and warns each time.
    warnings.filterwarnings("ignore", ".*partitions_def on an AssetCheckSpec", dg.PreviewWarning)
    located = Home.locate(home)
    automation, cluster = Automation(), None
    with suppress(SettingsError):  # the sensor must go on, to report the fault and to see it mended
        automation, cluster = (settings := located.settings()).automation, settings.cluster
    return dg.Definitions(
        assets=ASSETS,
        jobs=[dg.define_asset_job(JOB_NAME, description="Take one extract from its file to its report.")],
        sensors=[arrival_sensor(located)],
        schedules=[monthly_schedule(located, automation)],
        resources={"home": HomeFolder(path=str(located.root))},
        # A process for each asset would spend longer importing than working, and numba already uses the cores.
        executor=cluster_executor(cluster) if cluster else dg.in_process_executor,
    )


def extract_job(home: str) -> dg.JobDefinition:
    """Return the job. It has a name of its own, so that a worker can build the job that the command line runs."""
    return build_definitions(home).resolve_job_def(JOB_NAME)


@dg.definitions
def defs() -> dg.Definitions:
    return build_definitions()
