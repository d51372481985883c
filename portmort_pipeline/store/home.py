"""The home folder, which holds everything that portmort receives and makes; and the notes that it keeps there."""

import hashlib
import json
import os
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Generic, TypeVar

import msgspec
from filelock import FileLock

from portmort_pipeline.errors import FileHeld, SettingsError, StoreError
from portmort_pipeline.store.files import interrupted, is_private, make_private, move, remove, restore, with_retries
from portmort_pipeline.store.settings import Settings, load_settings

_SECONDS_UNTIL_ABANDONED = 24 * 3600

Value = TypeVar("Value")


@dataclass(frozen=True)
class Home:
    root: Path

    @classmethod
    def locate(cls, folder: str | Path | None = None) -> "Home":
        return cls(Path(folder or os.environ.get("PORTMORT_HOME") or "portmort").expanduser().resolve())

    @property
    def inbox(self) -> Path:
        return self.root / "inbox"

    @property
    def archive(self) -> Path:
        return self.root / "archive"

    @property
    def work(self) -> Path:
        return self.root / "work"

    @property
    def results(self) -> Path:
        return self.root / "results"

    @property
    def superseded(self) -> Path:
        return self.root / "superseded"

    @property
    def blocked(self) -> Path:
        return self.root / "blocked"

    @property
    def keys(self) -> Path:
        return self.root / "keys"

    @property
    def dagster(self) -> Path:
        return self.root / "dagster"

    @property
    def database(self) -> Path:
        return self.root / "portmort.duckdb"

    @property
    def index(self) -> Path:
        return self.root / "index.html"

    @property
    def settings_file(self) -> Path:
        return self.root / "portmort.toml"

    def within_inbox(self, path: Path) -> str | None:
        """Return the path from the inbox, which may be a link, or None if the file is elsewhere."""
        inbox = next((each for each in (self.inbox, self.inbox.resolve()) if path.is_relative_to(each)), None)
        return path.relative_to(inbox).as_posix() if inbox else None

    def settings(self) -> Settings:
        return load_settings(self.settings_file)

    def create(self) -> "Home":
        try:
            self.archive.mkdir(0o700, parents=True, exist_ok=True)
            for folder in (self.inbox, self.work, self.results, self.keys, self.dagster):
                folder.mkdir(parents=True, exist_ok=True)
            for folder in (self.work, self.keys):  # either may have been deleted, and made again
                make_private(folder)
            if not is_private(self.archive) and is_private(self.keys):  # if the keys took no mode, nothing would
                from portmort_pipeline.store.migrations import close_to_other_accounts  # slow to import

                close_to_other_accounts(self.archive, self.results, self.keys)
            self._recover()
        except OSError as error:
            raise SettingsError(f"{self.root} cannot be the home folder ({error.strerror}). Choose another.") from None
        return self

    @contextmanager
    def scratch(self) -> Iterator[Path]:
        """Yield an empty folder on the home's own disk, so that what is made there can be renamed into place."""
        folder = self.work / ".scratch" / uuid.uuid4().hex
        folder.mkdir(parents=True)
        try:
            yield folder
        finally:
            remove(folder)

    @contextmanager
    def locked(self, name: str) -> Iterator[None]:
        """Hold a lock against other processes, on any machine that shares the home. The lock dies with its holder."""
        folder = self.work / ".locks"
        folder.mkdir(parents=True, exist_ok=True)
        with FileLock(folder / hashlib.sha256(name.encode()).hexdigest()[:16]):
            yield

    def write(self, target: Path, text: str, private: bool = False) -> None:
        with self.scratch() as scratch:
            (scratch / target.name).write_text(text, "utf-8")
            if private:
                make_private(scratch / target.name)
            move(scratch / target.name, target)

    def mark_behind(self, overview: Path, behind: bool = True) -> None:
        """Note that the index or the database has yet to be renewed, or no longer has."""
        mark = self._behind_mark(overview)
        if behind:
            mark.touch()
        else:
            with_retries(lambda: mark.unlink(missing_ok=True), mark)

    def is_behind(self, overview: Path) -> bool:
        return self._behind_mark(overview).exists()

    def _behind_mark(self, overview: Path) -> Path:
        return self.work / f".{overview.name}.behind"

    def _recover(self) -> None:
        """Clear up after a run that was killed, or was held up by an open file."""
        for target in interrupted(self.results):
            with self.locked(f"{target.parent.name}/{target.name}"), suppress(FileHeld):
                restore(target, wait=False)
        for folder in self.work.glob(".scratch/*"):
            with suppress(FileNotFoundError):
                if time.time() - folder.stat().st_mtime > _SECONDS_UNTIL_ABANDONED:
                    remove(folder, wait=False)


class Memory(Generic[Value]):
    """It is a file, because Dagster starts the sensor's process afresh every minute."""

    def __init__(self, home: Home, name: str, kind: type[Value]) -> None:
        self._home, self._path = home, home.work / ".memory" / f"{name}.json"
        self._stored, self.value = _read(self._path, kind)

    def save(self) -> None:
        """Save the notes, only if the value has changed."""
        text = json.dumps(msgspec.to_builtins(self.value), separators=(",", ":"))
        if text != self._stored:
            try:
                self._path.parent.mkdir(parents=True, exist_ok=True)
                self._home.write(self._path, text)
            except OSError as error:
                raise StoreError(
                    f"{self._path} cannot be written ({error.strerror}). Check the free space and the permissions."
                ) from None
            self._stored = text


def _read(path: Path, kind: type[Value]) -> tuple[str | None, Value]:
    """Read the notes by `json`, which unlike msgspec takes a file's name that is not valid Unicode."""
    try:
        text = path.read_text("utf-8")
        return text, msgspec.convert(json.loads(text), kind)
    except (OSError, ValueError, msgspec.ValidationError):
        return None, kind()
