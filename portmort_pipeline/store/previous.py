"""The policies of another extract: the previous one, on which a file builds, or one that it must agree with."""

from datetime import date
from pathlib import Path

from portmort_pipeline.errors import ExtractError
from portmort_pipeline.extracts.columns.identities import digest_table
from portmort_pipeline.extracts.history.following import Position
from portmort_pipeline.store.archive import keys_in_use
from portmort_pipeline.store.extract_run import ExtractRun
from portmort_pipeline.store.results import read_table
from portmort_pipeline.store.tables import TABLES


def previous_position(run: ExtractRun) -> Position | None:
    return _position(*run.earlier_results()) if run.earlier else None


def other_position(run: ExtractRun) -> Position | None:
    other = run.receipt and run.compared_with(run.receipt)
    return _position(other.extract_date, run.home.results / str(other)) if other else None


def _position(extract_date: date, folder: Path) -> Position:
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
    for key in keys_in_use(run.home, run.key.portfolio):
        if previous_date < key.extract_date < run.key.extract_date:
            raise ExtractError(
                f"The extract of {run.key.extract_date} holds only movements, and that of {key.extract_date} before it "
                "is blocked or has no results. Correct that one, or withdraw it, and then `portmort run`."
            )
