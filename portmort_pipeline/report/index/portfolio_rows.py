"""One portfolio's part of the index: its latest figures with their trends, and its earlier extracts."""

import hashlib
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from typing import NamedTuple

import msgspec
import numpy as np

from portmort_pipeline.report.index.entries import Entry, entries, stamp_of
from portmort_pipeline.report.rendering import render
from portmort_pipeline.report.results import Results
from portmort_pipeline.store.home import Home
from portmort_pipeline.store.keys import ExtractKey, folder_names, keys_in
from portmort_pipeline.store.superseding import REASON, Issue, superseded_issues

COLUMNS = {
    "standing": "Deaths against normal",
    "by_lives": "A/E by lives",
    "by_amounts": "A/E by amounts",
    "unreported": "Unreported deaths",
    "reserve": "Reserve",
}
_TREND_WIDTH, _TREND_HEIGHT = 90, 20


class Rows(msgspec.Struct):
    html: str
    alarms: int
    warnings: int
    made_from: str | None  # a digest. None if something could not be read, which may pass


class Alarm(NamedTuple):
    what: str
    why: str = ""
    folder: str | None = None  # of the results that say more, from the home


class _Superseded(NamedTuple):
    extract_date: date
    folder: str
    issued: str
    is_complete: bool
    reason: str


@dataclass(frozen=True)
class _Portfolio:
    name: str
    extracts: list[Entry]  # the latest first, but for any that are blocked
    alarms: list[Alarm]
    superseded: list[_Superseded]
    answers: list[tuple[str, str]]  # of the latest, each after its question

    @property
    def attention(self) -> dict[str, list[str]]:
        return self.extracts[0].attention if self.extracts else {}

    def trend(self, name: str) -> str:
        """The points of a small line through one figure's values. It is scaled to their ranges, so noise looks flat."""
        known = [each for each in self.extracts if name in each.figures]
        if len(known) < 2:
            return ""
        figures, days = (
            [each.figures[name] for each in known],
            np.array([each.extract_date.toordinal() for each in known]),
        )
        values, latest = np.array([each.value for each in figures]), figures[0]
        span = max(np.ptp(values), (latest.high or 0) - (latest.low or 0), 1e-12)
        x = _TREND_WIDTH * (days - days.min()) / np.ptp(days)
        y = _TREND_HEIGHT * (0.5 - (values - (values.max() + values.min()) / 2) / span)
        return " ".join(f"{across:.1f},{down:.1f}" for across, down in zip(x, y, strict=True))


def portfolio_rows(
    home: Home, name: str, keys: list[ExtractKey], further_alarms: list[Alarm], last: Rows | None
) -> Rows:
    """`keys` are those with results, the latest first. The `last` rows are given again if nothing has changed."""
    digest, kept = (
        None,
        [(key, sorted(folder_names(home.superseded / str(key)))) for key in keys_in(home.superseded, name)],
    )
    with suppress(OSError):
        sources = [name, further_alarms, kept, [(str(key), stamp_of(home, key)) for key in keys]]
        digest = hashlib.sha256(ascii(sources).encode()).hexdigest()
    if last and digest and last.made_from == digest:
        return last
    extracts = entries(home, keys) if keys else []
    # A blocked file may be wrongly dated, so the latest figures lead, with an alarm for each file after them.
    lead = next((place for place, each in enumerate(extracts) if not each.is_blocked), 0)
    told = {each.folder for each in further_alarms}
    alarms = [
        Alarm(alarm if entry is extracts[lead] else f"{entry.extract_date}: {alarm}")
        for entry in extracts[: lead + 1]
        for alarm in entry.alarms
        if f"results/{name}/{entry.extract_date}" not in told
    ]
    extracts = [*extracts[lead : lead + 1], *extracts[:lead], *extracts[lead + 1 :]]
    answers = _answers(home, keys[lead]) if extracts and extracts[0].stamp else []
    superseded = [_superseded(home, key, issue) for key, _ in kept for issue in superseded_issues(home, key)]
    portfolio = _Portfolio(name, extracts, alarms + further_alarms, superseded[::-1], answers)
    is_whole = answers and all(each.stamp for each in extracts)
    html = render("index_rows.html", portfolio=portfolio, columns=COLUMNS)
    return Rows(html, len(portfolio.alarms), len(portfolio.attention.get("Warnings", [])), digest if is_whole else None)


def _superseded(home: Home, key: ExtractKey, issue: Issue) -> _Superseded:
    reason = ""
    with suppress(OSError, ValueError):
        reason = (issue.folder / REASON).read_text("utf-8")
    return _Superseded(
        key.extract_date, issue.folder.relative_to(home.root).as_posix(), issue.issued[:10], issue.is_complete, reason
    )


def _answers(home: Home, key: ExtractKey) -> list[tuple[str, str]]:
    try:
        answers = Results.in_folder(key, home.results / str(key))["headline"]
    except (OSError, ValueError):
        return []
    return list(zip(answers["question"], answers["answer"], strict=True))
