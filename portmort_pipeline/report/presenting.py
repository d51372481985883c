"""Write what people read: an extract's headline, report and workbook, and the home's index."""

from collections.abc import Sequence
from pathlib import Path

from portmort_pipeline.report.headline import headline
from portmort_pipeline.report.pages import index_page, report_page
from portmort_pipeline.report.reliability import reliability
from portmort_pipeline.report.results import Results
from portmort_pipeline.report.workbook import workbook
from portmort_pipeline.store.home import Home
from portmort_pipeline.store.keys import ExtractKey
from portmort_pipeline.store.results import COMPLETE, REPORT, write_parquet
from portmort_pipeline.store.tables import TABLES
from portmort_pipeline.store.views import refresh_views
from portmort_pipeline.store.workbench import Workbench


def publish(bench: Workbench, assets: list[str], status: str) -> Path:
    earlier = None
    if bench.earlier:
        earlier_date, earlier_folder = bench.earlier_results()
        earlier = Results.in_folder(ExtractKey(bench.key.portfolio, earlier_date), earlier_folder)
    cautions = bench.gathered("cautions")
    with bench.publishing(assets, status) as folder:
        if status == COMPLETE:
            write_parquet(TABLES["reliability"].to_arrow(reliability(cautions)), folder / "reliability.parquet")
        results = Results.in_folder(bench.key, folder, earlier)
        answers = headline(results)
        write_parquet(TABLES["headline"].to_arrow(answers), folder / "headline.parquet")
        (folder / REPORT).write_text(report_page(results, answers), "utf-8")
        (folder / "results.xlsx").write_bytes(workbook(results))
    refresh_overviews(bench.home, bench.facts("raw_extract")["factors"])
    return bench.home.results / str(bench.key)


def refresh_overviews(home: Home, factors: Sequence[str] = ()) -> None:
    with home.locked("overviews"):
        home.write(home.index, index_page(home))
        refresh_views(home, factors)
