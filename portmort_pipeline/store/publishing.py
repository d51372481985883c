"""Turn an extract's assets into its results all at once, or keep them ready while a file there is open."""

import hashlib
import json
import os
import shutil
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import pyarrow as pa

from portmort_pipeline.errors import FileHeld, OutOfTurn
from portmort_pipeline.store.archive import WITHDRAWN
from portmort_pipeline.store.extract_run import ExtractRun
from portmort_pipeline.store.files import flush, move, protect_tables, remove, swaps_in_one_step, with_retries
from portmort_pipeline.store.home import Home
from portmort_pipeline.store.keys import ExtractKey
from portmort_pipeline.store.results import BLOCKED, COMPLETE, MANIFEST, SETTINGS, read_parquet, write_parquet
from portmort_pipeline.store.superseding import Issue, Manifest, file_list, replace_results
from portmort_pipeline.store.work import Work
from portmort_pipeline.tables import TABLES

_KEPT = (
    "Any earlier results stand, and the new ones are kept ready. `portmort run` then publishes them, as `portmort ui` "
    "does by itself."
)


def ready_keys(home: Home) -> list[ExtractKey]:
    """Return the extracts whose results are kept ready, each portfolio's oldest first."""
    return sorted(ExtractKey.parse(f"{path.parent.name}/{path.stem}") for path in home.work.glob(".ready/*/*.json"))


def swap_in_or_keep(home: Home, key: ExtractKey, new: Path) -> None:
    """Publish the folder, or keep it ready if a file is open. The caller must hold the extract's lock."""
    _discard(home, key)
    try:
        replace_results(home, key, new)
    except FileHeld as error:
        _keep(home, key, new)
        raise FileHeld(f"{error} {_KEPT}") from None


def publish_ready(home: Home, key: ExtractKey, wait: bool) -> bool:
    """Publish the kept results, or drop them and return False if they are overtaken.

    Raise FileHeld while a file is open.
    """
    with home.locked(str(key)):
        if wanted := _are_wanted(home, key):
            try:
                replace_results(home, key, _folder(home, key), wait)
            except FileHeld as error:
                raise FileHeld(f"{error} {_KEPT}") from None
        _discard(home, key)
        return wanted


def _keep(home: Home, key: ExtractKey, new: Path) -> None:
    """Copy the new set, as one of its own files may be open. The record comes last, and vouches for the rest."""
    (folder := _folder(home, key)).mkdir(parents=True, exist_ok=True)
    names = [path.name for path in new.iterdir()]
    for name in names:
        with_retries(partial(shutil.copyfile, new / name, folder / name), new / name)
    protect_tables(folder)
    flush(folder)
    home.write(_record(home, key), json.dumps({"files": sorted(names), "replaces": _standing(home, key)}))


def _are_wanted(home: Home, key: ExtractKey) -> bool:
    """They must be whole, no others published since, and of the present file, settings and earlier extracts."""
    folder = _folder(home, key)
    try:
        record = json.loads(_record(home, key).read_text("utf-8"))
        manifest = json.loads((folder / MANIFEST).read_text("utf-8"))
    except (FileNotFoundError, ValueError):
        return False
    run = ExtractRun(home, key)
    return (
        sorted(path.name for path in folder.iterdir()) == record["files"]
        and _standing(home, key) in (None, record["replaces"])
        and (manifest["fingerprint"], manifest["earlier_extract"]) == (run.fingerprint, run.earlier)
    )


def _standing(home: Home, key: ExtractKey) -> str | None:
    """Return what identifies the results that are now published."""
    manifest = home.results / str(key) / MANIFEST
    return hashlib.sha256(with_retries(manifest.read_bytes, manifest)).hexdigest() if manifest.exists() else None


def _discard(home: Home, key: ExtractKey) -> None:
    with_retries(partial(_record(home, key).unlink, missing_ok=True), _record(home, key))
    remove(_folder(home, key))


def _folder(home: Home, key: ExtractKey) -> Path:
    return home.work / ".ready" / str(key)


def _record(home: Home, key: ExtractKey) -> Path:
    return _folder(home, key).with_suffix(".json")


@dataclass(frozen=True)
class Draft:
    """A set of results to add files and entries of the manifest to."""

    folder: Path
    manifest: Manifest


def destination(run: ExtractRun, status: str) -> Path:
    """Return the folder for a run's results.

    A blocked file replaces only the results of that same file, or those of an older one that was blocked too.
    """
    if status != BLOCKED or run.receipt is None or run.was_issued(run.receipt):
        return run.home.results / str(run.key)
    has_rival = any(each.version > run.receipt.version or run.was_issued(each) for each in run.versions)
    return run.home.blocked / f"{run.key}/{run.receipt.version}" if has_rival else run.home.results / str(run.key)


@contextmanager
def publishing(run: ExtractRun, assets: Sequence[str], status: str) -> Iterator[Draft]:
    """Yield a draft with these assets' tables. It is then put in its `destination`."""
    with run.home.scratch() as trial:
        # On Windows, a file that is open in the results would also hold its hard link in work/.
        add = _link if swaps_in_one_step(trial) else _copy
    with run.home.scratch() as folder, run.home.locked(str(run.key)):
        if run.receipt and run.receipt.path.with_name(WITHDRAWN).exists():
            raise OutOfTurn(f"{run.receipt.path.name} has been withdrawn.")
        sources, work = defaultdict(list), Work(run.home, run.key, run.inputs_version)
        for asset in assets:
            files, record = work.table_files(asset), work.current_record(asset)
            for name, path in files.items():
                # The empty table of an asset that did not apply replaces no other's.
                if TABLES[name].published and not (name in sources and record and record.skipped):
                    sources[name].append(path)
        for name, paths in sources.items():
            if TABLES[name].adds_up:
                write_parquet(pa.concat_tables(map(read_parquet, paths)), folder / paths[0].name)
            else:
                add(paths[-1], folder / paths[-1].name)
        manifest, standing = run.manifest(status), Issue.at(run.home.results / str(run.key))
        manifest["issued"] = standing.issued if standing.has_inputs_of(manifest) else manifest["finished"]
        yield Draft(folder, manifest)
        if status == COMPLETE:
            (folder / SETTINGS).write_bytes(run.all_settings.as_zip(run.key.portfolio))
        manifest["files"] = file_list(folder)
        (folder / MANIFEST).write_text(json.dumps(manifest, indent=2), "utf-8")
        protect_tables(folder)
        flush(folder)
        if (target := destination(run, status)) == standing.folder:
            swap_in_or_keep(run.home, run.key, folder)
        else:
            target.mkdir(parents=True, exist_ok=True)
            for path in folder.iterdir():
                move(path, target / path.name)


def _link(source: Path, target: Path) -> None:
    """Stored files are replaced and never edited, so the two folders can share one copy."""
    try:
        os.link(source, target)
    except OSError:
        _copy(source, target)


def _copy(source: Path, target: Path) -> None:
    with_retries(partial(shutil.copyfile, source, target), source)
