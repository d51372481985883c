"""The sensor, which runs each extract as it arrives."""

import hashlib
import time
from dataclasses import replace

import dagster as dg

from portmort_pipeline.assets.as_asset import EXTRACTS
from portmort_pipeline.automation.briefly import briefly
from portmort_pipeline.automation.partitions import add_archived, drop_unused
from portmort_pipeline.automation.pruning import prune_runs
from portmort_pipeline.automation.runs import (
    INPUTS_TAG,
    JOB_NAME,
    busy_portfolios,
    next_attempt,
    report_cut_off_runs,
    request,
)
from portmort_pipeline.automation.watching import OutOfTime, Watch
from portmort_pipeline.errors import PortmortError
from portmort_pipeline.report.catching_up import catch_up, checked_settings, renew_overviews
from portmort_pipeline.resources.alerts import send_waiting
from portmort_pipeline.store.due import due
from portmort_pipeline.store.extract_run import ExtractRun
from portmort_pipeline.store.home import Home
from portmort_pipeline.store.inbox import Arrival
from portmort_pipeline.store.keys import ExtractKey
from portmort_pipeline.store.results import fingerprint
from portmort_pipeline.store.settings import Settings

_SECONDS_BETWEEN_LOOKS = 15  # Dagster stores 1.3 KB for each, which comes to 7 MB a day
_MOST_REQUESTS = 10  # in one tick, which lasts until the daemon has queued them all


def arrival_sensor(home: Home) -> dg.SensorDefinition:
    @dg.sensor(
        job_name=JOB_NAME,
        minimum_interval_seconds=_SECONDS_BETWEEN_LOOKS,
        default_status=dg.DefaultSensorStatus.RUNNING,
    )
    def extract_arrived(context: dg.SensorEvaluationContext) -> dg.SensorResult:
        """Runs each new file in the inbox once it has stopped growing, and each extract whose results are stale."""
        context.update_cursor(None)  # the first release left the whole inbox there, and every tick stores a copy
        try:
            settings = checked_settings(home)
            held = catch_up(home, wait=False).held
            watch = Watch(home, settings, time.time())
            requests, why_idle = _look(context, home, settings, watch, held)
            watch.save()
            renew_overviews(home)
        except PortmortError as error:
            raise dg.Failure(briefly([str(error)])) from None
        known = add_archived(context.instance, home, watch.archived)
        requested = {str(each.partition_key) for each in requests}
        drop_unused(context.instance, home, known - requested)
        unknown = sorted(requested - known)
        prune_runs(context.instance, home)
        why_idle = " ".join([why_idle, briefly(send_waiting(home), " ")]).strip()
        return dg.SensorResult(
            run_requests=requests or None,
            skip_reason=None if requests else why_idle,
            dynamic_partitions_requests=[EXTRACTS.build_add_request(unknown)] if unknown else [],
        )

    return extract_arrived


def _look(
    context: dg.SensorEvaluationContext, home: Home, settings: Settings, watch: Watch, held: dict[ExtractKey, str]
) -> tuple[list[dg.RunRequest], str]:
    """The runs to start, and what to say if there are none."""
    # Each portfolio has one run at a time, oldest first, so the order in which files came makes no difference.
    instance = context.instance
    waiting, runs_on_record = watch.arriving | busy_portfolios(instance), instance.get_runs_count()
    report_cut_off_runs(instance, home)
    why_idle = f"Waiting for {briefly(sorted(waiting))}." if waiting else "Nothing is new."
    why_idle = briefly([*held.values()], " ") or why_idle
    requests: list[dg.RunRequest] = []
    errors = [*settings.faults.values()]
    try:
        for portfolio in watch.changed_portfolios(waiting, runs_on_record):
            if len(requests) == _MOST_REQUESTS:
                break
            try:
                sendings = watch.new_files(portfolio)
                found = list(due(home, portfolio, list(sendings), settings=settings))
                free = [each for each in found if each.path or each.key not in held]
                if first := next(
                    filter(None, (_request(instance, home, each, sendings, settings) for each in free)), None
                ):
                    requests.append(first)
                elif free == found:
                    watch.mark_idle(portfolio, runs_on_record if found else None)
            except (PortmortError, OSError) as error:
                errors.append(str(error))
            except (ValueError, KeyError) as error:
                errors.append(f"A receipt or manifest of {portfolio} is damaged ({type(error).__name__}). Restore it.")
    except OutOfTime:
        why_idle = "Still looking through the home."
    if errors:
        context.log.error(briefly(errors, " "))
    return requests, why_idle


def _request(
    instance: dg.DagsterInstance, home: Home, arrival: Arrival, sendings: dict[Arrival, str], settings: Settings
) -> dg.RunRequest | None:
    """None for a run that is bound to fail."""
    if arrival.path:  # a file that cannot be read stays so whatever came before it
        conditions = fingerprint(sendings[replace(arrival, others=())], settings.of(arrival.key.portfolio))
    else:
        run = ExtractRun(home, arrival.key, settings)
        conditions = run.conditions(run.receipt) if run.receipt else ""
    inputs = hashlib.sha256(f"{arrival.key} {conditions} {arrival.accepted}".encode()).hexdigest()[:24]
    attempt = next_attempt(instance, arrival.key, inputs)
    return request(arrival, f"{inputs}-{attempt}", **{INPUTS_TAG: inputs}) if attempt else None
