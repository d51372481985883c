"""Every extract as it was received. A correction becomes a further version; no file is changed or deleted.

That a version was accepted or withdrawn is recorded by a mark beside it, which holds the time.
"""

import hashlib
import json
import os
import shutil
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path

from portmort_pipeline import __version__
from portmort_pipeline.errors import ExtractError, FileHeld
from portmort_pipeline.store.files import flush, make_private, move, with_retries
from portmort_pipeline.store.home import Home
from portmort_pipeline.store.keys import ExtractKey, keys_in

_RECEIPT, ACCEPTED, WITHDRAWN = ".receipt.json", ".accepted", ".withdrawn"
_RELEASES_THAT_TOOK_ANY_FILE = (None, "0.2.0")  # the first did not name itself


@dataclass(frozen=True)
class Receipt:
    path: Path
    sha256: str
    date_inferred: bool = False  # as 0.1 and 0.2 did, from the last death
    companions: tuple["Receipt", ...] = ()  # the other files of an extract that came in several
    accepted: bool = False  # it need not follow from the extract before
    withdrawn: bool = False
    decided_at: float = 0  # when it was last received or withdrawn
    inbox_path: str | None = None

    @property
    def version(self) -> int:
        return int(self.path.parent.name)

    @property
    def paths(self) -> list[Path]:
        return [each.path for each in (self, *self.companions)]

    @property
    def hashes(self) -> list[str]:
        return [each.sha256 for each in (self, *self.companions)]

    @property
    def identity(self) -> str:
        """The same in whatever order the files came."""
        return " ".join(sorted(self.hashes))


def file_hash(path: Path) -> str:
    try:
        with with_retries(lambda: path.open("rb"), path) as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except FileHeld as error:
        raise ExtractError(str(error)) from None
    except OSError as error:
        raise ExtractError(f"{path} cannot be opened ({error.strerror}). Check the path.") from None


def require_unaltered(archived: Receipt) -> None:
    for path, sha256 in zip(archived.paths, archived.hashes, strict=True):
        if file_hash(path) != sha256:
            raise ExtractError(f"{path} has been altered in the archive. Run the corrected file as a new one.")


def versions(home: Home, key: ExtractKey) -> list[Receipt]:
    """Return every version, oldest first, each with those of its companions that are not withdrawn."""
    receipts: dict[str, Receipt] = {}
    for path in sorted((home.archive / str(key)).glob(f"*/{_RECEIPT}")):
        stored, withdrawal = json.loads(path.read_text("utf-8")), path.with_name(WITHDRAWN)
        companions = [replace(receipts[number], companions=()) for number in stored.get("companions", ())]
        decided = withdrawal.read_text("utf-8") if (withdrawn := withdrawal.exists()) else stored.get("received")
        receipts[path.parent.name] = Receipt(
            path.with_name(stored["file"]),
            stored["sha256"],
            stored["date_inferred"],
            tuple(each for each in companions if not each.withdrawn),
            stored.get("package_version") in _RELEASES_THAT_TOOK_ANY_FILE or path.with_name(ACCEPTED).exists(),
            withdrawn,
            datetime.fromisoformat(decided).timestamp() if decided else 0,
            stored.get("inbox_path"),
        )
    return list(receipts.values())


def versions_in_use(home: Home, key: ExtractKey) -> list[Receipt]:
    return [each for each in versions(home, key) if not each.withdrawn]


def keys_in_use(home: Home, portfolio: str) -> list[ExtractKey]:
    return [key for key in keys_in(home.archive, portfolio) if is_in_use(home, key)]


def is_in_use(home: Home, key: ExtractKey) -> bool:
    return any(not path.with_name(WITHDRAWN).exists() for path in (home.archive / str(key)).glob(f"*/{_RECEIPT}"))


def mark(home: Home, receipt: Receipt, decision: str) -> None:
    home.write(receipt.path.with_name(decision), _now(), private=True)
    os.utime(receipt.path.parents[1])  # the sensor goes by the extract's folder


def archive(home: Home, key: ExtractKey, received: Receipt) -> Receipt:
    """Keep a copy, unless it is already the latest version in use."""
    with home.locked(str(key)):
        kept = _archive(home, key, received)
        if received.accepted and not kept.accepted:
            mark(home, kept, ACCEPTED)
        return replace(kept, accepted=kept.accepted or received.accepted)


def _archive(home: Home, key: ExtractKey, received: Receipt) -> Receipt:
    earlier = versions_in_use(home, key)
    if earlier and (earlier[-1].identity, earlier[-1].date_inferred) == (received.identity, received.date_inferred):
        return earlier[-1]
    for companion in received.companions:
        if all(each.sha256 != companion.sha256 for each in earlier):
            earlier.append(_archive(home, key, companion))
    folders = {each.sha256: each.path.parent.name for each in earlier}
    number = max((each.version for each in versions(home, key)), default=0) + 1
    with home.scratch() as scratch:
        copy = Path(with_retries(lambda: shutil.copyfile(received.path, scratch / received.path.name), received.path))
        if file_hash(copy) != received.sha256:
            raise ExtractError(f"{copy.name} changed while it was being read. Run it again once it is complete.")
        stored = {
            "file": copy.name,
            "sha256": received.sha256,
            "date_inferred": received.date_inferred,
            "companions": [folders[each.sha256] for each in received.companions],
            "package_version": __version__,
            "received": _now(),
            "inbox_path": home.within_inbox(received.path),
        }
        (scratch / _RECEIPT).write_text(json.dumps(stored, indent=2), "utf-8")
        for path in (*scratch.iterdir(), scratch):
            make_private(path)
        flush(scratch)
        (home.archive / str(key)).mkdir(parents=True, exist_ok=True)
        move(scratch, home.archive / str(key) / f"{number:04}")
    return versions(home, key)[-1]


def _now() -> str:
    return datetime.now(UTC).isoformat()
