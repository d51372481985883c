"""The previous extract's policies, on which a rolling file or one of movements builds."""

from portmort_pipeline.errors import ExtractError
from portmort_pipeline.extracts.columns.identities import digest_table
from portmort_pipeline.extracts.history.carrying import Position
from portmort_pipeline.store.extract_run import ExtractRun
from portmort_pipeline.store.keys import keys_in
from portmort_pipeline.store.results import read_table
from portmort_pipeline.store.tables import TABLES


def previous_position(run: ExtractRun) -> Position | None:
    if run.earlier is None:
        return None
    extract_date, folder = run.earlier_results()
    policies = read_table(folder, "policies")
    factors = tuple(name for name in policies.columns if name not in TABLES["policies"].columns)
    if not (folder / "digests.parquet").exists():  # the first release kept neither these nor a history
        return Position(policies, extract_date, factors, digest_table())
    return Position(
        policies, extract_date, factors, read_table(folder, "digests"), read_table(folder, "extract_history")
    )


def require_unbroken(run: ExtractRun) -> None:
    """Movements that were passed over would be lost for good."""
    previous_date, _ = run.earlier_results()
    for key in keys_in(run.home.archive, run.key.portfolio):
        if previous_date < key.extract_date < run.key.extract_date:
            raise ExtractError(
                f"The extract of {run.key.extract_date} holds only movements, and that of {key.extract_date} before it "
                "is blocked or has no results. Correct that one, and then `portmort run`."
            )
