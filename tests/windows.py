"""The errors that Windows gives for a file that another program has open."""

import errno
import io
import os
from pathlib import Path

from portmort_pipeline.store import files

ACCESS_DENIED, SHARING_VIOLATION, LOCK_VIOLATION = 5, 32, 33


def refusal(path, winerror):
    error = PermissionError(errno.EACCES, "Access is denied", os.fspath(path))
    error.winerror = winerror
    return error


class Windows:
    """An open file cannot be written, renamed or deleted under any of its names, and its folders cannot be renamed."""

    def __init__(self, monkeypatch):
        self.open_files, self.pauses, self.winerror = set(), [], SHARING_VIOLATION
        self.on_pause = lambda: None
        self.before_rename = lambda source, target: None
        monkeypatch.setattr(files, "_exchange", lambda *_: False)
        monkeypatch.setattr(files, "sleep", self._pause)
        for name in ("rename", "replace"):
            monkeypatch.setattr(os, name, self._renaming(getattr(os, name)))
        monkeypatch.setattr(os, "unlink", self._unlinking(os.unlink))
        monkeypatch.setattr(io, "open", self._opening(io.open))

    def hold(self, path):
        self.open_files.add(path.stat().st_ino)

    def close_all(self):
        self.open_files.clear()

    def _pause(self, seconds):
        self.pauses.append(seconds)
        self.on_pause()

    def _holds(self, path, dir_fd=None):
        try:
            return os.lstat(path, dir_fd=dir_fd).st_ino in self.open_files
        except OSError:
            return False

    def _renaming(self, rename):
        def renaming(source, target, **options):
            self.before_rename(Path(source), Path(target))
            if self._holds(source):
                raise refusal(source, self.winerror)
            if self._holds(target) or any(map(self._holds, Path(source).rglob("*"))):
                raise refusal(source, ACCESS_DENIED)
            return rename(source, target, **options)

        return renaming

    def _unlinking(self, unlink):
        def unlinking(path, *, dir_fd=None):
            if self._holds(path, dir_fd):
                raise refusal(path, self.winerror)
            return unlink(path, dir_fd=dir_fd)

        return unlinking

    def _opening(self, open_file):
        def opening(path, mode="r", *arguments, **options):
            if not isinstance(path, int) and {*mode} & {*"wa+"} and self._holds(path):
                raise refusal(path, None)  # Python's `open` gives no Windows code
            return open_file(path, mode, *arguments, **options)

        return opening
