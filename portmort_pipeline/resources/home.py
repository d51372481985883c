"""The home folder, which holds everything that portmort receives and makes."""

import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from portmort_pipeline.errors import SettingsError
from portmort_pipeline.resources.settings import Settings, load_settings

_DAGSTER_YAML = """\
telemetry:
  enabled: false
nux:
  enabled: false
# Capturing output would swallow the command's progress display. Events are still logged.
compute_logs:
  module: dagster._core.storage.noop_compute_log_manager
  class: NoOpComputeLogManager
# One run uses every core.
concurrency:
  runs:
    max_concurrent_runs: 1
"""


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
    def dagster(self) -> Path:
        return self.root / "dagster"

    @property
    def database(self) -> Path:
        return self.root / "portmort.duckdb"

    @property
    def settings_file(self) -> Path:
        return self.root / "portmort.toml"

    def settings(self) -> Settings:
        return load_settings(self.settings_file)

    def create(self) -> "Home":
        try:
            for folder in (self.inbox, self.archive, self.work, self.results, self.dagster):
                folder.mkdir(parents=True, exist_ok=True)
            if not (instance_settings := self.dagster / "dagster.yaml").exists():
                instance_settings.write_text(_DAGSTER_YAML)
        except OSError as error:
            raise SettingsError(f"{self.root} cannot be the home folder ({error.strerror}). Choose another.") from None
        return self

    @contextmanager
    def scratch(self) -> Iterator[Path]:
        """An empty folder on the home's own disk, so that what is made there can be renamed into place."""
        folder = self.work / ".scratch" / uuid.uuid4().hex
        folder.mkdir(parents=True)
        try:
            yield folder
        finally:
            shutil.rmtree(folder, ignore_errors=True)

    @contextmanager
    def replacing(self, target: Path) -> Iterator[Path]:
        """A folder to fill, which takes the target's place only once it is whole."""
        with self.scratch() as scratch:
            (scratch / "new").mkdir()
            yield scratch / "new"
            target.parent.mkdir(parents=True, exist_ok=True)
            if target.exists():
                target.rename(scratch / "old")
            try:
                (scratch / "new").rename(target)
            except BaseException:
                if (scratch / "old").exists() and not target.exists():
                    (scratch / "old").rename(target)
                raise
