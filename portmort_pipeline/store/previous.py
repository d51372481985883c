"""The previous extract's policies, on which a rolling file or one of movements builds."""

import pandas as pd

from portmort_pipeline.errors import ExtractError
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
    kept_history = (folder / "extract_history.parquet").exists()  # the first release did not
    history = read_table(folder, "extract_history") if kept_history else pd.DataFrame()
    return Position(policies, extract_date, factors, history)


def require_unbroken(run: ExtractRun) -> None:
    """Movements that were passed over would be lost for good."""
    previous_date, _ = run.earlier_results()
    for key in keys_in(run.home.archive, run.key.portfolio):
        if previous_date < key.extract_date < run.key.extract_date:
            raise ExtractError(
                f"The extract of {run.key.extract_date} holds only movements, and that of {key.extract_date} before it "
                "is blocked or has no results. Correct that one, and then `portmort run`."
            )
