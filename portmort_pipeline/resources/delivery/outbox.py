"""The home's notified/ folder.

<name>                      a mark: every receiver has had this alert
waiting/<name>.json         an alert that some receiver has yet to have
waiting/<name>.<receiver>   a mark: this receiver has had it
failing/<receiver>.json     why its last try failed, and when to try again
"""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import msgspec
from filelock import BaseFileLock, FileLock

from portmort_pipeline.resources.delivery.alert import Alert
from portmort_pipeline.resources.delivery.receivers import Receiver
from portmort_pipeline.store.home import Home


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
        """Held while sending, so that two processes do not both send one alert."""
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
