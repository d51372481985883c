"""What the index shows of one extract. It is kept in `work/`, as a reinsurer's home has thousands to read."""

from contextlib import suppress
from datetime import date

from pydantic import BaseModel, TypeAdapter

from portmort_pipeline import __version__
from portmort_pipeline.errors import PortmortError
from portmort_pipeline.findings import (
    Level,
)
from portmort_pipeline.report.answers.data import attention
from portmort_pipeline.report.key_figures import KeyFigure, key_figures
from portmort_pipeline.report.results import Results
from portmort_pipeline.store.home import Home
from portmort_pipeline.store.keys import ExtractKey
from portmort_pipeline.store.results import BLOCKED, MANIFEST, SUMMARY, read_manifest


class Entry(BaseModel, frozen=True):
    extract_date: date
    stamp: str = ""  # empty if the results cannot be read
    has_summary: bool = False
    is_blocked: bool = False
    is_restated: bool = False
    figures: dict[str, KeyFigure] = {}
    alarms: list[str] = []  # about mortality, or the lack of results
    attention: dict[str, list[str]] = {}


_ENTRIES = TypeAdapter(list[Entry])


def entries(home: Home, keys: list[ExtractKey]) -> list[Entry]:
    """For extracts of one portfolio."""
    path, known = home.work / keys[0].portfolio / "index entries.json", list[Entry]()
    with suppress(OSError, ValueError):
        known = _ENTRIES.validate_json(path.read_bytes())
    by_stamp = {(each.extract_date, each.stamp): each for each in known}
    found = []
    for key in keys:
        try:
            stamp = stamp_of(home, key)
            found.append(by_stamp.get((key.extract_date, stamp)) or _read(home, key, stamp))
        except (PortmortError, OSError, ValueError):  # one portfolio's damaged results must not stop another's run
            found.append(Entry(extract_date=key.extract_date, alarms=["Its results cannot be read"]))
    if found != known:
        path.parent.mkdir(parents=True, exist_ok=True)
        home.write(path, _ENTRIES.dump_json(found).decode())
    return found


def stamp_of(home: Home, key: ExtractKey) -> str:
    """Changes whenever the results or the release do."""
    manifest = home.results.joinpath(str(key), MANIFEST).stat()
    return f"{__version__} {manifest.st_mtime_ns} {manifest.st_ino}"


def _read(home: Home, key: ExtractKey, stamp: str) -> Entry:
    manifest = read_manifest(home, key) or {}  # refuses a newer format
    results = Results.in_folder(key, folder := home.results / str(key))
    alarms = [f"Blocked by {kind.replace('_', ' ')}" for kind in results.ranked(Level.BLOCKED)["kind"]]
    alarms += [words.removesuffix(".") for words in results.ranked(Level.ALARM)["for_trustees"]]
    return Entry(
        extract_date=key.extract_date,
        stamp=stamp,
        has_summary=(folder / SUMMARY).exists(),
        is_blocked=manifest.get("status") == BLOCKED,
        is_restated=bool(manifest.get("restated")),
        figures=key_figures(results),
        alarms=alarms,
        attention=attention(results),
    )
