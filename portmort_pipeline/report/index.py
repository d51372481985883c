"""index.html: a row for each portfolio, with those that need attention first."""

import hashlib
from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from itertools import groupby
from typing import NamedTuple

import msgspec
import numpy as np
from pydantic import BaseModel, TypeAdapter

from portmort_pipeline import __version__
from portmort_pipeline.errors import PortmortError, SettingsError
from portmort_pipeline.findings import Level
from portmort_pipeline.report.answers import attention
from portmort_pipeline.report.book import Contribution, book
from portmort_pipeline.report.key_figures import KeyFigure, key_figures
from portmort_pipeline.report.rendering import render
from portmort_pipeline.report.results import Results
from portmort_pipeline.store.archive import is_in_use
from portmort_pipeline.store.due import was_overdue
from portmort_pipeline.store.failures import Failure, latest_failures
from portmort_pipeline.store.home import Home, Memory
from portmort_pipeline.store.inbox import files_waiting
from portmort_pipeline.store.keys import ExtractKey, folder_names, keys_in
from portmort_pipeline.store.lookalikes import lookalikes
from portmort_pipeline.store.publishing import ready_keys
from portmort_pipeline.store.results import BLOCKED, MANIFEST, SUMMARY, read_manifest
from portmort_pipeline.store.settings import DEFAULTS
from portmort_pipeline.store.superseding import REASON, Issue, superseded_issues

COLUMNS = {
    "experience": "Against the valuation basis",
    "profit": "Mortality profit",
    "standing": "Deaths against normal",
    "by_lives": "A/E by lives",
    "by_amounts": "A/E by amounts",
    "unreported": "Unreported deaths",
    "reserve": "Reserve",
}
_OVER_GROWING_PERIODS = ("experience", "profit")
_TREND_WIDTH, _TREND_HEIGHT = 90, 20

_MOST_FILES_TOLD = 5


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
    """Return the entries for extracts of one portfolio."""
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


class Rows(msgspec.Struct):
    html: str
    alarms: int
    warnings: int
    made_from: str | None  # a digest. None if something could not be read, which may pass
    contribution: Contribution | None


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
        """Return the points of a small line through one figure's values.

        It is scaled to their ranges, so noise looks flat.
        """
        known = [each for each in self.extracts if name in each.figures]
        if len(known) < 2 or name in _OVER_GROWING_PERIODS:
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
    answers, contribution = _latest(home, keys[lead], extracts[0]) if extracts and extracts[0].stamp else ([], None)
    superseded = [_superseded(home, key, issue) for key, _ in kept for issue in superseded_issues(home, key)]
    portfolio = _Portfolio(name, extracts, alarms + further_alarms, superseded[::-1], answers)
    is_whole = answers and all(each.stamp for each in extracts)
    html = render("index_rows.html", portfolio=portfolio, columns=COLUMNS)
    warnings = len(portfolio.attention.get("Warnings", []))
    return Rows(html, len(portfolio.alarms), warnings, digest if is_whole else None, contribution)


def _superseded(home: Home, key: ExtractKey, issue: Issue) -> _Superseded:
    reason = ""
    with suppress(OSError, ValueError):
        reason = (issue.folder / REASON).read_text("utf-8")
    return _Superseded(
        key.extract_date, issue.folder.relative_to(home.root).as_posix(), issue.issued[:10], issue.is_complete, reason
    )


def _latest(home: Home, key: ExtractKey, entry: Entry) -> tuple[list[tuple[str, str]], Contribution | None]:
    """Return the answers, and what these results add to the book."""
    results = Results.in_folder(key, home.results / str(key))
    try:
        answers = list(zip(results["headline"]["question"], results["headline"]["answer"], strict=True))
        return answers, None if entry.is_blocked else Contribution.of(results, entry.figures)
    except (OSError, ValueError):
        return [], None


