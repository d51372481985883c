"""New results that could not replace the earlier ones, as a file there was open. They wait in `work/.ready/`."""

import hashlib
import json
import shutil
from functools import partial
from pathlib import Path

from portmort_pipeline.errors import FileHeld
from portmort_pipeline.store.extract_run import ExtractRun
from portmort_pipeline.store.held_files import patiently, remove
from portmort_pipeline.store.home import Home
from portmort_pipeline.store.keys import ExtractKey
from portmort_pipeline.store.privacy import protect_tables
from portmort_pipeline.store.results import MANIFEST
from portmort_pipeline.store.superseding import replace_results
from portmort_pipeline.store.swapping import flush

_KEPT = (
    "Any earlier results stand, and the new ones are kept ready. `portmort run` then publishes them, as `portmort ui` "
    "does by itself."
)


def ready_keys(home: Home) -> list[ExtractKey]:
    """Each portfolio's oldest first."""
    return sorted(ExtractKey.parse(f"{path.parent.name}/{path.stem}") for path in home.work.glob(".ready/*/*.json"))


def swap_in_or_keep(home: Home, key: ExtractKey, new: Path) -> None:
    """To be used while holding the extract's lock."""
    _discard(home, key)
    try:
        replace_results(home, key, new)
    except FileHeld as error:
        _keep(home, key, new)
        raise FileHeld(f"{error} {_KEPT}") from None


def publish_ready(home: Home, key: ExtractKey, wait: bool) -> bool:
    """False if they have been overtaken, and so are dropped. Raises FileHeld while the file is still open."""
    with home.locked(str(key)):
        if wanted := _are_wanted(home, key):
            try:
                replace_results(home, key, _folder(home, key), wait)
            except FileHeld as error:
                raise FileHeld(f"{error} {_KEPT}") from None
        _discard(home, key)
        return wanted


def _keep(home: Home, key: ExtractKey, new: Path) -> None:
    """Copied, since it may be a file of the new set that is open. The record comes last, and vouches for the copy."""
    (folder := _folder(home, key)).mkdir(parents=True, exist_ok=True)
    names = [path.name for path in new.iterdir()]
    for name in names:
        patiently(partial(shutil.copyfile, new / name, folder / name), new / name)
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
    """What identifies the results that are now published."""
    manifest = home.results / str(key) / MANIFEST
    return hashlib.sha256(patiently(manifest.read_bytes, manifest)).hexdigest() if manifest.exists() else None


def _discard(home: Home, key: ExtractKey) -> None:
    patiently(partial(_record(home, key).unlink, missing_ok=True), _record(home, key))
    remove(_folder(home, key))


def _folder(home: Home, key: ExtractKey) -> Path:
    return home.work / ".ready" / str(key)


def _record(home: Home, key: ExtractKey) -> Path:
    return _folder(home, key).with_suffix(".json")
