"""The last asset, which turns the others' tables into a finished set."""

from portmort_pipeline.assets.analyses import ANALYSES
from portmort_pipeline.assets.step import Outcome, step
from portmort_pipeline.report.presenting import publish
from portmort_pipeline.report.results import Results
from portmort_pipeline.report.sections.nowcast import weekly_chart
from portmort_pipeline.store.extract_run import ExtractRun
from portmort_pipeline.store.outputs import Stored
from portmort_pipeline.store.results import COMPLETE, REPORT, SUMMARY


@step("results", ["headline"], weekly_chart, also_reads=ANALYSES)
def report(run: ExtractRun, **analyses: Stored) -> Outcome:
    """The extract's tables, summary, report and workbook, replaced as a whole; and the home's index and views."""
    factors = analyses["validated_policies"].value(tuple[str, ...])
    folder = publish(run, [analyses[each.name] for each in ANALYSES], COMPLETE, factors)
    results = Results.in_folder(run.key, folder)
    figures: dict[str, float | str] = {
        "report": (folder / REPORT).relative_to(run.home.root).as_posix(),
        "summary": (folder / SUMMARY).relative_to(run.home.root).as_posix(),
        "warnings": len(results.failed_checks),
    }
    return Outcome(
        tables={name: results[name] for name in ("headline", "excess")},
        figures=figures,
        notes=results["headline"]["answer"].tolist(),
    )
