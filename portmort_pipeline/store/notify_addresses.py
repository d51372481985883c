"""The addresses of `notify`, as Apprise reads them. It is slow to import, so that waits until there is one."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING, Any
from urllib.parse import parse_qs

if TYPE_CHECKING:
    from apprise import NotifyBase

SECONDS_TO_ANSWER = 10
_records: ContextVar[list[logging.LogRecord]] = ContextVar("records")


def services_at(address: str) -> list["NotifyBase"]:
    """One for each recipient, or a retry for one would repeat the alert to the others. Errors never quote it."""
    address = _with_option(address, "rto", SECONDS_TO_ANSWER) if "rto" not in _options(address) else address
    if would_expose_password(address):
        address = _with_option(_with_option(address, "port", _open(address).port), "mode", "starttls")
    whole = _open(address)
    targets = getattr(whole, "targets", [])
    listed = ",".join(_options(address).get("to", [])).strip(", ").split(",")
    if is_email(whole) and len(targets) < len(listed):  # Apprise drops a mistyped one in silence
        raise ValueError("has a recipient that is not an email address. Write to=ann@example.com,bob@example.com")
    services = [_open(address, targets=[target]) for target in targets] if len(whole) > 1 and targets else [whole]
    if any(len(each) > 1 or getattr(each, "cc", None) or getattr(each, "bcc", None) for each in services):
        raise ValueError("has recipients that can only be sent to together. List them in to=, or give each an address")
    return services


def would_expose_password(address: str) -> bool:
    """Return whether, as written, it sends a password in the clear to a mail server on another machine."""
    service: Any = _open(address)
    if not (is_email(service) and service.password and service.secure_mode == "insecure"):
        return False
    return service.smtp_host.strip("[]").lower() not in ("localhost", "127.0.0.1", "::1")


def _options(address: str) -> dict[str, list[str]]:
    return parse_qs(address.partition("?")[2])


def _with_option(address: str, name: str, value: object) -> str:
    return f"{address.strip()}{'&' if '?' in address else '?'}{name}={value}"


def is_email(service: "NotifyBase") -> bool:
    return service.protocol == "mailto"


@contextmanager
def apprise_log() -> Iterator[list[logging.LogRecord]]:
    """What Apprise logs in this thread. It quotes addresses, so it reaches no handler."""
    log = logging.getLogger("apprise")
    log.propagate = False
    log.setLevel(logging.DEBUG)
    log.addFilter(_withhold)
    token = _records.set([])
    try:
        yield _records.get()
    finally:
        _records.reset(token)


def _withhold(record: logging.LogRecord) -> bool:
    _records.get([]).append(record)
    return False


def _open(address: str, **changes: Any) -> "NotifyBase":
    from apprise import Apprise, AppriseAsset

    asset = AppriseAsset(app_id="portmort", app_desc="portmort", image_url_mask="", image_url_logo="")
    try:
        with apprise_log():
            service = Apprise.instantiate(address.strip(), asset)
    except Exception:  # some services' parsers raise
        service = None
    if service is None:
        raise ValueError(
            "is not one that Apprise can use. Check it against the forms in docs/alerts.md, and write any @, /, ? or # "
            "in a password as %40, %2F, %3F or %23"
        )
    vars(service).update(changes)
    return service
