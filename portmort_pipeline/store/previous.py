"""The results of another extract: the previous one, on which a file builds, or one that it must agree with."""

from portmort_pipeline.analysis.extract_steps import NO_PREVIOUS, Previous
from portmort_pipeline.errors import NotApplicable
from portmort_pipeline.store.archive import keys_in_use
from portmort_pipeline.store.extract_run import ExtractRun
from portmort_pipeline.store.migrations import results_reader


def previous_of(run: ExtractRun) -> Previous | NotApplicable:
    if (key := run.earlier_key) is None:
        return NO_PREVIOUS
    between = [each.extract_date for each in keys_in_use(run.home, key.portfolio) if key < each < run.key]
    return Previous(
        key.extract_date,
        results_reader(run.home.results / str(key), key.extract_date),
        passed_over=min(between, default=None),
    )


def rival_of(run: ExtractRun) -> Previous | None:
    key = run.receipt and run.compared_with(run.receipt)
    return Previous(key.extract_date, results_reader(run.home.results / str(key), key.extract_date)) if key else None
