"""Set each answer with its cautions. They are numbered, so that one which bears on many is written only once."""

from dataclasses import dataclass, replace

from portmort_pipeline.checks.check import WARNING
from portmort_pipeline.report.answers import data
from portmort_pipeline.report.answers.answer import Answer
from portmort_pipeline.report.blocks import with_content
from portmort_pipeline.report.headline import QUESTIONS
from portmort_pipeline.report.key_figures import key_figures, tiles
from portmort_pipeline.report.reliability import for_trustees
from portmort_pipeline.report.rendering import render
from portmort_pipeline.report.results import Results
from portmort_pipeline.report.trustees.topics import TOPICS, Limit
from portmort_pipeline.wording import listed

_MOST_CAUTIONS = 4  # written out under one answer, which keeps the worst of files to four pages


@dataclass(frozen=True)
class Cautions:
    new: dict[int, str]
    earlier: str  # the numbers of those already given
    untold: int


def summary_page(results: Results, restated: str | None = None) -> str:
    results, topics, told = replace(results, for_trustees=True), [], list[str]()
    for question in [data.trust] if results.is_blocked else TOPICS:
        answer, support = question(results), list(TOPICS[question](results))
        cautions = _cautions(results, answer, told)
        told += cautions.new.values()
        topics.append(
            {
                "question": QUESTIONS[question],
                "answer": answer.words,
                "level": WARNING if cautions.new or cautions.earlier else answer.level,
                "blocks": with_content(each for each in support if not isinstance(each, Limit)),
                "limits": [each.words for each in support if isinstance(each, Limit)],
                "cautions": cautions,
            }
        )
    return render("summary.html", key=results.key, restated=restated, tiles=tiles(key_figures(results)), topics=topics)


def _cautions(results: Results, answer: Answer, told: list[str]) -> Cautions:
    own = for_trustees(results["reliability"], answer.figures)
    new, earlier = [each for each in own if each not in told], [told.index(each) + 1 for each in own if each in told]
    return Cautions(
        dict(enumerate(new[:_MOST_CAUTIONS], start=len(told) + 1)),
        f"note{'s' * (len(earlier) > 1)} {listed(map(str, sorted(earlier)))}" if earlier else "",
        max(len(new) - _MOST_CAUTIONS, 0),
    )
