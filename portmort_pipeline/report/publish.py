"""Write what people read: an extract's findings, summary, report and workbook, and the home's index."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import datetime
from pathlib import Path

import pandas as pd
import pyarrow.parquet as pq

from portmort_pipeline.analysis.ranking import rank
from portmort_pipeline.basis.exports import basis_files
from portmort_pipeline.checks.check import WARNING
from portmort_pipeline.errors import FileHeld
from portmort_pipeline.findings import Level
from portmort_pipeline.report.alerting import report_outcome
from portmort_pipeline.report.answers import headline
from portmort_pipeline.report.index import index_page
from portmort_pipeline.report.key_figures import KeyFigure, key_figures, tiles
from portmort_pipeline.report.member_values import write_csv
from portmort_pipeline.report.results import Results
from portmort_pipeline.report.summary import summary_page
from portmort_pipeline.report.technical_report import report_page
from portmort_pipeline.report.workbook import workbook
from portmort_pipeline.store.extract_run import ExtractRun
from portmort_pipeline.store.files import TRACING
from portmort_pipeline.store.home import Home
from portmort_pipeline.store.publishing import destination, publishing
from portmort_pipeline.store.results import REPORT, SUMMARY, WORKBOOK, write_parquet
from portmort_pipeline.store.superseding import Manifest, complete_issues, what_changed
from portmort_pipeline.store.views import refresh_views
from portmort_pipeline.store.work import Record, Work
from portmort_pipeline.tables import INFO, SKIPPED, TABLES
from portmort_pipeline.wording import long_date

_NOTE_LEVELS = {Level.ROUTINE: INFO}

log = logging.getLogger("portmort")


def publish(run: ExtractRun, assets: Sequence[str], status: str) -> Path:
    earlier = Results.in_folder(key, run.home.results / str(key)) if (key := run.earlier_key) else None
    records = {name: Work(run.home, run.key, run.inputs_version).record(name) for name in assets}
    with publishing(run, assets, status) as draft:
        folder, target = draft.folder, destination(run, status)
        write_findings(records, Results.in_folder(run.key, folder, earlier), folder)
        results = Results.in_folder(run.key, folder, earlier)
        restated = draft.manifest["restated"] = restatement(run, results, draft.manifest)
        answers = headline(results)
        write_parquet(TABLES["headline"].to_arrow(answers), folder / "headline.parquet")
        (folder / REPORT).write_text(report_page(results, answers, restated), "utf-8")
        (folder / SUMMARY).write_text(summary_page(results, restated), "utf-8")
        (folder / WORKBOOK).write_bytes(workbook(results))
        for name, content in basis_files(results["basis"], results["table_rates"]).items():
            (folder / name).write_bytes(content)
        if len(tracing := results["tracing"]):
            write_csv(tracing.round({"probability_dead": 5, "pension": 2, "reserve": 2}), folder / TRACING)
        factors = [
            name for name in pq.read_schema(folder / "policies.parquet").names if name not in TABLES["policies"].columns
        ]
    report_outcome(run, target)
    refresh_overviews(run.home, factors)
    return target


def write_findings(records: dict[str, Record], results: Results, folder: Path) -> None:
    """Write the tables `findings`, `reliability`, `checks` and `notes`."""
    found = [(asset, finding) for asset, record in records.items() for finding in record.findings]
    checks = [
        (name, each.passed, each.severity, each.message, each.tested, each.observed)
        for record in records.values()
        for name, each in record.verdicts
    ]
    notes = [
        (asset, SKIPPED if records[asset].skipped else _NOTE_LEVELS.get(each.level, WARNING), each.told(results.style))
        for asset, each in found
        if each.kind not in dict(records[asset].verdicts)
    ]
    tables = vars(rank(found, results.__getitem__, results.money)) | {
        "checks": pd.DataFrame(checks, columns=list(TABLES["checks"].columns)),
        "notes": pd.DataFrame(notes, columns=list(TABLES["notes"].columns)),
    }
    if any(record.blocked for record in records.values()):  # it has no figures
        del tables["reliability"]
    for name, table in tables.items():
        write_parquet(TABLES[name].to_arrow(table), folder / f"{name}.parquet")


def refresh_index(home: Home) -> None:
    with home.locked("overviews"), _renewing(home, home.index):
        home.write(home.index, index_page(home))


def refresh_overviews(home: Home, factors: Sequence[str] = ()) -> None:
    refresh_index(home)
    with home.locked("overviews"), _renewing(home, home.database):
        refresh_views(home, factors)


@contextmanager
def _renewing(home: Home, overview: Path) -> Iterator[None]:
    """Note an index or database that is open as behind. It does not fail the run, whose results are safe."""
    try:
        yield
    except FileHeld as error:
        home.mark_behind(overview)
        log.warning(f"{overview.name} is out of date. {error} `portmort run` or `portmort ui` then renews it.")
    else:
        home.mark_behind(overview, False)


def restatement(run: ExtractRun, results: Results, manifest: Manifest) -> str | None:
    if results.is_blocked or not (issues := complete_issues(run.home, run.key)):
        return None
    if (last := issues[-1]).has_inputs_of(manifest) and last.manifest == run.standing:
        return last.manifest.get("restated")
    issued = long_date(datetime.fromisoformat(last.issued).astimezone().date())
    words = f"These results replace those issued on {issued}, because {what_changed(last.manifest, manifest)}."
    with suppress(OSError, ValueError, KeyError):  # damaged results are no reason to withhold sound ones
        words += f" {_moves(key_figures(Results.in_folder(run.key, last.folder)), key_figures(results))}"
    return words


def _moves(then: dict[str, KeyFigure], now: dict[str, KeyFigure]) -> str:
    leading = [name for name in then | now if any(each.get(name) in tiles(each) for each in (then, now))]
    names = dict.fromkeys(["reserve", *leading, "lives", "deaths"])
    moves = [_move(then.get(name), now.get(name)) for name in names]
    return " ".join(filter(None, moves)) or "None of the main figures has moved."


def _move(then: KeyFigure | None, now: KeyFigure | None) -> str:
    if now is None:
        return f"{then.label}: was {then.shown}, and is no longer given." if then else ""
    if then is None:
        return f"{now.label}: was not given, and is now {now.shown}."
    change = now.value / then.value - 1 if then.unit == "money" and then.value else 0
    if then.shown == now.shown and abs(change) < 0.00005:
        return ""
    return f"{now.label}: from {then.shown} to {now.shown}" + f" ({change:+.2%})" * bool(change) + "."
