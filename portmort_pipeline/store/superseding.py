"""Results are never overwritten. Each set that is replaced or withdrawn is kept in `superseded/`, with the reason."""

import filecmp
import json
import os
import shutil
from collections.abc import Collection
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from portmort_pipeline.errors import FileHeld
from portmort_pipeline.store.archive import file_hash
from portmort_pipeline.store.files import move, remove, restore, swap_in, with_retries
from portmort_pipeline.store.home import Home
from portmort_pipeline.store.keys import ExtractKey, folder_names
from portmort_pipeline.store.results import COMPLETE, MANIFEST, SUMMARY

REASON = "reason.txt"
_LEFT_TO_THE_ARCHIVE = {
    f"{name}.parquet" for name in ("policies", "lives", "policy_lives", "digests", "escalation", "tracing")
}
_OFFICE_MARKS = ("~$", ".~lock.")
Manifest = dict[str, Any]


@dataclass(frozen=True)
class Issue:
    """A set of results that was published."""

    folder: Path
    manifest: Manifest

    @classmethod
    def at(cls, folder: Path) -> "Issue":
        try:
            return cls(folder, dict(json.loads((folder / MANIFEST).read_text("utf-8"))))
        except (FileNotFoundError, ValueError, TypeError):
            return cls(folder, {})

    @property
    def is_complete(self) -> bool:
        return self.manifest.get("status") == COMPLETE

    @property
    def issued(self) -> str:
        return str(self.manifest.get("issued") or self.manifest.get("finished", ""))

    def has_inputs_of(self, other: Manifest) -> bool:
        return all(self.manifest.get(name) == other[name] for name in ("fingerprint", "earlier_extract", "status"))


def superseded_issues(home: Home, key: ExtractKey) -> list[Issue]:
    """Return them oldest first."""
    numbers = sorted(filter(str.isdecimal, folder_names(home.superseded / str(key))), key=int)
    return [Issue.at(home.superseded / str(key) / number) for number in numbers]


def complete_issues(home: Home, key: ExtractKey) -> list[Issue]:
    """Return them oldest first, with any that stands."""
    return [each for each in (*superseded_issues(home, key), Issue.at(home.results / str(key))) if each.is_complete]


def file_list(folder: Path) -> dict[str, str | None]:
    """Return our own files, for the manifest. Those that a user might edit have their hashes."""
    return {path.name: None if path.suffix == ".parquet" else file_hash(path) for path in sorted(folder.iterdir())}


def replace_results(home: Home, key: ExtractKey, new: Path, wait: bool = True) -> None:
    """Swap `new` in, with any files that the user saved among the results. The caller holds the extract's lock."""
    restore(target := home.results / str(key), wait)
    if not target.exists():
        swap_in(new, target, wait)
        return
    old, manifest = Issue.at(target), Issue.at(new).manifest
    theirs = [path for path in _contents(target) if not _is_ours(path, old)]
    carried = [new / path.name for path in theirs if not (new / path.name).exists()]
    reason = _why_kept(old, manifest) or (
        "a file of the user's had the name of a new one" * (len(carried) < len(theirs))
    )
    kept = _keep(home, key, old, reason) if reason else None
    try:
        for path in carried:
            _copy(target / path.name, path)
        swap_in(new, target, wait)
    except FileHeld:
        for path in [*carried, *filter(None, [kept])]:
            remove(path) if path.is_dir() and not path.is_symlink() else path.unlink(missing_ok=True)
        raise


def retire_results(home: Home, key: ExtractKey, reason: str) -> None:
    """The caller holds the extract's lock."""
    kept = _keep(home, key, Issue.at(target := home.results / str(key)), reason)
    with home.scratch() as scratch:
        try:
            with_retries(partial(target.rename, scratch / "retired"), target)
        except FileHeld:
            remove(kept)
            raise


def what_changed(old: Manifest, new: Manifest) -> str:
    """Return the difference between the inputs of two sets, in words that follow "because"."""
    causes = []
    if (old.get("input_sha256"), old.get("companion_files", [])) != (new["input_sha256"], new["companion_files"]):
        causes.append(
            f"the file is now {Path(new['input_file']).name}, version {int(Path(new['input_file']).parent.name)}"
        )
    before = old.get("settings", {})
    if names := [name for name, value in new["settings"].items() if before.get(name, value) != value]:
        told = [name + _from_and_to(before[name], new["settings"][name]) for name in names]
        causes.append(f"the settings changed: {', '.join(told)}")
    if old.get("package_version") != new["package_version"]:
        causes = [f"portmort was upgraded from {old.get('package_version')} to {new['package_version']}", *causes]
    if not causes and old.get("earlier_extract") != new["earlier_extract"]:
        causes.append("an earlier extract was added, corrected or withdrawn")
    return "; and ".join(causes) or "the extract was accepted, or run again"


def _from_and_to(before: object, after: object) -> str:
    are_numbers = all(isinstance(each, int | float) for each in (before, after))
    return f" from {before:g} to {after:g}" if are_numbers else ""


def _why_kept(old: Issue, new: Manifest) -> str:
    """Return nothing for a rerun that changes nothing."""
    files = old.manifest.get("files", {})
    is_blocked_again = not old.is_complete and old.manifest.get("input_file") == new["input_file"]
    if not (old.has_inputs_of(new) or is_blocked_again) or files.get(SUMMARY) != new["files"].get(SUMMARY):
        return what_changed(old.manifest, new)
    paths = {old.folder / name: sha256 for name, sha256 in files.items() if sha256}
    edited = [path.name for path, sha256 in paths.items() if path.exists() and file_hash(path) != sha256]
    return f"{' and '.join(edited)} had been edited, and the results were made again" if edited else ""


def _keep(home: Home, key: ExtractKey, old: Issue, reason: str) -> Path:
    earlier = superseded_issues(home, key)
    number = int(earlier[-1].folder.name) + 1 if earlier else 1
    with home.scratch() as scratch:
        for path in _contents(old.folder, _LEFT_TO_THE_ARCHIVE):
            _copy(path, scratch / (f"your {REASON}" if path.name == REASON else path.name))
        (scratch / REASON).write_text(f"Replaced because {reason}.\n", "utf-8", errors="replace")
        if earlier and _same_files(earlier[-1].folder, scratch):  # a kill came between the copy and the swap
            return earlier[-1].folder
        (folder := home.superseded / str(key) / str(number)).parent.mkdir(parents=True, exist_ok=True)
        move(scratch, folder)
    return folder


def _same_files(one: Path, other: Path) -> bool:
    return not (compared := filecmp.dircmp(one, other)).diff_files + compared.left_only + compared.right_only


def _contents(folder: Path, but: Collection[str] = ()) -> list[Path]:
    return [
        path for path in sorted(folder.iterdir()) if path.name not in but and not path.name.startswith(_OFFICE_MARKS)
    ]


def _is_ours(path: Path, issue: Issue) -> bool:
    if "files" in issue.manifest:
        return path.name in (MANIFEST, *issue.manifest["files"])
    from portmort_pipeline.store.migrations import is_result_file  # slow to import, and seldom needed

    return is_result_file(path)


def _copy(source: Path, target: Path) -> None:
    """The copy reaches the disk, and keeps the mode and times, as the original is about to go."""
    if source.is_symlink():
        target.symlink_to(source.readlink())
        return
    if source.is_dir():
        target.mkdir()
        for path in source.iterdir():
            _copy(path, target / path.name)
    else:
        with_retries(partial(shutil.copyfile, source, target), source)
        with target.open("rb+") as file:
            os.fsync(file.fileno())
    shutil.copystat(source, target)
