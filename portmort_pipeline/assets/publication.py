"""The last asset, which turns the others' tables into a finished set."""

from portmort_pipeline.assets.analyses import ANALYSES
from portmort_pipeline.assets.basis import adjusted_time_level, mortality_basis
from portmort_pipeline.assets.models import age_spline_fits
from portmort_pipeline.assets.nowcast import excess_deaths
from portmort_pipeline.assets.step import Outcome, step
from portmort_pipeline.checks.alarms import MORTALITY_SHOCK
from portmort_pipeline.report.presenting import publish
from portmort_pipeline.report.results import Results
from portmort_pipeline.report.sections.nowcast import weekly_chart
from portmort_pipeline.resources import webhook
from portmort_pipeline.store.results import COMPLETE, REPORT
from portmort_pipeline.store.workbench import Workbench


@step(
    "results", [age_spline_fits, adjusted_time_level, mortality_basis, excess_deaths], ["headline"], chart=weekly_chart
)
def report(bench: Workbench) -> Outcome:
    """The extract's tables, report.html and results.xlsx, replaced as a whole; and the home's index and views."""
    folder = publish(bench, [asset.key.to_user_string() for asset in ANALYSES], COMPLETE)
    results = Results.in_folder(bench.key, folder)
    for message in results.rows("checks", check=MORTALITY_SHOCK.name, passed=False)["message"]:
        if not results["excess"].empty:  # else the check could not be made
            webhook.notify(bench.home, webhook.SHOCK, bench.key, f"a mortality shock. {message}")
    figures: dict[str, float | str] = {
        "report": (folder / REPORT).relative_to(bench.home.root).as_posix(),
        "warnings": len(results.failed_checks),
    }
    return Outcome(
        tables={name: results[name] for name in ("headline", "excess")},
        figures=figures,
        notes=results["headline"]["answer"].tolist(),
    )
