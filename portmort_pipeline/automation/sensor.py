"""The sensor, which scans the home and runs each extract that has arrived or is stale."""

import hashlib
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import dagster as dg
import msgspec

from portmort_pipeline import __version__
from portmort_pipeline.assets.as_asset import EXTRACTS
from portmort_pipeline.automation.pruning import prune_runs
from portmort_pipeline.automation.runs import (
    INPUTS_TAG,
    JOB_NAME,
    add_archived,
    busy_portfolios,
    drop_unused,
    next_attempt,
    report_cut_off_runs,
    request,
    shortened,
)
from portmort_pipeline.errors import ExtractError, PortmortError, SettingsError
from portmort_pipeline.report.housekeeping import catch_up, checked_settings, renew_overviews
from portmort_pipeline.resources.alerts import refuse_file, send_waiting
from portmort_pipeline.store.due import due
from portmort_pipeline.store.extract_run import ExtractRun
from portmort_pipeline.store.home import Home, Memory
from portmort_pipeline.store.inbox import Arrival, identify
from portmort_pipeline.store.keys import ExtractKey, check_portfolio_name, folder_names
from portmort_pipeline.store.known_files import KnownFile, KnownFiles, Placing
from portmort_pipeline.store.results import MANIFEST, fingerprint
from portmort_pipeline.store.settings import Settings
from portmort_pipeline.store.stamps import COARSEST_FILE_TIME_SECONDS, changed_at, names_in, stamps_in

_SECONDS_FOR_A_SCAN = 10  # Dagster gives up on a tick after 60, and the work in hand must still be finished
_SECONDS_BETWEEN_OPENINGS = 600  # another program may let go of a file without changing it

_SECONDS_BETWEEN_SCANS = 15  # Dagster stores 1.3 KB for each, which comes to 7 MB a day
_MOST_REQUESTS = 10  # in one tick, which lasts until the daemon has queued them all


class OutOfTime(Exception):
    """The rest is left to the next scan."""


class _Progress(msgspec.Struct):
    idle: dict[str, str] = {}  # the state in which each portfolio was last found to need no run
    resume_at: str = ""  # so that no portfolio is always left out


