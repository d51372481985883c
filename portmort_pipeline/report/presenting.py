"""Write what people read: an extract's headline, summary, report and workbook, and the home's index."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from portmort_pipeline.basis.exports import basis_files
from portmort_pipeline.errors import FileHeld
from portmort_pipeline.report.alerting import report_outcome
from portmort_pipeline.report.headline import headline
from portmort_pipeline.report.index.index_page import index_page
from portmort_pipeline.report.reliability import cautions_of, reliability
from portmort_pipeline.report.restatement import restatement
from portmort_pipeline.report.results import Results
from portmort_pipeline.report.technical_report import report_page
from portmort_pipeline.report.trustees.summary_page import summary_page
from portmort_pipeline.report.workbook.book import workbook
from portmort_pipeline.store.extract_run import ExtractRun
from portmort_pipeline.store.home import Home
from portmort_pipeline.store.outputs import Stored
from portmort_pipeline.store.publishing import destination, publishing
from portmort_pipeline.store.results import COMPLETE, REPORT, SUMMARY, WORKBOOK, write_parquet
from portmort_pipeline.store.tables import TABLES
from portmort_pipeline.store.views import refresh_views

log = logging.getLogger("portmort")


def publish(run: ExtractRun, outputs: Sequence[Stored], status: str, factors: Sequence[str]) -> Path:
    earlier = Results.before(run) if run.earlier else None
    cautions = cautions_of(outputs)
    with publishing(run, outputs, status) as draft:
        folder, target = draft.folder, destination(run, status)
        if status == COMPLETE:
            write_parquet(TABLES["reliability"].to_arrow(reliability(cautions)), folder / "reliability.parquet")
        results = Results.in_folder(run.key, folder, earlier)
        restated = draft.manifest["restated"] = restatement(run, results, draft.manifest)
        answers = headline(results)
        write_parquet(TABLES["headline"].to_arrow(answers), folder / "headline.parquet")
        (folder / REPORT).write_text(report_page(results, answers, restated), "utf-8")
        (folder / SUMMARY).write_text(summary_page(results, restated), "utf-8")
        (folder / WORKBOOK).write_bytes(workbook(results))
        for name, content in basis_files(results["basis"], results["table_rates"]).items():
            (folder / name).write_bytes(content)
    report_outcome(run, target)
    refresh_overviews(run.home, factors)
    return target


def refresh_index(home: Home) -> None:
    with home.locked("overviews"), _renewing(home, home.index):
        home.write(home.index, index_page(home))


def refresh_overviews(home: Home, factors: Sequence[str] = ()) -> None:
    refresh_index(home)
    with home.locked("overviews"), _renewing(home, home.database):
        refresh_views(home, factors)


@contextmanager
def _renewing(home: Home, overview: Path) -> Iterator[None]:
    """One that is open does not fail the run, whose results are safe."""
    try:
        yield
    except FileHeld as error:
        home.mark_behind(overview)
        log.warning(f"{overview.name} is out of date. {error} `portmort run` or `portmort ui` then renews it.")
    else:
        home.mark_behind(overview, False)
