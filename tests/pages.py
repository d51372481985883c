"""Read what a page or a workbook shows."""

import html
import re

import pandas as pd

from portmort_pipeline.analysis.ranking import rank
from portmort_pipeline.report.results import Results
from portmort_pipeline.store.keys import ExtractKey
from portmort_pipeline.wording import Money
from tests.builders import result_table
from tests.homes import EARLIER, LATER


def words_of(page):
    body = re.sub(r"<(script|style)\b.*?</\1>", "", page.partition("<body>")[2], flags=re.DOTALL)
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", body)).split())


def results_with(home, **tables):
    """The later extract's results, with some tables replaced."""
    stored, earlier = (Results.in_folder(ExtractKey.parse(key), home / "results" / key) for key in (LATER, EARLIER))
    return Results(
        stored.key,
        lambda name: (
            stored.load(name) if name not in tables else pd.DataFrame() if tables[name] is None else tables[name]
        ),
        earlier,
    )


def only_row(home, key, name, query="index == 0"):
    (row,) = result_table(home, key, name).query(query).to_dict("records")
    return row


def results_finding(home, *findings):
    """The later extract's results, as if these were its only findings."""
    ranking = rank([("a step", each) for each in findings], results_with(home).__getitem__, Money())
    return results_with(home, **vars(ranking))
