"""Which of the home's portfolios a name means. Windows and macOS take several spellings for one folder.

A spelling that the home already holds always means itself, so no history is split or merged.
"""

import re
import tomllib
import unicodedata
from collections.abc import Collection, Iterable
from contextlib import suppress
from functools import lru_cache
from pathlib import Path

from portmort_pipeline.errors import ExtractError
from portmort_pipeline.store.keys import check_portfolio_name, folder_names, tidy_portfolio_name

_WINDOWS_DEVICE = re.compile(r"^(con|prn|aux|nul|(com|lpt)[0-9¹²³])(?= *(\.|$))", re.IGNORECASE)


def portfolio_named(root: Path, name: str) -> str:
    """Return the portfolio for a name that the user gave, as with --portfolio."""
    if _is_stored(root, name):
        return name
    return _spelling(root, check_portfolio_name(_composed(name)))


def portfolio_from(root: Path, text: str) -> str:
    """Return the portfolio for the name of a file or folder. Empty if it has nothing that could name a portfolio."""
    as_it_stands, name = tidy_portfolio_name(text), tidy_portfolio_name(_composed(text))
    if as_it_stands != name and _is_of_first_release(root, as_it_stands):
        return as_it_stands  # that release dropped a decomposed accent, or put '_' for it
    return name if not name or _is_stored(root, name) else _spelling(root, name)


def settle_spelling(root: Path, portfolio: str) -> None:
    """A new portfolio's first file does so, or two spellings that arrive together would make two portfolios."""
    if not _is_stored(root, portfolio):
        with suppress(OSError):
            (root / "work" / portfolio).mkdir()


def section_of(root: Path, portfolio: str, sections: Collection[str]) -> str | None:
    """Return the portfolio's own [portfolios.NAME]. Portfolios that are spelt alike do not share one."""
    if portfolio in sections:
        return portfolio
    alike = _alike(portfolio, sections)
    if len(alike) > 1 or (alike and set(_alike(portfolio, _stored(root))) - {portfolio}):
        alike = [name for name in alike if _composed(name) == _composed(portfolio)]
    return next(iter(alike), None)


def inbox_folder(root: Path, portfolio: str) -> Path:
    folders = folder_names(root / "inbox")
    return root / "inbox" / (portfolio if portfolio in folders else min(_alike(portfolio, folders), default=portfolio))


def _spelling(root: Path, name: str) -> str:
    if name in (stored := _stored(root)):
        return name
    known = _alike(name, stored) or _alike(name, folder_names(root / "work"))
    for spellings, where in [
        (_alike(name, folder_names(root / "inbox")), "folders in the inbox"),
        (_alike(name, _sections(root)), "sections of portmort.toml"),
        ([] if name in known else known, "portfolios"),
    ]:
        if len(distinct := sorted({*map(_composed, spellings)})) > 1:
            raise ExtractError(
                f"Portfolio '{name}' is unclear, as there are {where} named '{distinct[0]}' and '{distinct[1]}'. "
                "Use one spelling for each portfolio, and names that differ by more than capitals."
            )
    if known:
        return name if name in known else known[0]
    with_gaps = tidy_portfolio_name(unicodedata.normalize("NFD", name))
    if with_gaps.count("_") > name.count("_") and _is_of_first_release(root, with_gaps):
        return with_gaps
    return _unreserved(name)[:80].rstrip(" .-")


def _is_of_first_release(root: Path, portfolio: str) -> bool:
    if not _is_stored(root, portfolio):
        return False
    from portmort_pipeline.store.migrations import has_first_release_receipts  # slow to import, and seldom needed

    return has_first_release_receipts(root / "archive" / portfolio)


def _alike(name: str, others: Iterable[str]) -> list[str]:
    folded = _folded(name)
    return sorted(other for other in others if _folded(other) == folded)


@lru_cache(maxsize=10_000)
def _folded(name: str) -> str:
    return _unreserved(_composed(name)).casefold()


def _composed(name: str) -> str:
    return unicodedata.normalize("NFC", name)


def _unreserved(name: str) -> str:
    return _WINDOWS_DEVICE.sub(r"\1_", name)


def _is_stored(root: Path, name: str) -> bool:
    """Return whether it is stored with just this spelling, which on Windows only a listing can show.

    It is asked for every file in the inbox.
    """
    try:
        return name in _archived(archive := root / "archive", archive.stat().st_mtime_ns) or name in _stored(root)
    except OSError:
        return False


@lru_cache(maxsize=1)
def _archived(archive: Path, _changed_at: int) -> set[str]:
    return folder_names(archive)


def _stored(root: Path) -> set[str]:
    return folder_names(root / "archive") | folder_names(root / "results")


def _sections(root: Path) -> list[str]:
    with suppress(OSError, ValueError, TypeError):  # loading the settings reports these
        return _sections_in((root / "portmort.toml").read_text("utf-8-sig"))
    return []


@lru_cache(maxsize=1)
def _sections_in(text: str) -> list[str]:
    return [*map(str, tomllib.loads(text).get("portfolios", {}))]
