"""Each file that is blocked or has failed, and why. The record is in `work/`: without it, the file is tried again."""

import hashlib
import json
from collections.abc import Container
from contextlib import suppress
from pathlib import Path

import msgspec

from portmort_pipeline.store.archive import Receipt
from portmort_pipeline.store.home import Home
from portmort_pipeline.store.keys import ExtractKey


class Failure(msgspec.Struct, frozen=True):
    portfolio: str
    file: str
    reason: str
    inbox_path: str | None
    extract_date: str | None = None  # with the version, if the file reached the archive
    version: int | None = None
    conditions: str | None = None  # under which it is bound to fail again; empty if unknown; None if not its own fault
    blocked_results: str | None = None  # their folder, from the home

    @property
    def key(self) -> ExtractKey | None:
        return ExtractKey.parse(f"{self.portfolio}/{self.extract_date}") if self.extract_date else None


def record_version(
    home: Home, key: ExtractKey, receipt: Receipt, reason: str, conditions: str | None, results: Path | None = None
) -> None:
    place = receipt.inbox_path, str(key.extract_date), receipt.version
    folder = results.relative_to(home.root).as_posix() if results else None
    save(home, Failure(key.portfolio, receipt.path.name, reason, *place, conditions, folder))


def record_file(home: Home, portfolio: str, path: Path, reason: str) -> None:
    """Record a file that did not reach the archive. One outside the inbox is not waiting, and so needs no record."""
    if inbox_path := home.within_inbox(path):
        save(home, Failure(portfolio, path.name, reason, inbox_path))


def save(home: Home, failure: Failure) -> None:
    text, path = json.dumps(msgspec.to_builtins(failure)), _path(home, failure)
    if not path.exists() or path.read_text("utf-8") != text:
        path.parent.mkdir(parents=True, exist_ok=True)
        home.write(path, text)
        home.mark_behind(home.index)


def failures(home: Home, portfolio: str = "*") -> list[Failure]:
    """Return them by portfolio, date and version."""
    found = []
    for path in sorted(home.work.glob(f".failures/{portfolio}/*.json")):
        with suppress(OSError, ValueError, msgspec.ValidationError):
            found.append(msgspec.convert(json.loads(path.read_text("utf-8")), Failure))
    return found


def clear(home: Home, failure: Failure) -> None:
    _path(home, failure).unlink(missing_ok=True)
    home.mark_behind(home.index)


def clear_versions(home: Home, key: ExtractKey, versions: Container[int | None]) -> None:
    for failure in failures(home, key.portfolio):
        if failure.key == key and failure.version in versions:
            clear(home, failure)


def clear_files(home: Home, portfolio: str, inbox_paths: Container[str | None]) -> None:
    """Clear the failures of files that the archive now has."""
    for failure in failures(home, portfolio):
        if failure.key is None and failure.inbox_path in inbox_paths:
            clear(home, failure)


def latest_failures(home: Home, portfolio: str = "*") -> list[Failure]:
    """Return one for each extract, and one for each file that is not in the archive."""
    return list({each.key or each.inbox_path: each for each in failures(home, portfolio)}.values())


def _path(home: Home, failure: Failure) -> Path:
    name = hashlib.sha256(ascii(failure.inbox_path).encode()).hexdigest()[:24]
    if failure.version:
        name = f"{failure.extract_date} {failure.version:04}"
    return home.work / ".failures" / failure.portfolio / f"{name}.json"
