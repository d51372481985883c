"""The identity of an extract: its portfolio and its date."""

import re
from dataclasses import dataclass
from datetime import date
from pathlib import Path

from portmort_pipeline.dates import as_date
from portmort_pipeline.errors import SettingsError

# A name becomes a folder and a Dagster partition key, where / | , and .. have meanings.
_PORTFOLIO_NAME = re.compile(r"(?!.*\.\.)\w([\w .-]{0,78}\w)?")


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
    """The extracts that have a folder here, each portfolio's oldest first."""
    folders = area.glob(f"{portfolio}/[0-9][0-9][0-9][0-9]-[0-9][0-9]-[0-9][0-9]")
    named = [folder for folder in folders if _PORTFOLIO_NAME.fullmatch(folder.parent.name)]
    return sorted(ExtractKey(folder.parent.name, as_date(folder.name)) for folder in named)
