"""The home's Dagster instance, which keeps the record of runs."""

import hashlib
import os
import shutil
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import dagster as dg
import yaml
from sqlalchemy.exc import SQLAlchemyError

from portmort_pipeline.errors import StoreError
from portmort_pipeline.store.home import Home
from portmort_pipeline.store.migrations import migrated_dagster_yaml

PORTFOLIO_TAG = "portmort/portfolio"
# Dagster would keep idle ticks for a week, and all others for ever.
_RETENTION = {
    "sensor": {"purge_after_days": {"skipped": 1, "failure": 7, "success": 90}},
    "schedule": {"purge_after_days": 400},
}


@contextmanager
def opened_instance(home: Home) -> Iterator[dg.DagsterInstance]:
    """Dagster makes its tables at the first opening, and two processes that do so together can ruin them."""
    try:
        with home.locked("dagster"):
            instance = dg.DagsterInstance.from_config(str(instance_folder(home)))
        with instance:
            yield instance
    except Exception as error:
        # dagster-postgres wraps a failure to connect in an exception of its own.
        if not any(isinstance(each, SQLAlchemyError | sqlite3.Error) for each in (error, error.__cause__)):
            raise
        remedy = (
            f"that Postgres is running at the address in {home.settings_file}"
            if home.settings().cluster
            else f"the free space and permissions of {_local_folder(home)}. If it is damaged, delete it: it holds no "
            "results"
        )
        raise StoreError(f"Dagster cannot keep its record of runs ({type(error).__name__}). Check {remedy}.") from None


def instance_folder(home: Home) -> Path:
    """Return the folder for DAGSTER_HOME. Its dagster.yaml is the user's to edit, but a cluster's is rewritten."""
    cluster = home.settings().cluster
    path = (home.dagster / "cluster" if cluster else _local_folder(home)) / "dagster.yaml"
    # A portfolio's extracts build on one another, so they run one at a time, in the order asked for.
    each_portfolio = {"key": PORTFOLIO_TAG, "value": {"applyLimitPerUniqueValue": True}, "limit": 1}
    # On one machine a single run uses every core.
    runs = {
        "max_concurrent_runs": cluster.concurrent_runs if cluster else 1,
        "tag_concurrency_limits": [each_portfolio],
    }
    settings: dict[str, Any] = {
        "telemetry": {"enabled": False},
        "nux": {"enabled": False},
        # Capturing output would swallow the command's progress display. Events are still logged.
        "compute_logs": {"module": "dagster.core.storage.noop_compute_log_manager", "class": "NoOpComputeLogManager"},
        "concurrency": {"runs": runs},
        "retention": _RETENTION,
    }
    if cluster:
        # SQLAlchemy would otherwise look for a driver that dagster-postgres does not install.
        address = cluster.postgres.replace("postgresql://", "postgresql+psycopg2://", 1)
        settings["storage"] = {"postgres": {"postgres_url": address}}
    present = path.read_text("utf-8") if path.exists() else None
    text = yaml.safe_dump(settings) if cluster or present is None else migrated_dagster_yaml(present, path, _RETENTION)
    if text != present:
        path.parent.mkdir(parents=True, exist_ok=True)
        if path.is_relative_to(home.root):
            home.write(path, text, private=bool(cluster))
        else:
            path.write_text(text, "utf-8")
    return path.parent


def _local_folder(home: Home) -> Path:
    """Dagster puts the path into a URL unescaped, so a home with %20 or ? in its path has its record elsewhere."""
    if unquote(path := str(home.dagster)) == path and "?" not in path:
        return home.dagster
    elsewhere = Path.home() / ".portmort" / hashlib.sha256(os.fsencode(path)).hexdigest()[:16]
    if not elsewhere.exists():
        shutil.copytree(home.dagster, elsewhere)
    return elsewhere
