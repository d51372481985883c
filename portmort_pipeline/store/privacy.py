"""Keep personal data from the machine's other accounts. Windows has no such modes: a folder's own permissions apply."""

import os
import stat
from contextlib import suppress
from pathlib import Path

import pyarrow.parquet as pq

from portmort_pipeline.store.tables import TABLES

_OTHERS = stat.S_IRWXG | stat.S_IRWXO


def make_private(path: Path) -> None:
    if os.name == "posix" and path.exists() and not _is_private(path):
        with suppress(OSError):  # some network disks have no modes
            path.chmod(path.stat().st_mode & ~_OTHERS)


def protect_tables(folder: Path) -> None:
    for path in folder.glob("*.parquet"):
        if path.stem in TABLES and TABLES[path.stem].is_personal:
            make_private(path)


def protect_home(archive: Path, results: Path, keys: Path) -> None:
    """Close a home that an earlier release left open. The archive comes last, and so shows that it is done."""
    if _is_private(archive) or not _is_private(keys):  # if the keys took no mode, nothing else would
        return
    for folder in results.glob("*/*/"):
        protect_tables(folder)
        with suppress(OSError, ValueError):  # those workbooks list the rejects by policy id
            if pq.read_metadata(folder / "rejects.parquet").num_rows:
                make_private(folder / "results.xlsx")
    for folder in (keys, archive):
        for path in folder.rglob("*"):
            make_private(path)
    make_private(archive)


def _is_private(path: Path) -> bool:
    return not path.stat().st_mode & _OTHERS