class Scan:
    """One scan at the home. It examines only the portfolios that have changed, and as many as it has time for."""

    def __init__(self, home: Home, settings: Settings, now: float) -> None:
        self._home, self._settings, self._now = home, settings, now
        self._deadline = time.monotonic() + _SECONDS_FOR_A_SCAN
        self._files, self._memory = KnownFiles(home, now), Memory(home, "sensor", _Progress)
        self._progress = self._memory.value
        self._states: dict[str, str] = {}  # of those being examined, if any later change is sure to show
        self.archived = {name: names_in(home.archive / name) for name in filter(_is_a_name, folder_names(home.archive))}

    @property
    def arriving(self) -> set[str]:
        """The portfolios with a file that may still be growing."""
        settled = self._now - self._settings.automation.settle_seconds
        portfolios = self._files.by_portfolio.items()
        return {portfolio for portfolio, files in portfolios if any(file.since > settled for file in files.values())}

    def changed_portfolios(self, waiting: set[str], runs_on_record: int) -> Iterator[str]:
        """Yield each portfolio that has changed.

        A caller that stops early starts the next scan at the portfolio that it was last given.
        """
        progress, examined = self._progress, False
        names = {*self.archived, *self._files.by_portfolio} - waiting
        names -= {name for name in names if self._settings.faults and self._settings.fault_of(name)}
        for portfolio in sorted(names, key=lambda name: (name < progress.resume_at, name)):
            state = self._state(portfolio)
            if progress.idle.get(portfolio) not in (state, f"{state} {runs_on_record}"):
                progress.resume_at = portfolio
                if examined:
                    self._require_time()
                examined = True
                yield portfolio
        progress.resume_at = ""

    def mark_idle(self, portfolio: str, runs_on_record: int | None = None) -> None:
        """Note that the portfolio needs no run.

        One whose runs were given up is idle only while there are the same `runs_on_record`.
        """
        if state := self._states.get(portfolio):
            self._progress.idle[portfolio] = state if runs_on_record is None else f"{state} {runs_on_record}"

    def new_files(self, portfolio: str) -> dict[Arrival, str]:
        """Return each with what identifies its sending, in the order they were written. The unplaced are reported."""
        files, hashes, new = self._files.by_portfolio.get(portfolio, {}), {}, []
        for name, file in files.items():
            with self._learning(file):
                if sha256 := self._opened(portfolio, self._home.inbox / name, file):
                    hashes[name] = sha256
        for name in [*self._files.new_among(portfolio, hashes), *(files.keys() - hashes.keys())]:
            path, file = self._home.inbox / name, files[name]
            if name in hashes:
                with self._learning(file):
                    self._place(portfolio, path, file)
            assert file.placing
            if file.placing.key is None:
                refuse_file(self._home, portfolio, path, str(file.placing.refusal))
            else:
                arrival = Arrival(ExtractKey.parse(file.placing.key), path, file.placing.accepted)
                new.append((file.stamp[1], path, arrival, f"{hashes[name]} {file.sent_at}"))
        return {arrival: sending for _, _, arrival, sending in sorted(new)}

    def save(self) -> None:
        self._files.save()
        self._memory.save()

    def _require_time(self) -> None:
        if time.monotonic() >= self._deadline:
            raise OutOfTime

    def _state(self, portfolio: str) -> str:
        """Return a digest of all that decides what is due."""
        inbox = {name: file.stamp for name, file in self._files.by_portfolio.get(portfolio, {}).items()}
        try:
            stored = stamps_in(self._home.archive / portfolio), stamps_in(self._home.results / portfolio, MANIFEST)
        except OSError:
            return "unknown"  # never marked as idle, so the fault is met and reported when it is examined
        own = self._settings.of(portfolio)
        state = _digest(fingerprint("", own), own.date_in_names, inbox, stored)
        ages = (self._now - changed_at(stamp) for stamps in (inbox, *stored) for stamp in stamps.values())
        if self._progress.idle.get(portfolio) != state and all(abs(age) > COARSEST_FILE_TIME_SECONDS for age in ages):
            self._states[portfolio] = state
        return state

    @contextmanager
    def _learning(self, file: KnownFile) -> Iterator[None]:
        """Time runs out only once something is learned, so that each scan gets further."""
        before = file.sha256, file.placing
        yield
        if (file.sha256, file.placing) != before:
            self._require_time()

    def _opened(self, portfolio: str, path: Path, file: KnownFile) -> str | None:
        """Return the file's hash. One that cannot be opened is refused for a while."""
        period = str(self._now // _SECONDS_BETWEEN_OPENINGS)
        if file.sha256 or file.placing is None or file.placing.conditions != period:
            try:
                return self._files.sha256(path, file)
            except ExtractError as error:
                file.placing = Placing(period, None, refusal=str(error))
        self._states.pop(portfolio, None)
        return None

    def _place(self, portfolio: str, path: Path, file: KnownFile) -> None:
        own = self._settings.of(portfolio)  # the file may have to be read, to tell its day from its month
        conditions = _digest(__version__, str(path), portfolio, own.layout.model_dump_json(), own.date_in_names)
        if file.placing is None or file.placing.conditions != conditions:
            try:
                found = identify(self._home, path)
                file.placing = Placing(conditions, str(found.key), found.accepted)
            except PortmortError as error:
                file.placing = Placing(conditions, None, refusal=str(error))


def _digest(*parts: object) -> str:
    return hashlib.sha256(ascii(parts).encode()).hexdigest()[:24]


def _is_a_name(name: str) -> bool:
    try:
        return bool(check_portfolio_name(name))
    except SettingsError:
        return False


def arrival_sensor(home: Home) -> dg.SensorDefinition:
    @dg.sensor(
        job_name=JOB_NAME,
        minimum_interval_seconds=_SECONDS_BETWEEN_SCANS,
        default_status=dg.DefaultSensorStatus.RUNNING,
    )
    def extract_arrived(context: dg.SensorEvaluationContext) -> dg.SensorResult:
        """Runs each new file in the inbox once it has stopped growing, and each extract whose results are stale."""
        context.update_cursor(None)  # the first release left the whole inbox there, and every tick stores a copy
        try:
            settings = checked_settings(home)
            held = catch_up(home, wait=False).held
            scan = Scan(home, settings, time.time())
            requests, why_idle = _requests(context, home, settings, scan, held)
            scan.save()
            renew_overviews(home)
        except PortmortError as error:
            raise dg.Failure(shortened([str(error)])) from None
        known = add_archived(context.instance, home, scan.archived)
        requested = {str(each.partition_key) for each in requests}
        drop_unused(context.instance, home, known - requested)
        unknown = sorted(requested - known)
        prune_runs(context.instance, home)
        why_idle = " ".join([why_idle, shortened(send_waiting(home), " ")]).strip()
        return dg.SensorResult(
            run_requests=requests or None,
            skip_reason=None if requests else why_idle,
            dynamic_partitions_requests=[EXTRACTS.build_add_request(unknown)] if unknown else [],
        )

    return extract_arrived


def _requests(
    context: dg.SensorEvaluationContext, home: Home, settings: Settings, scan: Scan, held: dict[ExtractKey, str]
) -> tuple[list[dg.RunRequest], str]:
    """The runs to start, and what to say if there are none."""
    # Each portfolio has one run at a time, oldest first, so the order in which files came makes no difference.
    instance = context.instance
    waiting, runs_on_record = scan.arriving | busy_portfolios(instance), instance.get_runs_count()
    report_cut_off_runs(instance, home)
    why_idle = f"Waiting for {shortened(sorted(waiting))}." if waiting else "Nothing is new."
    why_idle = shortened([*held.values()], " ") or why_idle
    requests: list[dg.RunRequest] = []
    errors = [*settings.faults.values()]
    try:
        for portfolio in scan.changed_portfolios(waiting, runs_on_record):
            if len(requests) == _MOST_REQUESTS:
                break
            try:
                sendings = scan.new_files(portfolio)
                found = list(due(home, portfolio, list(sendings), settings=settings))
                free = [each for each in found if each.path or each.key not in held]
                if first := next(
                    filter(None, (_request(instance, home, each, sendings, settings) for each in free)), None
                ):
                    requests.append(first)
                elif free == found:
                    scan.mark_idle(portfolio, runs_on_record if found else None)
            except (PortmortError, OSError) as error:
                errors.append(str(error))
            except (ValueError, KeyError) as error:
                errors.append(f"A receipt or manifest of {portfolio} is damaged ({type(error).__name__}). Restore it.")
    except OutOfTime:
        why_idle = "Still looking through the home."
    if errors:
        context.log.error(shortened(errors, " "))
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
