"""Tell the user's webhook of something that needs them, once."""

import hashlib
import json
import logging
import urllib.request
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from http.client import HTTPException
from urllib.parse import urlsplit

from portmort_pipeline.store.home import Home
from portmort_pipeline.store.keys import ExtractKey

FAILED, BLOCKED, SHOCK, OVERDUE = "failed", "blocked", "shock", "overdue"
_LONGEST_TEXT = 500
_SECONDS_TO_ANSWER = 10

log = logging.getLogger("portmort")


def notify(home: Home, event: str, key: ExtractKey, text: str, occasion: str = "") -> None:
    """The same event, extract and `occasion` send nothing again. A webhook that fails never fails a run."""
    try:
        if (address := home.settings().automation.webhook) is None:
            return
        sent = home.root / "notified" / hashlib.sha256(f"{event} {key} {occasion}".encode()).hexdigest()[:24]
        with _locked_if_possible(home, sent.name):
            if not sent.exists():
                message = {"event": event, "portfolio": key.portfolio, "extract_date": str(key.extract_date)}
                _post(address, message | {"text": f"portmort, {key}: {text}"[:_LONGEST_TEXT]})
                sent.parent.mkdir(exist_ok=True)
                sent.touch()
    except (OSError, HTTPException, ValueError) as error:
        # The address is a secret, and so is kept out of the log.
        log.warning("The webhook was not told of %s (%s): %s. Check its address.", key, event, type(error).__name__)


@contextmanager
def _locked_if_possible(home: Home, name: str) -> Iterator[None]:
    """A full disk may refuse the lock, and is just what the user should hear of."""
    with ExitStack() as stack:
        with suppress(OSError):
            stack.enter_context(home.locked(name))
        yield


def _post(address: str, message: dict[str, str]) -> None:
    is_local = urlsplit(address).hostname in ("127.0.0.1", "localhost", "::1")
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({} if is_local else None))
    request = urllib.request.Request(address, json.dumps(message).encode(), {"Content-Type": "application/json"})
    opener.open(request, timeout=_SECONDS_TO_ANSWER).close()
