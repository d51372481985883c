"""Turn the outputs of an extract's assets into its results, all at once."""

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

from portmort_pipeline.errors import OutOfTurn
from portmort_pipeline.store.archive import WITHDRAWN
from portmort_pipeline.store.extract_run import ExtractRun
from portmort_pipeline.store.held_files import move, patiently
from portmort_pipeline.store.privacy import protect_tables
from portmort_pipeline.store.ready_results import swap_in_or_keep
from portmort_pipeline.store.results import BLOCKED, COMPLETE, MANIFEST, SETTINGS, read_parquet, write_parquet
from portmort_pipeline.store.superseding import Issue, Manifest, file_list
from portmort_pipeline.store.swapping import flush, swaps_in_one_step
from portmort_pipeline.store.work import Work
from portmort_pipeline.tables import TABLES


@dataclass(frozen=True)
class Draft:
    """A set of results to add files and entries of the manifest to."""

    folder: Path
    manifest: Manifest


def destination(run: ExtractRun, status: str) -> Path:
    """A blocked file replaces only the results of that same file, or those of an older one that was blocked too."""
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
            for name, path in work.table_files(asset).items():
                if TABLES[name].published:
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
    patiently(partial(shutil.copyfile, source, target), source)
