"""Dagster's entry point. The command line runs the same job as the UI."""

import warnings
from pathlib import Path

import dagster as dg

from portmort_pipeline.assets.analyses import ANALYSES
from portmort_pipeline.assets.publication import report
from portmort_pipeline.assets.step import HomeFolder
from portmort_pipeline.resources.home import Home

JOB_NAME = "process_extract"
ASSETS = [*ANALYSES, report]


def build_definitions(home: str | Path | None = None) -> dg.Definitions:
    """For the given home folder, else PORTMORT_HOME, else ./portmort."""
    # Dagster rebuilds the partitioned checks whenever it resolves a job, and warns each time.
    warnings.filterwarnings("ignore", ".*partitions_def on an AssetCheckSpec", dg.PreviewWarning)
    return dg.Definitions(
        assets=ASSETS,
        jobs=[dg.define_asset_job(JOB_NAME, description="Take one extract from its file to its results.")],
        resources={"home": HomeFolder(path=str(Home.locate(home).root))},
        # A process for each asset would spend longer importing than working, and numba already uses the cores.
        executor=dg.in_process_executor,
    )


@dg.definitions
def defs() -> dg.Definitions:
    return build_definitions()
