"""The size and times of files, which show a change without reading them.

These use `os`: with the 50,000 paths of a large home, pathlib takes several times as long as the disk.
"""

# ruff: noqa: PTH116, PTH208

import os
from contextlib import suppress
from pathlib import Path

from portmort_pipeline.store.home import Home
from portmort_pipeline.store.inbox import inbox_files

Stamp = tuple[int, int, int]  # the size, and the times of writing and of any change, in nanoseconds

COARSEST_FILE_TIME_SECONDS = 3  # a second edit so soon after the first may leave the stamp the same


def changed_at(stamp: Stamp) -> float:
    return max(stamp[1:]) / 1e9


def inbox_stamps(home: Home) -> dict[str, Stamp]:
    """Return each file's stamp, by path within the inbox."""
    stamps, start = {}, len(str(home.inbox)) + 1
    for path in map(str, inbox_files(home)):
        with suppress(FileNotFoundError):
            stamps[path[start:]] = _stamp(os.stat(path))
    return stamps


def names_in(folder: Path) -> list[str]:
    try:
        return sorted(os.listdir(folder))
    except (FileNotFoundError, NotADirectoryError):
        return []


def stamps_in(folder: Path, inner: str = "") -> dict[str, Stamp]:
    """Return the stamp of each thing in the folder, or of the file called `inner` within each."""
    stamps = {}
    for name in names_in(folder):
        with suppress(FileNotFoundError, NotADirectoryError):
            stamps[name] = _stamp(os.stat(f"{folder}/{name}/{inner}" if inner else f"{folder}/{name}"))
    return stamps


def _stamp(stat: os.stat_result) -> Stamp:
    return stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns
