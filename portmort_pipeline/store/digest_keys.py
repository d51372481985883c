"""Each portfolio's secret key, under which the digests of names and national ids are stored."""

import hashlib
from pathlib import Path

from portmort_pipeline.store.files import with_retries
from portmort_pipeline.store.home import Home


def digest_key(home: Home, portfolio: str, extract_file: Path) -> str:
    """It is made once, from an extract's own bytes: they are as secret as the names, and give repeatable results."""
    path = key_file(home, portfolio)
    with home.locked(f"key of {portfolio}"):
        if not path.exists():
            path.parent.mkdir(exist_ok=True)
            home.write(path, _key_from(extract_file), private=True)
        return with_retries(lambda: path.read_text("utf-8"), path)


def forget_key(home: Home, portfolio: str, extract_file: Path) -> None:
    """Delete the key if it was made from this file, from which it could be made again."""
    path = key_file(home, portfolio)
    with home.locked(f"key of {portfolio}"):
        if path.exists() and path.read_text("utf-8") == _key_from(extract_file):
            path.unlink()


def key_file(home: Home, portfolio: str) -> Path:
    return home.keys / f"{portfolio}.key"


def _key_from(extract_file: Path) -> str:
    with with_retries(lambda: extract_file.open("rb"), extract_file) as file:
        return hashlib.file_digest(file, "blake2b").hexdigest()[:16]  # not SHA-256, which the manifest gives
