"""Finished results: one folder of Parquet tables and a manifest for each extract."""

import hashlib
import json
from pathlib import Path
from typing import Any

import pandas as pd
import psutil
import pyarrow as pa
import pyarrow.parquet as pq

from portmort_pipeline import __version__
from portmort_pipeline.analysis.settings import PortfolioSettings
from portmort_pipeline.errors import StoreError
from portmort_pipeline.store.home import Home
from portmort_pipeline.store.keys import ExtractKey, keys_in
from portmort_pipeline.tables import TABLES

FORMAT_VERSION = 1
MANIFEST, REPORT, SUMMARY = "manifest.json", "report.html", "summary.html"
WORKBOOK, SETTINGS = "results.xlsx", "settings.zip"
COMPLETE, BLOCKED = "complete", "blocked"
_BYTES_WORTH_THREADS = 500_000
_BYTES_WORTH_RELEASING = 1_000_000_000  # below this, taking the memory again costs more time than it is worth


def fingerprint(input_sha256: str, settings: PortfolioSettings, **in_place_of: object) -> str:
    """Return a digest that changes when anything that an extract's own results depend on changes."""
    inputs = json.dumps([__version__, input_sha256, settings.model_dump(mode="json") | in_place_of], sort_keys=True)
    return hashlib.sha256(inputs.encode()).hexdigest()


def read_parquet(path: Path, columns: list[str] | None = None) -> pa.Table:
    """Arrow opens the file itself. Its threads free a Python file's bytes late, which aborts an exiting process."""
    with pa.OSFile(str(path)) as file:
        return pq.ParquetFile(file, pre_buffer=False).read(columns, use_threads=file.size() > _BYTES_WORTH_THREADS)


def write_parquet(table: pa.Table, path: Path) -> None:
    # Arrow would otherwise try a dictionary for ids and amounts too, which takes half of its time.
    repetitive = [each.name for each in table.schema if not (each.name.endswith("_id") or each.type == pa.float64())]
    with path.open("wb") as file:
        pq.write_table(table, file, use_dictionary=repetitive)


def read_table(folder: Path, name: str, columns: list[str] | None = None) -> pd.DataFrame:
    table = TABLES[name].to_frame(read_parquet(folder / f"{name}.parquet", columns))
    release_memory()
    return table


def release_memory() -> None:
    """Give freed memory back to the system, or a large portfolio's heap would stay at its peak."""
    if psutil.Process().memory_info().rss > _BYTES_WORTH_RELEASING:
        pa.default_memory_pool().release_unused()


def read_manifest(home: Home, key: ExtractKey) -> dict[str, Any] | None:
    path = home.results / str(key) / MANIFEST
    if not path.exists():
        return None
    try:
        manifest: dict[str, Any] = json.loads(path.read_text("utf-8"))
        version = int(manifest["format_version"])
    except (ValueError, KeyError, TypeError):
        raise StoreError(f"{path} is damaged. Delete its folder, and `portmort run` will make it again.") from None
    if version > FORMAT_VERSION:
        raise StoreError(
            f"The results of {key} are in format {version}, and this portmort knows only up to {FORMAT_VERSION}. "
            "Upgrade portmort."
        )
    return manifest


def earlier_extract(home: Home, key: ExtractKey) -> dict[str, str] | None:
    """Return the portfolio's latest complete extract before this one, with a fingerprint of it and of all before it."""
    for other in reversed(keys_in(home.results, key.portfolio)):
        if other.extract_date < key.extract_date:
            manifest = read_manifest(home, other)
            if manifest and manifest["status"] == COMPLETE:
                return {"extract_date": str(other.extract_date), "fingerprint": lineage_of(manifest)}
    return None


def lineage_of(manifest: dict[str, Any]) -> str:
    lineage = json.dumps([manifest["fingerprint"], manifest["earlier_extract"]], sort_keys=True)
    return hashlib.sha256(lineage.encode()).hexdigest()


def is_complete(home: Home, key: ExtractKey) -> bool:
    return (read_manifest(home, key) or {}).get("status") == COMPLETE
