"""Several machines, through Dagster's Celery executor. The packages for it are an optional extra."""

from importlib.util import find_spec
from typing import Any

import dagster as dg

from portmort_pipeline.errors import SettingsError
from portmort_pipeline.store.settings import Cluster


def require_packages() -> None:
    if not all(map(find_spec, ("dagster_celery", "dagster_postgres", "redis"))):
        raise SettingsError('[cluster] needs further packages. In portmort\'s folder, run: pip install ".[cluster]"')


def cluster_executor(cluster: Cluster) -> dg.ExecutorDefinition:
    require_packages()
    from dagster_celery import celery_executor

    settings = {"broker": cluster.broker, "backend": cluster.broker, "config_source": _celery_options(cluster)}
    executor: dg.ExecutorDefinition = celery_executor.configured(settings)
    return executor


def work(cluster: Cluster, name: str) -> None:
    """Run one step at a time, and with no forking: the kernel uses every core, and a fork after it has run is fatal."""
    require_packages()
    from dagster_celery.make_app import make_app
    from dagster_celery.tasks import create_task

    app = make_app({"broker": cluster.broker, "backend": cluster.broker})
    app.conf.update(_celery_options(cluster))
    create_task(app)
    app.worker_main(
        ["worker", "--pool=solo", f"--hostname={name}", "--loglevel=warning", "--without-mingle", "--without-gossip"]
    )


def _celery_options(cluster: Cluster) -> dict[str, Any]:
    """A step is acknowledged only once done, so the broker hands a dead worker's step to another."""
    patience = {"visibility_timeout": cluster.retry_after_seconds}
    return {
        "task_acks_late": True,
        "task_reject_on_worker_lost": True,
        "worker_prefetch_multiplier": 1,
        "broker_connection_retry_on_startup": True,
        "broker_transport_options": patience,
        "result_backend_transport_options": patience,
    }
