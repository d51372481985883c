"""The last asset, which turns the others' tables into a finished set."""

from portmort_pipeline.assets.extracts import deduplicated_lives, raw_extract, validated_policies
from portmort_pipeline.assets.models import custom_fits, model_comparison, obnr_fits, stepwise_fits
from portmort_pipeline.assets.monitoring import delay_analysis, nelson_aalen_series
from portmort_pipeline.assets.nowcast import obnr_adjusted_hazards
from portmort_pipeline.assets.step import Outcome, step
from portmort_pipeline.resources.results import COMPLETE
from portmort_pipeline.resources.workbench import Workbench

ANALYSES = [
    raw_extract,
    validated_policies,
    deduplicated_lives,
    nelson_aalen_series,
    delay_analysis,
    stepwise_fits,
    obnr_fits,
    custom_fits,
    model_comparison,
    obnr_adjusted_hazards,
]


@step("results", [model_comparison, obnr_adjusted_hazards])
def published_results(bench: Workbench) -> Outcome:
    """The extract's folder of Parquet tables, replaced as a whole, and the DuckDB views over all such folders."""
    folder = bench.publish([asset.key.to_user_string() for asset in ANALYSES], COMPLETE)
    return Outcome(figures={"folder": folder.relative_to(bench.home.root).as_posix()})
