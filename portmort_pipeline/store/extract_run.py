"""One extract as a step finds it: its file, its settings, and the extract before it."""

import hashlib
import json
from contextlib import suppress
from datetime import UTC, datetime
from functools import cached_property
from typing import Any
from zipfile import BadZipFile, ZipFile

from portmort_pipeline import __version__
from portmort_pipeline.analysis.settings import PortfolioSettings
from portmort_pipeline.dates import as_date
from portmort_pipeline.store.archive import Receipt, archive, keys_in_use, versions_in_use
from portmort_pipeline.store.failures import clear_files, clear_versions, failures
from portmort_pipeline.store.home import Home
from portmort_pipeline.store.keys import ExtractKey, keys_in
from portmort_pipeline.store.results import (
    FORMAT_VERSION,
    SETTINGS,
    earlier_extract,
    fingerprint,
    is_complete,
    read_manifest,
)
from portmort_pipeline.store.settings import Settings
from portmort_pipeline.store.superseding import complete_issues


class ExtractRun:
    def __init__(self, home: Home, key: ExtractKey, settings: Settings | None = None) -> None:
        self.home, self.key = home, key
        self._settings_now = settings or home.settings()
        self.earlier = earlier_extract(home, key)
        self.standing = read_manifest(home, key)  # refuses a newer format before anything is written
        series = self._settings_now.of(key.portfolio).population_deaths
        issued = (self.standing or {}).get("population_deaths")
        self.population = series.identity(key.extract_date, issued) if series else None
        self.versions = versions_in_use(home, key)
        self.receipt = self._version_to_run()

    @property
    def settings(self) -> PortfolioSettings:
        return self.all_settings.of(self.key.portfolio)

    @property
    def all_settings(self) -> Settings:
        """A rerun keeps the population's deaths that it was issued with, so that a grown file restates nothing."""
        is_rerun = self.population is not None and (self.standing or {}).get("fingerprint") == self.fingerprint
        return self._with_issued_population if is_rerun else self._settings_now

    @cached_property
    def _with_issued_population(self) -> Settings:
        with suppress(OSError, KeyError, BadZipFile), ZipFile(self.home.results / str(self.key) / SETTINGS) as issued:
            return self._settings_now.with_population_of(issued, self.key.portfolio)
        return self._settings_now

    @property
    def fingerprint(self) -> str:
        return self._fingerprint(self.receipt.identity if self.receipt else "")

    def _fingerprint(self, identity: str) -> str:
        return fingerprint(identity, self._settings_now.of(self.key.portfolio), population_deaths=self.population)

    @property
    def inputs_version(self) -> str:
        """A digest that changes with the file, the settings, the release, or any earlier extract."""
        return _digest(self.fingerprint, self.earlier)

    def receive(self, received: Receipt) -> None:
        """Archive a file, and make it the version that this run and its later steps take."""
        self.receipt = archive(self.home, self.key, received)
        self.versions = versions_in_use(self.home, self.key)
        clear_versions(self.home, self.key, [self.receipt.version])
        clear_files(self.home, self.key.portfolio, [*map(self.home.within_inbox, received.paths)])

    def conditions(self, receipt: Receipt) -> str:
        """Return a digest of all that decides whether this version is blocked."""
        other = self.compared_with(receipt)
        before = [str(key) for key in keys_in_use(self.home, self.key.portfolio) if key < self.key][-1:]
        hashed = other and (read_manifest(self.home, other) or {}).get("input_sha256")
        return _digest(self._fingerprint(receipt.identity), self.earlier, receipt.accepted, before, hashed)

    def is_refused(self, receipt: Receipt) -> bool:
        """Return whether it was blocked, or failed by its own fault, and nothing has changed since."""
        own = [each for each in failures(self.home, self.key.portfolio) if each.key == self.key]
        return any(each.version == receipt.version and each.conditions == self.conditions(receipt) for each in own)

    def was_issued(self, receipt: Receipt) -> bool:
        return any(each.manifest["input_sha256"] == receipt.sha256 for each in complete_issues(self.home, self.key))

    def compared_with(self, receipt: Receipt) -> ExtractKey | None:
        """A new file with no earlier extract must agree with the results that it would replace, or else the next."""
        if self.earlier or receipt.accepted or self.was_issued(receipt):
            return None
        later = (key for key in keys_in(self.home.results, self.key.portfolio) if key >= self.key)
        return next((key for key in later if is_complete(self.home, key)), None)

    def _version_to_run(self) -> Receipt | None:
        """Return the latest that is not refused. Nothing goes back beyond a version whose results were issued."""
        for receipt in reversed(self.versions) if len(self.versions) > 1 else ():
            is_a_part = any(receipt.path in each.paths[1:] for each in self.versions)
            if self.was_issued(receipt) or not (is_a_part or self.is_refused(receipt)):
                return receipt
        return self.versions[-1] if self.versions else None

    @property
    def earlier_key(self) -> ExtractKey | None:
        return ExtractKey(self.key.portfolio, as_date(self.earlier["extract_date"])) if self.earlier else None

    def manifest(self, status: str) -> dict[str, Any]:
        companions = self.receipt.paths[1:] if self.receipt else []
        return {
            "format_version": FORMAT_VERSION,
            "package_version": __version__,
            "portfolio": self.key.portfolio,
            "extract_date": self.key.extract_date.isoformat(),
            "status": status,
            "input_file": self.receipt and self.receipt.path.relative_to(self.home.root).as_posix(),
            "input_sha256": self.receipt and self.receipt.sha256,
            "companion_files": [path.relative_to(self.home.root).as_posix() for path in companions],
            "settings": self.settings.model_dump(mode="json"),
            "population_deaths": self.population,
            "fingerprint": self.fingerprint,
            "earlier_extract": self.earlier,
            "accepted": bool(self.receipt and self.receipt.accepted),
            "finished": datetime.now(UTC).isoformat(timespec="seconds"),
        }


def _digest(*parts: object) -> str:
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()[:16]
