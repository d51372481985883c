"""Which files in the inbox are new. What is learned of each is remembered, so that it is read only once."""

import os
import time
from collections import defaultdict
from contextlib import suppress
from datetime import date
from pathlib import Path

import msgspec

from portmort_pipeline.errors import ExtractError, StoreError
from portmort_pipeline.extracts.formats.file_names import name_without_date, possible_dates
from portmort_pipeline.store.archive import Receipt, file_hash, versions, versions_in_use
from portmort_pipeline.store.failures import clear_files
from portmort_pipeline.store.home import Home, Memory
from portmort_pipeline.store.inbox import Arrival, is_in_accept_folder, portfolio_of
from portmort_pipeline.store.keys import keys_in
from portmort_pipeline.store.stamps import COARSEST_FILE_TIME_SECONDS, Stamp, changed_at, inbox_stamps

_UNSORTED = "unsorted"


class Placing(msgspec.Struct):
    """The extract that a file was found to be, or why it could not be given a portfolio and a date."""

    conditions: str  # a digest of whatever else decided it
    key: str | None
    accepted: bool = False
    refusal: str | None = None


class KnownFile(msgspec.Struct, array_like=True, gc=False):
    stamp: Stamp
    since: float  # when it was first seen with this stamp
    sent_at: float  # when its contents were first seen to be put there; 0 if that is unknown
    sha256: str | None = None
    placing: Placing | None = None


class _Inbox(msgspec.Struct):
    identity: str = ""  # changes if the home is copied, which gives every file a new time
    files: dict[str, KnownFile] = {}


class _Archived:
    def __init__(self, home: Home, portfolio: str) -> None:
        self.versions = {key.extract_date: versions(home, key) for key in keys_in(home.archive, portfolio)}
        self._by_hash: dict[str, list[tuple[date, str]]] = defaultdict(list)
        for day, receipts in self.versions.items():
            for receipt in receipts:
                self._by_hash[receipt.sha256].append((day, receipt.path.name))

    def date_of(self, path: Path, sha256: str) -> date | None:
        """Return that of the extract which has this file. The same bytes under another date are another extract."""
        named = possible_dates(path)
        days = [day for day, name in self._by_hash[sha256] if not named or day in named or name == path.name]
        return days[-1] if days else None

    def latest(self, day: date) -> Receipt | None:
        return next((each for each in reversed(self.versions[day]) if not each.withdrawn), None)


class KnownFiles:
    def __init__(self, home: Home, now: float) -> None:
        self._home, self._now = home, now
        self._memory = Memory(home, "inbox", _Inbox)
        before, identity = self._memory.value, f"{home.inbox} {home.inbox.stat().st_ino}"
        self._memory.value = _Inbox(identity)
        sent = {file.stamp[:2]: file.sent_at for file in before.files.values()}  # a file that is moved keeps these
        self.by_portfolio: dict[str, dict[str, KnownFile]] = defaultdict(dict)  # and then by path within the inbox
        portfolios: dict[tuple[str, str], str] = {}  # worked out once for all the files that must share one
        is_link = home.inbox.resolve() != home.inbox
        for name, stamp in inbox_stamps(home).items():
            file = before.files.get(name)
            if file is None or file.stamp != stamp or file.since > now:  # the last if the clock was put back
                file = KnownFile(stamp, now, sent.get(stamp[:2], time.time() if before.identity == identity else 0))
            folder = name.rpartition(os.sep)[0]
            clue = folder, name_without_date(Path(name)) if is_link or not folder else ""
            if clue not in portfolios:
                portfolios[clue] = self._portfolio(name)
            self._memory.value.files[name] = self.by_portfolio[portfolios[clue]][name] = file

    def save(self) -> None:
        self._memory.save()

    def new_among(self, portfolio: str, hashes: dict[str, str]) -> list[str]:
        """Return the files that the archive lacks, or that have been sent again or put in the folder `accept`.

        `hashes` are those of the portfolio's files, by path within the inbox.
        """
        archived, files = _Archived(self._home, portfolio), self.by_portfolio[portfolio]
        new, sent_again = [], defaultdict(list)
        for name, sha256 in hashes.items():
            day = archived.date_of(Path(name), sha256)
            if day is None or (is_in_accept_folder(name) and _awaits_acceptance(archived.latest(day), sha256)):
                new.append(name)
            elif files[name].sent_at > max(each.decided_at for each in archived.versions[day]):
                sent_again[day].append(name)
        for day, names in sent_again.items():
            latest = archived.latest(day)
            if latest is None or all(hashes[name] not in latest.hashes for name in names):
                new += names
            else:  # the file in use came too, as when a whole folder is fetched again
                for name in names:
                    files[name].sent_at = 0
        clear_files(self._home, portfolio, {name.replace(os.sep, "/") for name in hashes.keys() - new})
        return new

    def sha256(self, path: Path, file: KnownFile) -> str:
        sha256 = file.sha256 or file_hash(path)
        if self._now - min(file.since, changed_at(file.stamp)) > COARSEST_FILE_TIME_SECONDS:
            file.sha256 = sha256
        return sha256

    def _portfolio(self, name: str) -> str:
        """Return the portfolio that `identify` gives, which follows links to folders."""
        path = self._home.inbox / name
        try:
            return portfolio_of(self._home, path.parent.resolve() / path.name)
        except ExtractError:
            return _UNSORTED


def _awaits_acceptance(latest: Receipt | None, sha256: str) -> bool:
    return latest is not None and sha256 in latest.hashes and not latest.accepted


def is_taken(home: Home, arrival: Arrival) -> bool:
    """Return whether the file is now part of its extract's latest version, and accepted if it was to be."""
    with suppress(ExtractError):
        for latest in versions_in_use(home, arrival.key)[-1:]:
            return bool(
                arrival.path and file_hash(arrival.path) in latest.hashes and latest.accepted >= arrival.accepted
            )
    return False


def note_inbox(home: Home) -> None:
    """Scan the inbox before a file is received or withdrawn, so that what is there is not taken as sent later."""
    with suppress(StoreError):  # a full disk is for the run to report
        KnownFiles(home, time.time()).save()


def new_files(home: Home) -> list[tuple[str, Path]]:
    """Return each new file in the inbox after its portfolio, in the order in which they were written."""
    known, new = KnownFiles(home, time.time()), []
    for portfolio, files in known.by_portfolio.items():
        hashes = {}
        for name, file in files.items():
            with suppress(ExtractError):  # its own run reports it, without holding up the other files
                hashes[name] = known.sha256(home.inbox / name, file)
        names = [*known.new_among(portfolio, hashes), *(files.keys() - hashes.keys())]
        new += [(files[name].stamp[1], portfolio, home.inbox / name) for name in names]
    with suppress(StoreError):
        known.save()
    return [(portfolio, path) for _, portfolio, path in sorted(new)]
