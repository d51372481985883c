"""This extract's figures beside the previous one's."""

from collections.abc import Iterator

from portmort_pipeline.errors import NotApplicable
from portmort_pipeline.report.answers.changes import reserve_steps, then_and_now
from portmort_pipeline.report.blocks import Block
from portmort_pipeline.report.results import Results
from portmort_pipeline.report.section import Part, section


@section("Since the last extract", part=Part.FINDINGS)
def since_the_last_extract(results: Results) -> Iterator[Block]:
    if results.earlier is None:
        raise NotApplicable("There is no earlier extract of this portfolio to compare with.")
    yield then_and_now(results, results.earlier)
    yield reserve_steps(results, results.earlier)
