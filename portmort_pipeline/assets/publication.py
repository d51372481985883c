"""The last asset, which turns the others' tables into a finished set."""

from portmort_pipeline.assets.analyses import ANALYSES
from portmort_pipeline.assets.basis import adjusted_time_level, mortality_basis
from portmort_pipeline.assets.models import age_spline_fits
from portmort_pipeline.assets.nowcast import excess_deaths
from portmort_pipeline.assets.step import Outcome, step
from portmort_pipeline.resources.results import COMPLETE
from portmort_pipeline.resources.workbench import Workbench


@step("results", [age_spline_fits, adjusted_time_level, mortality_basis, excess_deaths])
def published_results(bench: Workbench) -> Outcome:
    """The extract's folder of Parquet tables, replaced as a whole, and the DuckDB views over all such folders."""
    folder = bench.publish([asset.key.to_user_string() for asset in ANALYSES], COMPLETE)
    return Outcome(figures={"folder": folder.relative_to(bench.home.root).as_posix()})