def index_page(home: Home) -> str:
    """Every run renews it, so the rows of the other portfolios are remembered."""
    published = keys_in(home.results)
    extracts = {name: list(keys)[::-1] for name, keys in groupby(published, lambda key: key.portfolio)}
    alarms = _alarms_about_files(home, published)
    for name, other in lookalikes(home, extracts).items():
        alarms[name].append(Alarm(f"Has the members of '{other}'", "If the two are one portfolio, withdraw this one."))
    for last in map(ExtractKey.parse, was_overdue(home)):
        if last in extracts.get(last.portfolio, ()) and not _has_later(extracts[last.portfolio], last):
            alarms[last.portfolio].append(Alarm("No new file: the next extract is overdue"))
    names = sorted({*extracts, *(name for name in alarms if alarms[name]), *folder_names(home.superseded)})
    fault, unused = _add_faults_in_settings(home, names, alarms)

    memory = Memory(home, "index", dict[str, Rows])
    last_rows, memory.value = memory.value, {}
    for name in sorted({*names, *(name for name in alarms if alarms[name])}):
        memory.value[name] = portfolio_rows(home, name, extracts.get(name, []), alarms[name], last_rows.get(name))
    with suppress(PortmortError):  # a full disk is for the run to report
        memory.save()
    portfolios = sorted(memory.value.values(), key=lambda each: (-each.alarms, not each.warnings))
    shares = {name: each.contribution for name, each in memory.value.items() if each.contribution}
    whole = book(shares) if len(shares) > 1 else None
    return render("index.html", portfolios=portfolios, book=whole, columns=COLUMNS, fault=fault, unused=unused)


def _has_later(keys: list[ExtractKey], last: ExtractKey) -> bool:
    return any(last.extract_date < key.extract_date <= date.today() for key in keys)


def _alarms_about_files(home: Home, published: list[ExtractKey]) -> dict[str, list[Alarm]]:
    failed, alarms = latest_failures(home), defaultdict(list)
    for failure in failed:
        alarms[failure.portfolio].append(_alarm(failure))
    told_files, waiting = {each.inbox_path for each in failed}, defaultdict[str, list[str]](list)
    for name, paths in files_waiting(home).items():
        waiting[name] += [path.name for path in paths if home.within_inbox(path) not in told_files]
    unpublished = {key for key in {*keys_in(home.archive)} - {*published} if is_in_use(home, key)}
    for key in sorted({*unpublished, *ready_keys(home)} - {each.key for each in failed}):
        waiting[key.portfolio].append(f"The extract of {key.extract_date}")
    for name, files in waiting.items():
        alarms[name] += [Alarm(f"{file} waits to be run") for file in files]
    for own in alarms.values():
        if (untold := len(own) - _MOST_FILES_TOLD) > 1:
            own[_MOST_FILES_TOLD:] = [Alarm(f"{untold:,} more files have failed, or wait to be run")]
    return alarms


def _alarm(failure: Failure) -> Alarm:
    what = f"{failure.file} {'is blocked' if failure.blocked_results else 'has failed'}"
    reason = failure.reason.removeprefix(f"{failure.file}: ")
    return Alarm(what, reason[:1].upper() + reason[1:], failure.blocked_results)


def _add_faults_in_settings(
    home: Home, portfolios: list[str], alarms: dict[str, list[Alarm]]
) -> tuple[str | None, list[str]]:
    """Return any fault that stops every portfolio, and the sound sections that no portfolio takes."""
    try:
        settings = home.settings()
    except SettingsError as error:
        return str(error), []
    if DEFAULTS in settings.faults:
        return settings.faults[DEFAULTS], []
    unused = settings.unused(name for name in portfolios if alarms[name] or keys_in(home.results, name))
    for name in {*portfolios, *unused} if settings.faults else ():
        if fault := settings.fault_of(name):
            alarms[name].insert(0, Alarm("Its settings have a fault, so nothing is run", fault))
    return None, [name for name in unused if name not in settings.faults]
