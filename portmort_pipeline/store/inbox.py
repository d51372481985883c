"""Work out which extract a file is, and which files the inbox holds."""

import os
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, timedelta
from pathlib import Path

import pandas as pd

from portmort_pipeline.dates import day_number
from portmort_pipeline.errors import ExtractError, about
from portmort_pipeline.extracts.audit import Decisions
from portmort_pipeline.extracts.formats.cells import NoRecords
from portmort_pipeline.extracts.formats.file_names import UnclearDate, date_in_name, name_without_date, possible_dates
from portmort_pipeline.extracts.formats.files import read_cells
from portmort_pipeline.extracts.headers import find_headers
from portmort_pipeline.extracts.layout import Layout
from portmort_pipeline.extracts.parts.joining import join
from portmort_pipeline.extracts.reading import read_with_layout
from portmort_pipeline.store.home import Home
from portmort_pipeline.store.keys import ExtractKey
from portmort_pipeline.store.portfolio_names import portfolio_from, portfolio_named, settle_spelling

ACCEPT_FOLDER = "accept"  # within a portfolio's folder
_LARGEST_FILE_SCREENED = 5_000_000  # a larger one would hold up the sensor, and is seldom a stray
_UNFINISHED_STARTS = (".", "~", "#")
_UNFINISHED_ENDS = (".tmp", ".temp", ".part", ".partial", ".crdownload", ".download", ".filepart")
_CLUTTER_ENDS = (".swp", ".lck", ".lock", "~", "#", "thumbs.db", "desktop.ini")
_IGNORED_ENDS = _UNFINISHED_ENDS + _CLUTTER_ENDS


@dataclass(frozen=True)
class Arrival:
    key: ExtractKey
    path: Path | None = None  # None for an extract that is run again from the archive
    accepted: bool = False
    others: tuple[Path, ...] = ()  # new files of the same date, newest first, which may hold the rest of the extract


def require_file(path: Path) -> Path:
    if not path.is_file():
        raise ExtractError(f"{path} is a folder. Name the files in it." if path.is_dir() else f"{path} does not exist.")
    return path.parent.resolve() / path.name  # a link keeps its own name


def identify(home: Home, path: Path, portfolio: str | None = None, extract_date: date | None = None) -> Arrival:
    path = require_file(path)
    portfolio = portfolio_of(home, path) if portfolio is None else portfolio_named(home.root, portfolio)
    key = ExtractKey(portfolio, extract_date or extract_date_of(home, path, portfolio))
    if home.within_inbox(path):
        _refuse_if_stray(path, home.settings().of(portfolio).layout, key.extract_date)
    settle_spelling(home.root, portfolio)
    return Arrival(key, path, is_in_accept_folder(home.within_inbox(path)))


def is_in_accept_folder(inbox_path: str | None) -> bool:
    return [part.casefold() for part in Path(inbox_path or "").parts[1:-1]] == [ACCEPT_FOLDER]


def is_of(home: Home, path: Path, key: ExtractKey) -> bool:
    """Return whether its name and folder could be those of this extract."""
    return portfolio_of(home, path) == key.portfolio and key.extract_date in possible_dates(path)


def extract_date_of(home: Home, path: Path, portfolio: str) -> date:
    settings = home.settings().of(portfolio)
    try:
        named = date_in_name(path, settings.date_in_names)
    except UnclearDate as unclear:
        if len(days := unclear.day_or_month_first) == 2:
            if days[0] <= date.today() < days[1] - timedelta(days=31):
                return days[0]
            if _has_deaths_between(path, settings.layout, *days):
                return days[1]
        raise
    if named is None:
        raise ExtractError(
            f"{path.name}: its name has no date. If it is an extract, put in its name the day on which it was taken, "
            "as in 2025-06-01, or give --extract-date."
        )
    return named


def _refuse_if_stray(path: Path, layout: Layout, extract_date: date) -> None:
    """A covering letter must not get a run, whose failure Dagster would show against the extract of its date."""
    with suppress(NoRecords, OSError), about(f"{path.name}: "):
        if path.stat().st_size < _LARGEST_FILE_SCREENED:
            tables = read_cells(path, layout, Decisions())
            if all(find_headers([cells.headers], layout).known < 2 for cells in tables):
                join(tables, layout, day_number(extract_date), Decisions())  # which says what it lacks


