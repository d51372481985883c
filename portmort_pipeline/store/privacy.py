"""Keep personal data from the machine's other accounts. Windows has no such modes: a folder's own permissions apply."""

import os
import stat
from contextlib import suppress
from pathlib import Path

from portmort_pipeline.tables import TABLES

_OTHERS = stat.S_IRWXG | stat.S_IRWXO


def make_private(path: Path) -> None:
    if os.name == "posix" and path.exists() and not is_private(path):
        with suppress(OSError):  # some network disks have no modes
            path.chmod(path.stat().st_mode & ~_OTHERS)


def protect_tables(folder: Path) -> None:
    for path in folder.glob("*.parquet"):
        if path.stem in TABLES and TABLES[path.stem].is_personal:
            make_private(path)


def is_private(path: Path) -> bool:
    return not path.stat().st_mode & _OTHERS
