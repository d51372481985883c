"""report.html: the answers, the findings behind them, and the diagnostics. It asks the network for nothing."""

from importlib.resources import files

import pandas as pd

from portmort_pipeline.analysis.ranking import MARKED, WITHHELD
from portmort_pipeline.errors import NotApplicable
from portmort_pipeline.report.blocks import Block, Callout, Part, Section, with_content
from portmort_pipeline.report.glossary import first_uses
from portmort_pipeline.report.key_figures import key_figures, tiles
from portmort_pipeline.report.rendering import render
from portmort_pipeline.report.results import Results, reasons
from portmort_pipeline.report.sections import SECTIONS
from portmort_pipeline.report.sections.nowcast import weekly_chart


def report_page(results: Results, answers: pd.DataFrame, restated: str | None = None) -> str:
    shown = [each for each in SECTIONS.values() if each.part == Part.DATA or not results.is_blocked]
    blocks = {each: found for each in shown if (found := _blocks(results, each))}
    opening = with_content([weekly_chart(results)])
    passages = [[each.title, *own] for each, own in blocks.items()]
    opening_terms, *terms = first_uses([[*answers["answer"], *opening], *passages])
    sections = [
        {"anchor": each.anchor, "title": each.title, "part": each.part, "blocks": own, "terms": new}
        for (each, own), new in zip(blocks.items(), terms, strict=True)
    ]
    return render(
        "report.html",
        key=results.key,
        restated=restated,
        tiles=tiles(key_figures(results)),
        answers=answers.to_dict("records"),
        opening=opening,
        opening_terms=opening_terms,
        parts={part: own for part in Part if (own := [each for each in sections if each["part"] == part])},
        plotly=(files("plotly") / "package_data" / "plotly.min.js").read_text("utf-8"),
    )


def _blocks(results: Results, section: Section) -> list[Block]:
    try:
        blocks = with_content(section.blocks(results))
    except NotApplicable as reason:
        return [f"Does not apply. {reason}"]
    callouts = [
        Callout(title, found)
        for title, status in (("Withheld", WITHHELD), ("Treat with care", MARKED))
        if (found := reasons(results["reliability"], section.figures, status))
    ]
    return [*callouts, *blocks] if blocks else []
