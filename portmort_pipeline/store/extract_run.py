"""One extract as a step finds it: its file, its settings, and the extract before it."""

import hashlib
import json
from datetime import UTC, date, datetime
from pathlib import Path
from typing import Any

from portmort_pipeline import __version__
from portmort_pipeline.dates import as_date
from portmort_pipeline.errors import NotApplicable
from portmort_pipeline.store.archive import Receipt, versions
from portmort_pipeline.store.home import Home
from portmort_pipeline.store.keys import ExtractKey
from portmort_pipeline.store.results import FORMAT_VERSION, earlier_extract, fingerprint, read_manifest


class ExtractRun:
    def __init__(self, home: Home, key: ExtractKey) -> None:
        self.home, self.key = home, key
        self.settings = home.settings().of(key.portfolio)
        received = versions(home, key)
        self.receipt: Receipt | None = received[-1] if received else None
        self.earlier = earlier_extract(home, key)
        read_manifest(home, key)  # refuses a newer format before anything is written

    @property
    def fingerprint(self) -> str:
        return fingerprint(self.receipt.identity if self.receipt else "", self.settings)

    @property
    def inputs_version(self) -> str:
        """Changes with the file, the settings, the release, or any earlier extract."""
        return hashlib.sha256(json.dumps([self.fingerprint, self.earlier]).encode()).hexdigest()[:16]

    def earlier_results(self) -> tuple[date, Path]:
        """The date and the folder of the previous extract's results."""
        if self.earlier is None:
            raise NotApplicable("There is no earlier extract of this portfolio to compare with.")
        key = ExtractKey(self.key.portfolio, as_date(self.earlier["extract_date"]))
        return key.extract_date, self.home.results / str(key)

    @property
    def follows_like_settings(self) -> bool:
        """Whether there is a previous extract, whose results were made with today's settings."""
        if self.earlier is None:
            return False
        earlier = read_manifest(self.home, ExtractKey(self.key.portfolio, self.earlier_results()[0])) or {}
        return earlier.get("settings") == self.settings.model_dump(mode="json")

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
            "fingerprint": self.fingerprint,
            "earlier_extract": self.earlier,
            "finished": datetime.now(UTC).isoformat(timespec="seconds"),
        }
