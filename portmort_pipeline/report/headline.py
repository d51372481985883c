"""The month's questions, each with its answer and any caution on it."""

from collections.abc import Callable

import pandas as pd

from portmort_pipeline.analysis.ranking import WITHHELD
from portmort_pipeline.checks.check import WARNING
from portmort_pipeline.report.answers import basis, changes, data, recent
from portmort_pipeline.report.answers.answer import Answer
from portmort_pipeline.report.reliability import reasons
from portmort_pipeline.report.results import Results

# In the order in which they are read.
QUESTIONS: dict[Callable[[Results], Answer], str] = {
    recent.standing: "Where does mortality stand?",
    recent.unreported: "How many deaths are unreported?",
    recent.shock: "Is there a shock?",
    basis.actual_expected: "How do deaths compare with the table?",
    basis.basis_and_reserve: "Which basis, and what reserve?",
    changes.changes: "What has changed?",
    data.trust: "Can the data be trusted?",
    data.period: "What period was studied?",
}


def headline(results: Results) -> pd.DataFrame:
    asked = [data.trust] if results.is_blocked else QUESTIONS
    rows = [(QUESTIONS[question], *_marked(results, question(results))) for question in asked]
    return pd.DataFrame(rows, columns=["question", "level", "answer"])


def _marked(results: Results, answer: Answer) -> tuple[str, str]:
    mark = "" if reasons(results["reliability"], answer.figures[:1], WITHHELD) else results.mark(*answer.figures)
    return WARNING if mark else answer.level, " ".join(filter(None, [answer.words, answer.detail, mark]))
