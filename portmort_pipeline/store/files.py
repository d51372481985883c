"""Change files safely: while another program holds one, in one step, and so that other accounts cannot read them.

Antivirus and OneDrive let go in a moment, so each change is retried. Excel does not, so the error names the file.
"""

import ctypes
import os
import shutil
import stat
import sys
import uuid
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from time import sleep
from typing import TypeVar

from portmort_pipeline.errors import FileHeld
from portmort_pipeline.tables import TABLES

TRACING = "tracing.csv"
_PAUSES_SECONDS = (0.05, 0.1, 0.2, 0.4, 0.75, 1, 1.5)
_SHARING_VIOLATIONS = (32, 33)  # Windows' codes for a file that is open, or partly locked, in another process
_OFFICE_MARK = "~$"
Done = TypeVar("Done")

_AT_FDCWD, _RENAME_EXCHANGE = -100, 2
_DISCARDED = "~"  # in no date, and no asset's name

_OTHERS = stat.S_IRWXG | stat.S_IRWXO


def with_retries(action: Callable[[], Done], place: Path, wait: bool = True) -> Done:
    """Do something to a file or folder, retrying for four seconds while it is refused."""
    for pause in _PAUSES_SECONDS if wait else ():
        with suppress(PermissionError):
            return action()
        sleep(pause)
    try:
        return action()
    except PermissionError:
        raise FileHeld(why_held(place)) from None


def move(source: Path, target: Path) -> None:
    """A file at the target is replaced."""
    with_retries(lambda: source.replace(target), target)


def remove(folder: Path, wait: bool = True) -> None:
    """Remove as much as can be removed, of a folder that nothing will read again."""
    with suppress(FileHeld, OSError):
        with_retries(lambda: _remove(folder), folder, wait)


def is_open(path: Path) -> bool:
    """Return whether it is open in another program.

    Renaming a file to its own name changes nothing, and only Windows ever objects.
    """
    try:
        path.rename(path)
    except OSError as error:
        return getattr(error, "winerror", None) in _SHARING_VIOLATIONS
    return False


def why_held(place: Path) -> str:
    """Windows gives the same code for a folder with an open file as for one without permission, and names no file."""
    is_folder = place.is_dir()
    files = (
        [path for path in sorted(place.glob("*")) if not path.name.startswith(_OFFICE_MARK)] if is_folder else [place]
    )
    # Excel's mark outlives a crash, so it is only the second-best evidence.
    if held := [*filter(is_open, files)] or [*filter(_is_marked_by_office, files)]:
        verb, them = ("is", "it") if len(held) == 1 else ("are", "them")
        return f"{' and '.join(map(str, held))} {verb} open in another program, such as Excel. Close {them}."
    what = f"{place}, or a file in it," if is_folder else place
    return f"{what} is open in another program, or is protected. Close it, or else check its permissions."


def _is_marked_by_office(path: Path) -> bool:
    return (path.parent / f"{_OFFICE_MARK}{path.name}").exists()


def _remove(folder: Path) -> None:
    shutil.rmtree(folder, ignore_errors=True)
    if folder.exists():
        for path in (folder, *folder.rglob("*")):  # Windows will not delete what is marked read-only
            path.chmod(path.stat().st_mode | stat.S_IWRITE)
        shutil.rmtree(folder)


def swap_in(new: Path, target: Path, wait: bool = True) -> None:
    """Afterwards `new` is gone, or holds the old contents. After FileHeld, both are as they were."""
    target.parent.mkdir(parents=True, exist_ok=True)
    restore(target, wait)
    if target.exists() and _exchange(new, target):
        return
    with_retries(partial(_swap_by_renaming, new, target), target, wait)
    with suppress(FileHeld):  # the swap is done, and the old folder can be cleared later
        restore(target, wait)


def restore(target: Path, wait: bool = True) -> None:
    """Finish or undo a swap that was cut off between its two renames."""
    if (old := _set_aside(target)).exists():
        if target.exists():  # renamed first, so that a half-deleted folder is never taken for one to put back
            discarded = old.with_name(f"{old.name}{_DISCARDED}{uuid.uuid4().hex[:8]}")
            with_retries(partial(old.rename, discarded), old, wait)
            remove(discarded, wait)
        else:
            with_retries(partial(old.rename, target), old)
    for leftover in old.parent.glob(f"{old.name}{_DISCARDED}*"):
        remove(leftover, wait=False)


def interrupted(area: Path) -> list[Path]:
    return [area / old.parent.name / old.name.partition(_DISCARDED)[0] for old in area.glob(".replaced/*/*")]


def flush(folder: Path) -> None:
    """Flush the folder to the disk, or a power cut could leave a folder renamed and its files empty."""
    for path in folder.iterdir():
        with with_retries(partial(path.open, "rb+"), path) as file:
            os.fsync(file.fileno())


def swaps_in_one_step(empty_folder: Path) -> bool:
    """Whether its disk can. Windows and network disks cannot."""
    first, second = empty_folder / "first", empty_folder / "second"
    first.mkdir()
    second.mkdir()
    return _exchange(first, second)


def _swap_by_renaming(new: Path, target: Path) -> None:
    if target.exists():
        _set_aside(target).parent.mkdir(parents=True, exist_ok=True)
        target.rename(_set_aside(target))
    try:
        new.rename(target)
    except BaseException:
        restore(target)
        raise


def _set_aside(target: Path) -> Path:
    """Return a place a level deeper than the target, where the DuckDB views do not look."""
    return target.parent.parent / ".replaced" / target.parent.name / target.name


def _exchange(first: Path, second: Path) -> bool:
    """Exchange two folders in one step, as Linux and macOS can on a local disk."""
    names = os.fsencode(first), os.fsencode(second)
    with suppress(AttributeError, OSError, TypeError):
        system = ctypes.CDLL(None)
        if sys.platform == "darwin":
            return bool(system.renamex_np(*names, _RENAME_EXCHANGE) == 0)
        return bool(system.renameat2(_AT_FDCWD, names[0], _AT_FDCWD, names[1], _RENAME_EXCHANGE) == 0)
    return False


def make_private(path: Path) -> None:
    if os.name == "posix" and path.exists() and not is_private(path):
        with suppress(OSError):  # some network disks have no modes
            path.chmod(path.stat().st_mode & ~_OTHERS)


def protect_tables(folder: Path) -> None:
    for path in folder.glob("*.parquet"):
        if path.stem in TABLES and TABLES[path.stem].is_personal:
            make_private(path)
    make_private(folder / TRACING)


def is_private(path: Path) -> bool:
    return not path.stat().st_mode & _OTHERS
