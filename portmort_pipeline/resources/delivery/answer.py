"""What a receiver made of an alert, in words that hold nothing of its address, which is a secret."""

from dataclasses import dataclass
from http.client import responses


@dataclass(frozen=True)
class Answer:
    words: str
    accepted: bool = False
    temporary: bool = False  # worth another try at once


def http_failure(status: int) -> Answer:
    named = f"HTTP {status} {responses.get(status, '')}".strip()
    if status in (408, 429) or status >= 500:
        return Answer(f"{named}.", temporary=True)
    if 300 <= status < 400:
        return Answer(f"{named}. A redirect is not followed, so give the address that it leads to.")
    return Answer(f"{named}. Check the address.")


def connection_failure(reason: str) -> Answer:
    return Answer(f"no connection ({reason}). Check the address and the network.", temporary=True)
