"""The identity of an extract: its portfolio and its date."""

import os
import re
import unicodedata
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from pathlib import Path

from portmort_pipeline.dates import as_date
from portmort_pipeline.errors import SettingsError

# A name becomes a folder and a Dagster partition key, where / | , and .. have meanings.
_PORTFOLIO_NAME = re.compile(r"(?!.*\.\.)\w([\w .-]{0,78}\w)?")
_DATE = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}")


def check_portfolio_name(name: str) -> str:
    if not _PORTFOLIO_NAME.fullmatch(name):
        raise SettingsError(
            f"'{name}' cannot name a portfolio. Use up to 80 letters and digits, with spaces, '-', '_' or '.' between."
        )
    return name


def tidy_portfolio_name(text: str) -> str:
    return re.sub(r"[^\w .-]+|\.{2,}", "_", text)[:80].strip(" _-.")


@dataclass(frozen=True, order=True)
class ExtractKey:
    portfolio: str
    extract_date: date

    def __post_init__(self) -> None:
        check_portfolio_name(self.portfolio)

    @classmethod
    def parse(cls, partition_key: str) -> "ExtractKey":
        portfolio, _, extract_date = partition_key.rpartition("/")
        return cls(portfolio, as_date(extract_date))

    def __str__(self) -> str:
        return f"{self.portfolio}/{self.extract_date}"


def keys_in(area: Path, portfolio: str = "*") -> list[ExtractKey]:
    """Return the extracts that have a folder here, each portfolio's oldest first."""
    return [
        ExtractKey(name, as_date(extract_date))
        for name in (sorted(folder_names(area)) if portfolio == "*" else [portfolio])
        if _PORTFOLIO_NAME.fullmatch(name)
        for extract_date in sorted(filter(_DATE.fullmatch, folder_names(area / name)))
    ]


def folder_names(area: Path) -> set[str]:
    """Return the names of the folders here.

    Some of macOS's disks list an accent apart from its letter, however the folder was named.
    """
    with suppress(FileNotFoundError, NotADirectoryError, PermissionError), os.scandir(area) as entries:
        names = [entry.name for entry in entries if entry.is_dir()]
        return {name if _PORTFOLIO_NAME.fullmatch(name) else unicodedata.normalize("NFC", name) for name in names}
    return set()
