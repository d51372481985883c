"""Watch the home from one look to the next: for new files that have stopped growing, and for any other change."""

import json
import time
from collections.abc import Sequence
from contextlib import suppress
from datetime import date
from pathlib import Path
from typing import Any

from portmort_pipeline.errors import ExtractError, PortmortError
from portmort_pipeline.store.archive import file_hash, versions
from portmort_pipeline.store.due import due
from portmort_pipeline.store.home import Home
from portmort_pipeline.store.inbox import Arrival, identify, inbox_files, is_archived, portfolio_of
from portmort_pipeline.store.keys import ExtractKey
from portmort_pipeline.store.portfolio_settings import PortfolioSettings
from portmort_pipeline.store.results import fingerprint

_UNSORTED = "unsorted"
_COARSEST_FILE_TIME_NS = 3_000_000_000


class Inbox:
    """`memory` is what the last look left in `remembered`. With it each file is read once, and not at every look."""

    def __init__(self, home: Home, memory: str | None, now: float) -> None:
        self._home = home
        self._files: dict[str, dict[str, Any]] = {}
        self.arriving: set[str] = set()  # portfolios with a file that may still be growing
        self.new: list[tuple[Arrival, str]] = []  # with the file's hash
        before, settle_seconds = json.loads(memory or "{}"), home.settings().automation.settle_seconds
        for path in inbox_files(home):
            with suppress(FileNotFoundError):
                name, stat = path.relative_to(home.inbox).as_posix(), path.stat()
                look = [stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns]
                file: Any = before[name] if before.get(name, {}).get("look") == look else {"look": look, "since": now}
                self._files[name] = file
                if now - file["since"] < settle_seconds:
                    self.arriving.add(self._portfolio(path))
                elif not file.get("archived"):
                    self._consider(path, file)

    @property
    def remembered(self) -> str:
        return json.dumps(self._files)

    def _consider(self, path: Path, file: dict[str, Any]) -> None:
        layout = self._home.settings().of(self._portfolio(path)).layout.model_dump_json()
        if file.get("layout") != layout:  # a date may have had to be read from the file
            if is_archived(self._home, path):
                file["archived"] = True
                return
            file |= self._identified(path) | {"layout": layout}
        key = ExtractKey.parse(file["key"])
        file["archived"] = any(receipt.sha256 == file["sha256"] for receipt in versions(self._home, key))
        if not file["archived"]:
            self.new.append((Arrival(key, path, file["date_inferred"], file["refusal"]), file["sha256"]))

    def _identified(self, path: Path) -> dict[str, Any]:
        """A file that cannot be placed is put under the day it was written, so that it has a run in which to fail."""
        try:
            sha256, arrival = file_hash(path), identify(self._home, path)
        except PortmortError as error:
            key = ExtractKey(self._portfolio(path), date.fromtimestamp(path.stat().st_mtime))
            sha256, arrival = f"{path.name} {path.stat().st_ctime_ns}", Arrival(key, refusal=str(error))
        return {
            "key": str(arrival.key),
            "sha256": sha256,
            "date_inferred": arrival.date_inferred,
            "refusal": arrival.refusal,
        }

    def _portfolio(self, path: Path) -> str:
        try:
            return portfolio_of(self._home, path)
        except ExtractError:
            return _UNSORTED


class IdlePortfolios:
    """Remembers the portfolios with nothing due, so that they are not examined again until something changes."""

    def __init__(self, home: Home) -> None:
        self._home = home
        self._idle: dict[str, tuple[str, list[int]]] = {}  # the settings, and the times of the folders

    def due(self, portfolio: str, settings: PortfolioSettings, new: Sequence[Arrival]) -> list[Arrival]:
        areas = [area / portfolio for area in (self._home.archive, self._home.results)]
        times = [folder.stat().st_mtime_ns for area in areas if area.exists() for folder in (area, *area.iterdir())]
        state = fingerprint("", settings), times
        if not new and self._idle.get(portfolio) == state:
            return []
        found = list(due(self._home, portfolio, new))
        if not found and time.time_ns() - max(times, default=0) > _COARSEST_FILE_TIME_NS:
            self._idle[portfolio] = state
        return found
