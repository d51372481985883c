"""The home's Dagster instance, which keeps the record of runs."""

import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import dagster as dg
import yaml
from sqlalchemy.exc import SQLAlchemyError

from portmort_pipeline.errors import StoreError
from portmort_pipeline.store.home import Home

PORTFOLIO_TAG = "portmort/portfolio"
# Dagster would keep idle ticks for a week, and all others for ever.
_RETENTION = {
    "sensor": {"purge_after_days": {"skipped": 1, "failure": 7, "success": 90}},
    "schedule": {"purge_after_days": 400},
}
_LOCAL_INSTANCE = {"module": "portmort_pipeline.resources.sqlite_record", "class": "LocalInstance"}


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
            else f"the free space and permissions of {home.dagster}. If it is damaged, delete it: it holds no results"
        )
        raise StoreError(f"Dagster cannot keep its record of runs ({type(error).__name__}). Check {remedy}.") from None


def instance_folder(home: Home) -> Path:
    """For DAGSTER_HOME. The local dagster.yaml is the user's to edit; a cluster's follows portmort.toml."""
    cluster = home.settings().cluster
    path = (home.dagster / "cluster" if cluster else home.dagster) / "dagster.yaml"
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
        "compute_logs": {"module": "dagster._core.storage.noop_compute_log_manager", "class": "NoOpComputeLogManager"},
        "concurrency": {"runs": runs},
        "retention": _RETENTION,
    }
    if cluster:
        # SQLAlchemy would otherwise look for a driver that dagster-postgres does not install.
        address = cluster.postgres.replace("postgresql://", "postgresql+psycopg2://", 1)
        settings["storage"] = {"postgres": {"postgres_url": address}}
    else:
        settings["instance_class"] = _LOCAL_INSTANCE
    present = path.read_text("utf-8") if path.exists() else None
    text = yaml.safe_dump(settings) if cluster or present is None else _brought_up_to_date(present, path)
    if text != present:
        path.parent.mkdir(parents=True, exist_ok=True)
        home.write(path, text, private=bool(cluster))
    return path.parent


def _brought_up_to_date(text: str, path: Path) -> str:
    """What the first release did not write is added at the end, which keeps the user's own lines and comments."""
    try:
        own = dict(yaml.safe_load(text) or {})
    except (yaml.YAMLError, TypeError, ValueError):
        raise StoreError(
            f"{path} is not valid YAML. Correct it, or delete it and portmort will write another."
        ) from None
    later = {"instance_class": _LOCAL_INSTANCE, "retention": _RETENTION}
    if not (missing := {name: value for name, value in later.items() if name not in own}):
        return text
    with suppress(yaml.YAMLError):
        if yaml.safe_load(longer := f"{text.rstrip()}\n{yaml.safe_dump(missing)}") == own | missing:
            return longer
    return yaml.safe_dump(own | missing)  # a form of YAML that cannot be added to, such as {...}
