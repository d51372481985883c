"""What is due to be run, and what is overdue to arrive. The command, the sensor and the schedule all ask here."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import date
from itertools import pairwise
from statistics import median

from portmort_pipeline.analysis.settings import PortfolioSettings
from portmort_pipeline.store.archive import keys_in_use
from portmort_pipeline.store.extract_run import ExtractRun
from portmort_pipeline.store.home import Home
from portmort_pipeline.store.inbox import Arrival
from portmort_pipeline.store.keys import ExtractKey, keys_in
from portmort_pipeline.store.known_files import is_taken
from portmort_pipeline.store.results import BLOCKED
from portmort_pipeline.store.settings import Settings

_USUAL_GAP_DAYS, _GRACE_DAYS = 31, 14


def due(
    home: Home,
    portfolio: str,
    new: Sequence[Arrival] = (),
    all_at_once: bool = False,
    settings: Settings | None = None,
) -> Iterator[Arrival]:
    """Yield the portfolio's new files and its stale extracts, oldest first, since each builds on the one before.

    Each extract is looked at only when its turn comes, so a caller that runs one before asking for the next also gets
    those that have just become stale. One that asks for them `all_at_once` gets everything after the first.
    """
    settings = settings or home.settings()
    archived = [Arrival(key) for key in keys_in_use(home, portfolio)]
    follows_one_due = False
    own = [each for each in new if each.key.portfolio == portfolio]
    for arrival in sorted(
        [*(_with_others_of_its_date(each, own) for each in own), *archived], key=lambda each: each.key
    ):
        if arrival.path:
            if not (arrival.others and is_taken(home, arrival)):  # as the companion of another
                follows_one_due = all_at_once
                yield arrival
        elif all_at_once:
            if follows_one_due := follows_one_due or is_stale(home, arrival.key, settings):
                yield arrival
        else:
            tried: set[int | None] = {None}  # once a version is refused, the one before it may be stale
            while (version := _version_due(ExtractRun(home, arrival.key, settings))) not in tried:
                tried.add(version)
                yield arrival


def _with_others_of_its_date(arrival: Arrival, new: Sequence[Arrival]) -> Arrival:
    others = [each.path for each in reversed(new) if each.key == arrival.key and each != arrival]
    return replace(arrival, others=tuple(filter(None, others)))


def portfolios(home: Home, new: Sequence[Arrival] = ()) -> list[str]:
    return sorted({key.portfolio for key in (*keys_in(home.archive), *(arrival.key for arrival in new))})


def is_stale(home: Home, key: ExtractKey, settings: Settings | None = None) -> bool:
    """Whether it has no results, or they came from another file, other settings, release or earlier extract."""
    return _version_due(ExtractRun(home, key, settings)) is not None


def _version_due(run: ExtractRun) -> int | None:
    if run.receipt is None:
        return None
    if run.standing is None or run.standing["fingerprint"] != run.fingerprint:
        return run.receipt.version
    is_current = run.standing["earlier_extract"] == run.earlier
    if run.standing["status"] == BLOCKED:
        is_current = run.is_refused(run.receipt)
    return None if is_current else run.receipt.version


def last_if_overdue(home: Home, portfolio: str, settings: PortfolioSettings, today: date) -> ExtractKey | None:
    own = [key for key in keys_in_use(home, portfolio) if key.extract_date <= today][-7:]
    gaps = [(later.extract_date - earlier.extract_date).days for earlier, later in pairwise(own)]
    limit, usual = settings.overdue_days, median(gaps or [_USUAL_GAP_DAYS]) + _GRACE_DAYS
    return own[-1] if own and limit != 0 and (today - own[-1].extract_date).days > (limit or usual) else None


def record_overdue(home: Home, portfolio: str, last: ExtractKey | None) -> None:
    """The index shows it until a later extract comes."""
    with home.locked("overdue"):
        others = [each for each in was_overdue(home) if ExtractKey.parse(each).portfolio != portfolio]
        home.write(home.work / "overdue.json", json.dumps([*others, str(last)] if last else others))


def was_overdue(home: Home) -> list[str]:
    path = home.work / "overdue.json"
    return list(json.loads(path.read_text("utf-8"))) if path.exists() else []
