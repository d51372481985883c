"""The sensor, which runs each extract as it arrives."""

import hashlib
import json
import time
from collections.abc import Iterator
from itertools import islice

import dagster as dg

from portmort_pipeline.assets.step import EXTRACTS
from portmort_pipeline.automation.runs import INPUTS_TAG, JOB_NAME, busy_portfolios, next_attempt, request
from portmort_pipeline.automation.watching import Inbox, Overtaken
from portmort_pipeline.errors import PortmortError
from portmort_pipeline.store.archive import versions
from portmort_pipeline.store.home import Home
from portmort_pipeline.store.inbox import Arrival
from portmort_pipeline.store.keys import keys_in
from portmort_pipeline.store.results import earlier_extract, fingerprint

_SECONDS_BETWEEN_LOOKS = 5


def arrival_sensor(home: Home) -> dg.SensorDefinition:
    overtaken = Overtaken(home)

    @dg.sensor(
        job_name=JOB_NAME,
        minimum_interval_seconds=_SECONDS_BETWEEN_LOOKS,
        default_status=dg.DefaultSensorStatus.RUNNING,
    )
    def extract_arrived(context: dg.SensorEvaluationContext) -> dg.SensorResult:
        """Runs each new file in the inbox once it has stopped growing, and then the later extracts that rely on it."""
        try:
            inbox = Inbox(home.create(), context.cursor, time.time())
        except PortmortError as error:
            raise dg.Failure(str(error)) from None
        # Each portfolio has one run at a time, oldest first, so the order in which files came makes no difference.
        waiting = inbox.arriving | busy_portfolios(context.instance, home)
        archived = keys_in(home.archive)
        requests = []
        for portfolio in sorted({key.portfolio for key in (*archived, *(each.key for each, _ in inbox.new))} - waiting):
            try:
                requests += list(islice(_due(context.instance, home, inbox, overtaken, portfolio), 1))
            except (PortmortError, OSError) as error:
                context.log.error(str(error))

        keys = {*map(str, archived), *(str(each.partition_key) for each in requests)}
        unknown = sorted(keys - {*context.instance.get_dynamic_partitions(str(EXTRACTS.name))})
        why_idle = f"Waiting for {', '.join(sorted(waiting))}." if waiting else "Nothing is new."
        return dg.SensorResult(
            run_requests=requests or None,
            skip_reason=None if requests else why_idle,
            dynamic_partitions_requests=[EXTRACTS.build_add_request(unknown)] if unknown else [],
            cursor=inbox.remembered,
        )

    return extract_arrived


def _due(
    instance: dg.DagsterInstance, home: Home, inbox: Inbox, overtaken: Overtaken, portfolio: str
) -> Iterator[dg.RunRequest]:
    new = [(arrival, sha256) for arrival, sha256 in inbox.new if arrival.key.portfolio == portfolio]
    new.sort(key=lambda each: each[0].path.stat().st_mtime if each[0].path else 0)
    lagging = [(Arrival(key), versions(home, key)[-1].sha256) for key in overtaken.of(portfolio)]
    for arrival, sha256 in sorted(new + lagging, key=lambda each: each[0].key):
        # A file that cannot be read stays so whatever came before it.
        earlier = None if arrival.path else earlier_extract(home, arrival.key)
        inputs = json.dumps(
            [str(arrival.key), fingerprint(sha256, home.settings().of(portfolio)), bool(arrival.path), earlier]
        )
        inputs = hashlib.sha256(inputs.encode()).hexdigest()[:24]
        if attempt := next_attempt(instance, inputs):
            yield request(arrival, f"{inputs}-{attempt}", **{INPUTS_TAG: inputs})
