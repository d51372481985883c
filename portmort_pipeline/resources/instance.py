"""The settings of the home's Dagster instance."""

from pathlib import Path
from typing import Any

import yaml

from portmort_pipeline.resources.home import Home

PORTFOLIO_TAG = "portmort/portfolio"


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
    }
    if cluster:
        # SQLAlchemy would otherwise look for a driver that dagster-postgres does not install.
        address = cluster.postgres.replace("postgresql://", "postgresql+psycopg2://", 1)
        settings["storage"] = {"postgres": {"postgres_url": address}}
    text = yaml.safe_dump(settings)
    if not path.exists() or (cluster and path.read_text("utf-8") != text):
        path.parent.mkdir(parents=True, exist_ok=True)
        home.write(path, text)
    return path.parent
