"""The schedule, which refreshes the results and reports extracts that are overdue."""

from datetime import date

import dagster as dg
from dagster._check import CheckError

from portmort_pipeline.assets.step import EXTRACTS
from portmort_pipeline.automation.runs import JOB_NAME, request
from portmort_pipeline.errors import PortmortError, StoreError
from portmort_pipeline.report.presenting import refresh_overviews
from portmort_pipeline.resources import webhook
from portmort_pipeline.store.home import Home
from portmort_pipeline.store.inbox import Arrival
from portmort_pipeline.store.keys import ExtractKey, keys_in
from portmort_pipeline.store.operation_settings import Automation
from portmort_pipeline.store.overdue import find_overdue
from portmort_pipeline.store.results import is_stale


def monthly_schedule(home: Home, automation: Automation) -> dg.ScheduleDefinition:
    @dg.schedule(
        job_name=JOB_NAME,
        cron_schedule=automation.cron,
        execution_timezone=automation.time_zone,
        default_status=dg.DefaultScheduleStatus.RUNNING,
    )
    def monthly_refresh(context: dg.ScheduleEvaluationContext) -> list[dg.RunRequest] | dg.SkipReason:
        """Runs again each portfolio's latest extract and whatever is stale, and reports an extract that is overdue."""
        try:
            today = context.scheduled_execution_time.date()
        except CheckError:  # a test tick has no time
            today = date.today()
        try:
            overdue = find_overdue(home.create(), today)
            refresh_overviews(home)
        except PortmortError as error:
            raise dg.Failure(str(error)) from None
        for key in overdue:
            told = f"the next extract is overdue. This one is {(today - key.extract_date).days} days old."
            context.log.warning(f"{key}: {told}")
            webhook.notify(home, webhook.OVERDUE, key, told, f"{today:%Y-%m}")

        due = []
        for portfolio in dict.fromkeys(key.portfolio for key in keys_in(home.archive)):
            try:
                due += _due(home, keys_in(home.archive, portfolio))
            except StoreError as error:
                context.log.error(str(error))
        context.instance.add_dynamic_partitions(str(EXTRACTS.name), [str(key) for key in due])
        tags = {key: {"portmort/overdue": "true"} for key in overdue}
        requests = [request(Arrival(key), str(key), **tags.get(key, {})) for key in due]
        return requests or dg.SkipReason("There are no extracts.")

    return monthly_refresh


def _due(home: Home, keys: list[ExtractKey]) -> list[ExtractKey]:
    """From the first that is stale, since each later one builds on it."""
    return keys[next((place for place, key in enumerate(keys) if is_stale(home, key)), -1) :]
