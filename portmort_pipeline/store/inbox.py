"""Work out which extract a file is, and which files in the inbox are new."""

from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from pathlib import Path

from portmort_pipeline.errors import ExtractError
from portmort_pipeline.extracts.formats.file_names import date_in_name, name_without_date
from portmort_pipeline.extracts.reading import read_with_layout
from portmort_pipeline.store.archive import file_hash, versions
from portmort_pipeline.store.home import Home
from portmort_pipeline.store.keys import ExtractKey, check_portfolio_name, keys_in, tidy_portfolio_name

_UNFINISHED_STARTS = (".", "~", "#")
_UNFINISHED_ENDS = (".tmp", ".temp", ".part", ".partial", ".crdownload", ".download", ".filepart")
_CLUTTER_ENDS = (".swp", ".lck", ".lock", "~", "#", "thumbs.db", "desktop.ini")


@dataclass(frozen=True)
class Arrival:
    key: ExtractKey
    path: Path | None = None  # None for an extract that is run again from the archive
    date_inferred: bool = False
    refusal: str | None = None  # why the file could not even be given a portfolio and a date
    others: tuple[Path, ...] = ()  # new files of the same date, newest first, which may hold the rest of the extract


def require_file(path: Path) -> Path:
    if not path.is_file():
        raise ExtractError(f"{path} is a folder. Name the files in it." if path.is_dir() else f"{path} does not exist.")
    return path.parent.resolve() / path.name  # a link keeps its own name


def identify(home: Home, path: Path, portfolio: str | None = None, extract_date: date | None = None) -> Arrival:
    path = require_file(path)
    portfolio = portfolio_of(home, path) if portfolio is None else check_portfolio_name(portfolio)
    if known := extract_date or date_in_name(path):
        return Arrival(ExtractKey(portfolio, known), path)
    inferred = read_with_layout([path], home.settings().of(portfolio).layout, None).extract_date
    return Arrival(ExtractKey(portfolio, inferred), path, date_inferred=True)


def inbox_files(home: Home) -> list[Path]:
    """All but temporary files, lock files and hidden ones."""
    return [
        path
        for path in sorted(home.inbox.rglob("*"))
        if path.is_file()
        and not any(part.startswith(_UNFINISHED_STARTS) for part in path.relative_to(home.inbox).parts)
        and not path.name.lower().endswith(_UNFINISHED_ENDS + _CLUTTER_ENDS)
    ]


def new_files(home: Home) -> list[Path]:
    """The inbox files whose bytes the archive lacks, in the order they were written."""
    return sorted(
        (path for path in inbox_files(home) if not is_archived(home, path)), key=lambda path: path.stat().st_mtime
    )


def portfolios_waiting(home: Home) -> set[str]:
    """Those with a file in the inbox that has not been read. This goes by size, which is quick and near enough."""
    archived = {(path.parts[-4], path.stat().st_size) for path in home.archive.glob("*/*/*/*")}
    found = set()
    for path in inbox_files(home):
        with suppress(ExtractError, OSError):
            found.add((portfolio_of(home, path), path.stat().st_size))
    return {portfolio for portfolio, _ in found - archived}


def is_archived(home: Home, path: Path) -> bool:
    """The same bytes under another date are another extract, which the check on continuity will question."""
    try:
        portfolio, named_date, sha256 = portfolio_of(home, path), date_in_name(path), file_hash(path)
    except ExtractError:
        return False  # `identify` reports it, without holding up the other files
    return any(
        receipt.sha256 == sha256 and (named_date in (None, key.extract_date) or receipt.path.name == path.name)
        for key in keys_in(home.archive, portfolio)
        for receipt in versions(home, key)
    )


def portfolio_of(home: Home, path: Path) -> str:
    in_portfolio_folder = path.parent != home.inbox and path.is_relative_to(home.inbox)
    names = [path.relative_to(home.inbox).parts[0]] if in_portfolio_folder else [name_without_date(path)]
    if path.parent != home.inbox:
        names.append(path.parent.name)
    for name in map(tidy_portfolio_name, names):
        if name:
            return name
    raise ExtractError(f"{path.name}: its portfolio is unknown. Put it in inbox/<portfolio>/, or give --portfolio.")
