"""The month's questions, each with its answer and any caution on it."""

from collections.abc import Callable

import pandas as pd

from portmort_pipeline.checks.check import WARNING
from portmort_pipeline.report.answers import basis, changes, data, recent
from portmort_pipeline.report.answers.answer import Answer
from portmort_pipeline.report.reliability import WITHHELD, reasons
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
# Programs may take the first release's five by their places in the table.
_STORED_FIRST = (recent.standing, recent.unreported, recent.shock, data.trust, changes.changes)


def headline(results: Results) -> pd.DataFrame:
    asked = [data.trust] if results.is_blocked else dict.fromkeys([*_STORED_FIRST, *QUESTIONS])
    rows = [(QUESTIONS[question], *_marked(results, question(results))) for question in asked]
    return pd.DataFrame(rows, columns=["question", "level", "answer"])


def in_reading_order(answers: pd.DataFrame) -> pd.DataFrame:
    places = {question: place for place, question in enumerate(QUESTIONS.values())}
    return answers.sort_values("question", key=lambda questions: questions.map(places))


def _marked(results: Results, answer: Answer) -> tuple[str, str]:
    mark = "" if reasons(results["reliability"], answer.figures[:1], WITHHELD) else results.mark(*answer.figures)
    return WARNING if mark else answer.level, " ".join(filter(None, [answer.words, answer.detail, mark]))
