"""Every extract as it was received. A correction becomes a further version; nothing is changed or deleted."""

import hashlib
import json
import shutil
from dataclasses import dataclass
from pathlib import Path

from portmort_pipeline.errors import ExtractError
from portmort_pipeline.store.home import Home
from portmort_pipeline.store.keys import ExtractKey
from portmort_pipeline.store.swapping import flush

_RECEIPT = ".receipt.json"


@dataclass(frozen=True)
class Receipt:
    path: Path
    sha256: str
    date_inferred: bool


def file_hash(path: Path) -> str:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise ExtractError(f"{path} cannot be opened ({error.strerror}). Check the path.") from None


def versions(home: Home, key: ExtractKey) -> list[Receipt]:
    """Oldest first. The last is the one in use."""
    receipts = []
    for path in sorted((home.archive / str(key)).glob(f"*/{_RECEIPT}")):
        stored = json.loads(path.read_text("utf-8"))
        receipts.append(Receipt(path.with_name(stored["file"]), stored["sha256"], stored["date_inferred"]))
    return receipts


def archive(home: Home, key: ExtractKey, received: Receipt) -> Receipt:
    """Keep a copy, unless it is the version already in use."""
    with home.locked(str(key)):
        return _archive(home, key, received)


def _archive(home: Home, key: ExtractKey, received: Receipt) -> Receipt:
    earlier = versions(home, key)
    if earlier and (earlier[-1].sha256, earlier[-1].date_inferred) == (received.sha256, received.date_inferred):
        return earlier[-1]
    number = int(earlier[-1].path.parent.name) + 1 if earlier else 1
    with home.scratch() as scratch:
        copy = Path(shutil.copyfile(received.path, scratch / received.path.name))
        if file_hash(copy) != received.sha256:
            raise ExtractError(f"{copy.name} changed while it was being read. Run it again once it is complete.")
        stored = {"file": copy.name, "sha256": received.sha256, "date_inferred": received.date_inferred}
        (scratch / _RECEIPT).write_text(json.dumps(stored, indent=2), "utf-8")
        flush(scratch)
        (home.archive / str(key)).mkdir(parents=True, exist_ok=True)
        scratch.rename(home.archive / str(key) / f"{number:04}")
    return versions(home, key)[-1]
