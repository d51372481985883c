"""Where the assets of one extract leave tables for one another, until they are published together."""

import json
import os
import shutil
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from datetime import UTC, date, datetime
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from portmort_pipeline import __version__
from portmort_pipeline.dates import as_date
from portmort_pipeline.errors import NotApplicable, OutOfTurn
from portmort_pipeline.store import results
from portmort_pipeline.store.archive import Receipt, versions
from portmort_pipeline.store.home import Home
from portmort_pipeline.store.keys import ExtractKey
from portmort_pipeline.store.swapping import flush, swap_in
from portmort_pipeline.store.tables import TABLES

_STEP_FILE = "step.json"


class Workbench:
    """Each asset's output carries the fingerprint of its file and settings, and is refused if they have changed."""

    def __init__(self, home: Home, key: ExtractKey, run_id: str) -> None:
        self.home, self.key, self.run_id = home, key, run_id
        self.settings = home.settings().of(key.portfolio)
        self._folder = home.work / str(key)
        received = versions(home, key)
        self.receipt: Receipt | None = received[-1] if received else None
        self.earlier = results.earlier_extract(home, key)
        results.read_manifest(home, key)  # refuses a newer format before anything is written

    @property
    def fingerprint(self) -> str:
        return results.fingerprint(self.receipt.sha256 if self.receipt else "", self.settings)

    def earlier_results(self) -> tuple[date, Path]:
        """The date and the folder of the previous extract's results."""
        if self.earlier is None:
            raise NotApplicable("There is no earlier extract of this portfolio to compare with.")
        key = ExtractKey(self.key.portfolio, as_date(self.earlier["extract_date"]))
        return key.extract_date, self.home.results / str(key)

    def save(self, asset: str, tables: Mapping[str, pd.DataFrame], facts: Mapping[str, Any]) -> None:
        with self.home.scratch() as folder:
            for name, frame in tables.items():
                results.write_parquet(TABLES[name].to_arrow(frame), folder / f"{name}.parquet")
            (folder / _STEP_FILE).write_text(json.dumps({"inputs": self._inputs, "facts": facts}), "utf-8")
            with self._lock():
                swap_in(folder, self._folder / asset)

    def facts(self, asset: str) -> dict[str, Any]:
        with self._lock():
            return self._current_facts(asset)

    def table(self, asset: str, name: str, columns: list[str] | None = None) -> pd.DataFrame:
        with self._lock():
            self._current_facts(asset)
            return results.read_table(self._folder / asset, name, columns)

    def gathered(self, name: str) -> pd.DataFrame:
        """The rows of every asset that has so far stored this table from the present inputs."""
        frames = [pd.DataFrame(columns=list(TABLES[name].columns))]
        for path in sorted(self._folder.glob(f"*/{name}.parquet")):
            with suppress(OutOfTurn, FileNotFoundError):
                frames.append(self.table(path.parent.name, name))
        return pd.concat(frames, ignore_index=True)

    @contextmanager
    def publishing(self, assets: Sequence[str], status: str) -> Iterator[Path]:
        """A folder with these assets' tables, to add to. It then replaces the extract's results, all at once."""
        with self.home.scratch() as folder, self._lock():
            sources = defaultdict(list)
            for asset in assets:
                self._current_facts(asset)
                for path in (self._folder / asset).glob("*.parquet"):
                    if TABLES[path.stem].published:
                        sources[path.stem].append(path)
            for name, paths in sources.items():
                if TABLES[name].adds_up:
                    results.write_parquet(pa.concat_tables(map(results.read_parquet, paths)), folder / paths[0].name)
                else:
                    _link(paths[-1], folder / paths[-1].name)
            yield folder
            (folder / results.MANIFEST).write_text(json.dumps(self._manifest(status), indent=2), "utf-8")
            flush(folder)
            swap_in(folder, self.home.results / str(self.key))

    def _lock(self) -> AbstractContextManager[None]:
        """Two runs of one extract may overlap, and each must see whole outputs of the same inputs."""
        return self.home.locked(str(self.key))

    def _current_facts(self, asset: str) -> dict[str, Any]:
        path = self._folder / asset / _STEP_FILE
        step = json.loads(path.read_text("utf-8")) if path.exists() else None
        if step is None or step["inputs"] != self._inputs:
            raise OutOfTurn(
                f"{asset} has not been made for {self.key} from its present file and settings, and the extracts before "
                "it. Run `portmort run`, or materialize all of the assets."
            )
        return dict(step["facts"])

    @property
    def _inputs(self) -> list[object]:
        return [self.fingerprint, self.earlier]

    def _manifest(self, status: str) -> dict[str, Any]:
        return {
            "format_version": results.FORMAT_VERSION,
            "package_version": __version__,
            "portfolio": self.key.portfolio,
            "extract_date": self.key.extract_date.isoformat(),
            "status": status,
            "input_file": self.receipt and self.receipt.path.relative_to(self.home.root).as_posix(),
            "input_sha256": self.receipt and self.receipt.sha256,
            "settings": self.settings.model_dump(mode="json"),
            "fingerprint": self.fingerprint,
            "earlier_extract": self.earlier,
            "finished": datetime.now(UTC).isoformat(timespec="seconds"),
        }


def _link(source: Path, target: Path) -> None:
    """Stored files are replaced and never edited, so the two folders can share one copy."""
    try:
        os.link(source, target)
    except OSError:
        shutil.copyfile(source, target)
