"""The schedule, which refreshes the results and reports extracts that are overdue."""

import time
from datetime import date
from itertools import chain, islice

import dagster as dg

from portmort_pipeline.assets.as_asset import SCHEDULED_TAG
from portmort_pipeline.automation.runs import JOB_NAME, add_partitions, request, shortened
from portmort_pipeline.errors import PortmortError
from portmort_pipeline.store.archive import is_in_use
from portmort_pipeline.store.due import due, portfolios
from portmort_pipeline.store.home import Home
from portmort_pipeline.store.inbox import Arrival
from portmort_pipeline.store.keys import ExtractKey, keys_in
from portmort_pipeline.store.results import is_complete
from portmort_pipeline.store.settings import Automation

_SECONDS_TO_FIND_STALE = 30  # Dagster gives up on a tick after 60
_MOST_FURTHER_RUNS = 1000  # beyond one for each portfolio; a much longer queue would slow the whole daemon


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
        except Exception:  # a test tick has no time, and Dagster's error for that has no public name
            today = date.today()
        try:
            keys = _to_refresh(context, home, time.monotonic() + _SECONDS_TO_FIND_STALE)
        except PortmortError as error:
            raise dg.Failure(str(error)) from None
        add_partitions(context.instance, keys)
        # A preview of a tick runs this function too, so it is the runs that look for an overdue extract.
        requests = [request(Arrival(key), str(key), **{SCHEDULED_TAG: str(today)}) for key in keys]
        return requests or dg.SkipReason("There are no extracts.")

    return monthly_refresh


def _to_refresh(context: dg.ScheduleEvaluationContext, home: Home, deadline: float) -> list[ExtractKey]:
    """Return each portfolio's stale extracts, or else its latest.

    What there is no time or room for is left to the sensor.
    """
    settings, room = home.settings(), _MOST_FURTHER_RUNS
    keys, errors, unfinished = list[ExtractKey](), [], []
    for portfolio in portfolios(home):
        has_time = time.monotonic() < deadline
        try:
            found = due(home, portfolio, all_at_once=True, settings=settings) if has_time else ()
            wanted = [arrival.key for arrival in found] or _latest(home, portfolio)
        except PortmortError as error:
            errors.append(str(error))
            continue
        keys += (taken := wanted[: room + 1])
        room -= max(len(taken) - 1, 0)
        if not has_time or taken != wanted:
            unfinished.append(portfolio)
    if errors:
        context.log.error(shortened(errors, " "))
    if unfinished:
        context.log.warning(f"Any further stale extracts of {shortened(unfinished)} are left to the sensor.")
    return keys


def _latest(home: Home, portfolio: str) -> list[ExtractKey]:
    """Return the latest extract that has results; or with none, the latest."""
    in_use = (key for key in reversed(keys_in(home.archive, portfolio)) if is_in_use(home, key))
    last = list(islice(in_use, 1))
    return next(([key] for key in chain(last, in_use) if is_complete(home, key)), last)