def _has_deaths_between(path: Path, layout: Layout, first: date, second: date) -> bool:
    """Return whether more deaths follow the first date than could be mistyped."""
    records = read_with_layout([path], layout, second).records
    deaths = records["end_date"][records["status"] == "dead"]
    is_between = deaths.between(pd.Timestamp(first), pd.Timestamp(second), "right")
    return bool(is_between.sum() > max(2, 2 * (deaths > pd.Timestamp(second)).sum()))


def inbox_files(home: Home) -> list[Path]:
    """Return every file of the inbox but temporary, lock and hidden ones."""
    return [folder / entry.name for folder, entry in _files_under(home.inbox)]


def files_waiting(home: Home) -> dict[str, list[Path]]:
    """Return each portfolio's unread files in the inbox. That goes by size, which is near enough."""
    files: dict[str, list[tuple[Path, os.DirEntry[str], int]]] = defaultdict(list)
    last_folder, portfolio = None, ""
    for folder, entry in _files_under(home.inbox):
        with suppress(ExtractError, OSError):
            if folder is not last_folder:
                last_folder, portfolio = folder, ""
                portfolio = _portfolio_of_folder(home, folder)
            files[portfolio or portfolio_of(home, folder / entry.name)].append((folder, entry, entry.stat().st_size))
    archived = {name: _archived_sizes(home, name) for name in files}
    return {
        name: [folder / entry.name for folder, entry, size in own if size not in archived[name]]
        for name, own in files.items()
    }


def portfolio_of(home: Home, path: Path) -> str:
    folder, depth = path.parts[:-1], len(inbox := home.inbox.parts)
    in_portfolio_folder = len(folder) > depth and _same_folder(folder[:depth], inbox)
    names = [folder[depth]] if in_portfolio_folder else [name_without_date(path)]
    if not _same_folder(folder, inbox):
        names.append(path.parent.name)
    for text in names:
        if name := portfolio_from(home.root, text):
            return name
    raise ExtractError(f"{path.name}: its portfolio is unknown. Put it in inbox/<portfolio>/, or give --portfolio.")


def _same_folder(first: tuple[str, ...], second: tuple[str, ...]) -> bool:
    return first == second or [*map(os.path.normcase, first)] == [*map(os.path.normcase, second)]


def _portfolio_of_folder(home: Home, folder: Path) -> str:
    """Return the portfolio of every file in this folder of the inbox.

    It is empty if each file's own name may decide.
    """
    parts = folder.relative_to(home.inbox).parts
    return portfolio_from(home.root, parts[0]) if parts else ""


def _files_under(folder: Path) -> Iterator[tuple[Path, os.DirEntry[str]]]:
    """Return the files in order of name, each with its folder.

    With thousands of files, pathlib would take most of a sensor's tick.
    """
    for entry in sorted(_entries(folder), key=lambda each: os.path.normcase(each.name)):
        if entry.name.startswith(_UNFINISHED_STARTS):
            continue
        if entry.is_dir(follow_symlinks=False):
            yield from _files_under(folder / entry.name)
        elif not entry.name.lower().endswith(_IGNORED_ENDS) and _is_file(entry):
            yield folder, entry


def _is_file(entry: os.DirEntry[str]) -> bool:
    try:
        return entry.is_file()
    except OSError:  # a link that leads round in a circle
        return False


def _archived_sizes(home: Home, portfolio: str) -> set[int]:
    return {
        file.stat().st_size
        for extract in _entries(home.archive / portfolio)
        for version in _entries(extract)
        for file in _entries(version)
        if not file.name.startswith(".")
    }


def _entries(folder: Path | os.DirEntry[str]) -> list[os.DirEntry[str]]:
    with suppress(FileNotFoundError, NotADirectoryError, PermissionError), os.scandir(folder) as entries:
        return list(entries)
    return []
