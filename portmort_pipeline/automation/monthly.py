"""The schedule, which refreshes the results and reports extracts that are overdue."""

from datetime import date

import dagster as dg
from dagster._check import CheckError

from portmort_pipeline.assets.as_asset import EXTRACTS
from portmort_pipeline.automation.runs import JOB_NAME, request
from portmort_pipeline.errors import PortmortError, StoreError
from portmort_pipeline.report.presenting import refresh_overviews
from portmort_pipeline.resources import webhook
from portmort_pipeline.store.due import due, portfolios
from portmort_pipeline.store.home import Home
from portmort_pipeline.store.inbox import Arrival
from portmort_pipeline.store.keys import keys_in
from portmort_pipeline.store.operation_settings import Automation
from portmort_pipeline.store.overdue import find_overdue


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

        keys = []
        for portfolio in portfolios(home):
            try:
                stale = [arrival.key for arrival in due(home, portfolio, all_at_once=True)]
                keys += stale or keys_in(home.archive, portfolio)[-1:]
            except StoreError as error:
                context.log.error(str(error))
        context.instance.add_dynamic_partitions(str(EXTRACTS.name), [str(key) for key in keys])
        tags = {key: {"portmort/overdue": "true"} for key in overdue}
        requests = [request(Arrival(key), str(key), **tags.get(key, {})) for key in keys]
        return requests or dg.SkipReason("There are no extracts.")

    return monthly_refresh
