"""Watch the home from one look to the next: for new files that have stopped growing, and for any other change."""

import hashlib
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import msgspec

from portmort_pipeline import __version__
from portmort_pipeline.errors import ExtractError, PortmortError, SettingsError
from portmort_pipeline.resources.alerts import refuse_file
from portmort_pipeline.store.home import Home
from portmort_pipeline.store.inbox import Arrival, identify
from portmort_pipeline.store.keys import ExtractKey, check_portfolio_name, folder_names
from portmort_pipeline.store.known_files import KnownFile, KnownFiles, Placing
from portmort_pipeline.store.looks import COARSEST_FILE_TIME_SECONDS, changed_at, looks_in, names_in
from portmort_pipeline.store.memory import Memory
from portmort_pipeline.store.results import MANIFEST, fingerprint
from portmort_pipeline.store.settings import Settings

_SECONDS_FOR_A_LOOK = 10  # Dagster gives up on a tick after 60, and the work in hand must still be finished
_SECONDS_BETWEEN_OPENINGS = 600  # another program may let go of a file without changing it


class OutOfTime(Exception):
    """The rest is left to the next look."""


class _Progress(msgspec.Struct):
    idle: dict[str, str] = {}  # the state in which each portfolio was last found to need no run
    resume_at: str = ""  # so that no portfolio is always left out


class Watch:
    """One look at the home. It examines only the portfolios that have changed, and as many as it has time for."""

    def __init__(self, home: Home, settings: Settings, now: float) -> None:
        self._home, self._settings, self._now = home, settings, now
        self._deadline = time.monotonic() + _SECONDS_FOR_A_LOOK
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
        """A caller that stops early starts the next look at the portfolio that it was last given."""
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
        """One whose runs were given up is idle only while there are the same `runs_on_record`."""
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
                new.append((file.look[1], path, arrival, f"{hashes[name]} {file.sent_at}"))
        return {arrival: sending for _, _, arrival, sending in sorted(new)}

    def save(self) -> None:
        self._files.save()
        self._memory.save()

    def _require_time(self) -> None:
        if time.monotonic() >= self._deadline:
            raise OutOfTime

    def _state(self, portfolio: str) -> str:
        """A digest of all that decides what is due."""
        inbox = {name: file.look for name, file in self._files.by_portfolio.get(portfolio, {}).items()}
        try:
            stored = looks_in(self._home.archive / portfolio), looks_in(self._home.results / portfolio, MANIFEST)
        except OSError:
            return "unknown"  # never marked as idle, so the fault is met and reported when it is examined
        own = self._settings.of(portfolio)
        state = _digest(fingerprint("", own), own.date_in_names, inbox, stored)
        ages = (self._now - changed_at(look) for looks in (inbox, *stored) for look in looks.values())
        if self._progress.idle.get(portfolio) != state and all(abs(age) > COARSEST_FILE_TIME_SECONDS for age in ages):
            self._states[portfolio] = state
        return state

    @contextmanager
    def _learning(self, file: KnownFile) -> Iterator[None]:
        """Time runs out only once something is learned, so that each look gets further."""
        before = file.sha256, file.placing
        yield
        if (file.sha256, file.placing) != before:
            self._require_time()

    def _opened(self, portfolio: str, path: Path, file: KnownFile) -> str | None:
        """Its hash. One that cannot be opened is refused for a while."""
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
