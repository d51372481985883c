"""The home's notified/ folder, from which each receiver is sent what it is owed, at longer and longer gaps.

<name>                      a mark: every receiver has had this alert
waiting/<name>.json         an alert that some receiver has yet to have
waiting/<name>.<receiver>   a mark: this receiver has had it
failing/<receiver>.json     why its last try failed, and when to try again
"""

import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import msgspec
from filelock import BaseFileLock, FileLock, Timeout

from portmort_pipeline.resources.receivers import Alert, Receiver, Reply, for_each
from portmort_pipeline.store.home import Home

# No try starts later than this. With the time allowed for its answer, a call takes at most 20 seconds.
_SECONDS_TO_SEND = 10
_PAUSES_SECONDS = (1, 2)
_FIRST_GAP_SECONDS, _LONGEST_GAP_SECONDS = 30, 3600


@dataclass(frozen=True)
class Failing:
    words: str = "not tried yet."
    times: int = 0
    tried_at: float = 0
    refused: tuple[str, ...] = ()  # the names of alerts, the latest to be refused last


class Outbox:
    def __init__(self, home: Home) -> None:
        self._home = home
        self._sent = home.root / "notified"
        self._waiting = self._sent / "waiting"

    def lock(self, seconds: float) -> BaseFileLock:
        """Return the lock that is held while sending, so that two processes do not both send one alert."""
        return FileLock(self._sent / ".lock", timeout=seconds)

    def keep(self, name: str, alert: Alert) -> None:
        if not (path := self._waiting / f"{name}.json").exists():
            self._write(path, alert)

    def waiting(self) -> list[str]:
        return [path.stem for path in self._waiting.glob("*.json")]

    def read(self, name: str) -> Alert:
        path = self._waiting / f"{name}.json"
        try:
            return msgspec.json.decode(path.read_bytes(), type=Alert)
        except ValueError:  # as after a power cut
            text = "portmort: an alert was damaged while it waited. The home's index.html shows how things stand."
            return Alert("failed", "", "", text, path.stat().st_mtime)

    def is_sent(self, name: str) -> bool:
        return (self._sent / name).exists()

    def has_had(self, receiver: Receiver, name: str) -> bool:
        return (self._waiting / f"{name}.{receiver.code}").exists() or self.is_sent(name)

    def owed_to(self, receiver: Receiver) -> list[str]:
        return [name for name in self.waiting() if not self.has_had(receiver, name)]

    def mark_had(self, receiver: Receiver, name: str) -> None:
        self._waiting.mkdir(parents=True, exist_ok=True)
        (self._waiting / f"{name}.{receiver.code}").touch()

    def clear_sent(self, receivers: Sequence[Receiver]) -> None:
        for name in self.waiting():
            if all(self.has_had(receiver, name) for receiver in receivers):
                (self._sent / name).touch()
                for path in list(self._waiting.glob(f"{name}.*")):
                    path.unlink()

    def failing(self, receiver: Receiver) -> Failing:
        try:
            return msgspec.json.decode(self._failing(receiver).read_bytes(), type=Failing)
        except (FileNotFoundError, ValueError):
            return Failing()

    def set_failing(self, receiver: Receiver, failing: Failing) -> None:
        self._write(self._failing(receiver), failing)

    def clear_failing(self, receiver: Receiver) -> None:
        self._failing(receiver).unlink(missing_ok=True)

    def _failing(self, receiver: Receiver) -> Path:
        return self._sent / "failing" / f"{receiver.code}.json"

    def _write(self, path: Path, record: Alert | Failing) -> None:
        path.parent.mkdir(parents=True, exist_ok=True)
        self._home.write(path, msgspec.json.encode(record).decode())


def send_owed(outbox: Outbox, receivers: Sequence[Receiver], at_once: bool = False) -> None:
    deadline = time.monotonic() + _SECONDS_TO_SEND
    with suppress(Timeout), outbox.lock(_SECONDS_TO_SEND):
        due = [receiver for receiver in receivers if _is_due(outbox.failing(receiver), at_once)]
        for_each(due, lambda receiver: _send_in_turn(outbox, receiver, deadline))
        outbox.clear_sent(receivers)


def send_now(receivers: Sequence[Receiver], alert: Alert) -> list[Reply]:
    """Send the alert without keeping it, which needs no disk."""
    deadline = time.monotonic() + _SECONDS_TO_SEND
    return for_each(receivers, lambda receiver: _with_retries(receiver, alert, deadline))


def _is_due(failing: Failing, at_once: bool) -> bool:
    gap = 0 if at_once or not failing.times else min(_FIRST_GAP_SECONDS << (failing.times - 1), _LONGEST_GAP_SECONDS)
    return not 0 <= time.time() - failing.tried_at < gap  # below 0, the clock has been put back


def _send_in_turn(outbox: Outbox, receiver: Receiver, deadline: float) -> None:
    """Send the alerts oldest first, up to the first failure.

    One that was refused goes to the back, or it could block the rest.
    """
    alerts, before = {name: outbox.read(name) for name in outbox.owed_to(receiver)}, outbox.failing(receiver)
    refused = [name for name in before.refused if name in alerts]
    for name in [*sorted(alerts.keys() - set(refused), key=lambda name: alerts[name].raised_at), *refused]:
        if time.monotonic() >= deadline:
            return
        # Written first: a home that cannot record a try would otherwise send the alert again at every call.
        failing = Failing("the last try was cut off.", before.times + 1, time.time(), refused=tuple(refused))
        outbox.set_failing(receiver, failing)
        answer = _with_retries(receiver, alerts[name].as_sent_at(time.time()), deadline)
        if not answer.accepted:
            if not answer.temporary:
                failing = replace(failing, refused=(*(other for other in refused if other != name), name))
            outbox.set_failing(receiver, replace(failing, words=answer.words, tried_at=time.time()))
            return
        outbox.mark_had(receiver, name)
        outbox.clear_failing(receiver)
        before = Failing()


def _with_retries(receiver: Receiver, alert: Alert, deadline: float) -> Reply:
    answer = receiver.try_once(alert)
    for pause in _PAUSES_SECONDS:
        if not answer.temporary or time.monotonic() + pause >= deadline:
            break
        time.sleep(pause)
        answer = receiver.try_once(alert)
    return answer
