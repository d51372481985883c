"""report.html and the home's index.html. Each is one file that asks the network for nothing."""

from functools import cache
from importlib.resources import files
from urllib.parse import quote

import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined

from portmort_pipeline import __version__
from portmort_pipeline.checks.check import ERROR
from portmort_pipeline.errors import NotApplicable, PortmortError
from portmort_pipeline.report.blocks import Block, Callout, Chart, Listing
from portmort_pipeline.report.interactive import figure
from portmort_pipeline.report.reliability import MARKED, WITHHELD, reasons
from portmort_pipeline.report.results import Results
from portmort_pipeline.report.section import Section
from portmort_pipeline.report.sections import SECTIONS
from portmort_pipeline.report.sections.nowcast import weekly_chart
from portmort_pipeline.store.home import Home
from portmort_pipeline.store.keys import keys_in
from portmort_pipeline.store.overdue import was_overdue
from portmort_pipeline.store.results import read_manifest


@cache
def _templates() -> Environment:
    templates = Environment(
        loader=PackageLoader(__package__),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    templates.filters |= {"figure": figure, "kind": lambda block: type(block).__name__, "path": quote}
    return templates


def report_page(results: Results, answers: pd.DataFrame) -> str:
    blocked = (answers["level"] == ERROR).any()
    sections = {title: _blocks(results, section) for title, section in list(SECTIONS.items())[: 1 if blocked else None]}
    return (
        _templates()
        .get_template("report.html")
        .render(
            key=results.key,
            answers=answers.to_dict("records"),
            opening=[chart for chart in [weekly_chart(results)] if chart.drawn()],
            sections=sections,
            plotly=(files("plotly") / "package_data" / "plotly.min.js").read_text("utf-8"),
            version=__version__,
        )
    )


def index_page(home: Home) -> str:
    portfolios = []
    everything, overdue = keys_in(home.results), was_overdue(home)
    for name in dict.fromkeys(key.portfolio for key in everything):
        keys = [key for key in reversed(everything) if key.portfolio == name]
        try:
            read_manifest(home, keys[0])
            latest = Results.in_folder(keys[0], home.results / str(keys[0]))
            answers, warnings = latest["headline"]["answer"].tolist(), latest.failed_checks["check"].tolist()
        except (PortmortError, OSError, ValueError):  # one portfolio's damaged results must not stop another's run
            answers, warnings = ["Its latest results cannot be read."], []
        warnings += ["the next extract is overdue"] * (str(keys[0]) in overdue)
        portfolios.append({"name": name, "extracts": keys, "answers": answers[:3], "warnings": warnings})
    return _templates().get_template("index.html").render(portfolios=portfolios, version=__version__)


def _blocks(results: Results, section: Section) -> list[Block]:
    """Charts and tables with nothing in them are left out."""
    try:
        blocks = list(section.blocks(results))
    except NotApplicable as reason:
        return [f"Does not apply. {reason}"]
    empty = [
        (isinstance(each, Chart) and not each.drawn()) or (isinstance(each, Listing) and each.table.empty)
        for each in blocks
    ]
    callouts = [
        Callout(title, found)
        for title, status in (("Withheld", WITHHELD), ("Treat with care", MARKED))
        if (found := reasons(results["reliability"], section.figures, status))
    ]
    return [*callouts, *(block for block, is_empty in zip(blocks, empty, strict=True) if not is_empty)]
