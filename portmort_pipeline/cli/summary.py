"""The few lines that end a run, read back from the published results."""

from pathlib import Path

from portmort_pipeline.checks.check import WARNING
from portmort_pipeline.cli.detail import print_detail
from portmort_pipeline.cli.screen import console, say
from portmort_pipeline.findings import Level
from portmort_pipeline.report.results import Results
from portmort_pipeline.store.home import Home
from portmort_pipeline.store.keys import ExtractKey
from portmort_pipeline.store.results import REPORT, SUMMARY, read_table
from portmort_pipeline.store.superseding import Issue
from portmort_pipeline.tables import INFO

_STYLES = {INFO: None, WARNING: "yellow"}
_HEADINGS = {
    Level.ALARM: ("Alarm ({kind})", "red"),
    Level.WARNING: ("Warning ({kind})", "yellow"),
    Level.ACTION: ("For the {owner} ({kind})", None),
    Level.NOTE: ("Note ({kind})", None),
}


def print_summary(home: Home, key: ExtractKey, blocked_results: Path | None = None) -> None:
    """The answers come first. A log then has the detail, which on a terminal would push them off the screen."""
    folder, on_terminal = blocked_results or home.results / str(key), console().is_terminal
    results = Results.in_folder(key, folder)
    say(f"\n{key.portfolio}, extract of {key.extract_date}", "bold")
    if restated := Issue.at(folder).manifest.get("restated"):
        say(f"  Restated. {restated} The earlier ones are kept in {home.superseded / str(key)}.", "yellow")
    for row in [] if results.is_blocked else results["headline"].to_dict("records"):
        if on_terminal:
            say(f"  {row['question']}", "bold")
        say(f"    {row['answer']}" if on_terminal else f"  {row['question']} {row['answer']}", _STYLES[row["level"]])
    for line in [*_mapping(folder), *results.notes("validated_policies")]:
        say(f"  {line}")
    if not on_terminal:
        print_detail(results, folder)

    # The run's error gives what blocked it, and the answers what is withheld.
    for row in results.ranked(*_HEADINGS).to_dict("records"):
        heading, style = _HEADINGS[row["level"]]
        say(f"  {heading.format_map(row)}: {row['finding']} {row['advice']}".rstrip(), style)
    say(f"  Summary: {folder / SUMMARY}")
    say(f"  Report: {folder / REPORT}")


def _mapping(folder: Path) -> list[str]:
    """Only the columns whose headers are not portmort's own."""
    renamed = read_table(folder, "reading").query("renamed")["decision"].tolist()
    return [f"Columns: {', '.join(renamed)}."] if renamed else []
