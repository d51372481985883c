"""Put a finished folder in the place of another, so that a reader or a crash finds the old one or the new."""

import ctypes
import os
import shutil
import sys
from contextlib import suppress
from pathlib import Path

_AT_FDCWD, _RENAME_EXCHANGE = -100, 2


def swap_in(new: Path, target: Path) -> None:
    """Afterwards `new` is gone, or holds the old contents."""
    target.parent.mkdir(parents=True, exist_ok=True)
    restore(target)
    if not target.exists():
        new.rename(target)
    elif not _exchange(new, target):
        _set_aside(target).parent.mkdir(parents=True, exist_ok=True)
        target.rename(_set_aside(target))
        try:
            new.rename(target)
        finally:
            restore(target)


def restore(target: Path) -> None:
    """Finish or undo a swap that was cut off between its two renames."""
    if (old := _set_aside(target)).exists():
        shutil.rmtree(old) if target.exists() else old.rename(target)


def interrupted(area: Path) -> list[Path]:
    return [old.parent.parent.parent / old.parent.name / old.name for old in area.glob(".replaced/*/*")]


def flush(folder: Path) -> None:
    """To the disk, or a power cut could leave a folder renamed and its files empty."""
    for path in folder.iterdir():
        with path.open("rb+") as file:
            os.fsync(file.fileno())


def _set_aside(target: Path) -> Path:
    """A level deeper than the target, where the DuckDB views do not look."""
    return target.parent.parent / ".replaced" / target.parent.name / target.name


def _exchange(first: Path, second: Path) -> bool:
    """In one step, as Linux and macOS can on a local disk."""
    names = os.fsencode(first), os.fsencode(second)
    with suppress(AttributeError, OSError, TypeError):
        system = ctypes.CDLL(None)
        if sys.platform == "darwin":
            return bool(system.renamex_np(*names, _RENAME_EXCHANGE) == 0)
        return bool(system.renameat2(_AT_FDCWD, names[0], _AT_FDCWD, names[1], _RENAME_EXCHANGE) == 0)
    return False
