"""The addresses of `notify` and `webhook`, as Apprise's services. It is slow to import, so that waits until need be."""

import logging
import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any
from urllib.parse import parse_qs, quote, unquote, urlsplit

if TYPE_CHECKING:
    from apprise import NotifyBase

SECONDS_TO_ANSWER = 10
_RECIPIENTS = re.compile(r"(?<=[?&])to=[^&]*")


def services_at(address: str) -> list["NotifyBase"]:
    """Return a service for each of `to=`, or a retry for one would repeat the alert to the others.

    An address is a secret, so no error quotes it.
    """
    address = _with_option(address, "rto", SECONDS_TO_ANSWER)
    if would_expose_password(address):
        address += f"&port={_required(address).port}&mode=starttls"
    recipients = re.findall(r"[^,;]+", ",".join(_options(address).get("to", [])))
    if is_email(whole := _required(address)):
        if len(getattr(whole, "targets", [])) < len(recipients):  # Apprise drops a mistyped one in silence
            raise ValueError("has a recipient that is not an email address. Write to=ann@example.com,bob@example.com")
        if _options(address).keys() & {"cc", "bcc"}:
            raise ValueError("has recipients that can only be sent to together. List them in to=")
    if len(recipients) < 2 or len(whole) != len(recipients):
        return [whole]
    return [_required(_RECIPIENTS.sub(f"to={quote(each.strip())}", address)) for each in recipients]


def webhook_service(address: str, keys: Mapping[str, str]) -> "NotifyBase":
    """Return the chat service whose address this is; or else one that posts the `text` and these keys as JSON."""
    if service := _opened(_with_option(address, "rto", SECONDS_TO_ANSWER)):
        return service
    parts = urlsplit(address)
    return _required(
        {
            "schema": "json",
            "secure": parts.scheme == "https",
            "host": parts.netloc.rpartition("@")[2],
            "fullpath": parts.path + f"?{parts.query}" * bool(parts.query),
            "user": parts.username and unquote(parts.username),
            "password": parts.password and unquote(parts.password),
            "payload": dict.fromkeys(["version", "title", "type", "attachments"], "") | {"message": "text", **keys},
            "rto": SECONDS_TO_ANSWER,
            "redirect": parts.hostname == "script.google.com",  # which runs the script, and redirects to its output
        }
    )


def would_expose_password(address: str) -> bool:
    """Return whether, as written, it sends a password in the clear to a mail server on another machine."""
    service: Any = _opened(address)
    if service is None or not (is_email(service) and service.password and service.secure_mode == "insecure"):
        return False
    return service.smtp_host.strip("[]").lower() not in ("localhost", "127.0.0.1", "::1")


def is_email(service: "NotifyBase") -> bool:
    return service.protocol == "mailto"


def _options(address: str) -> dict[str, list[str]]:
    return parse_qs(address.partition("?")[2].replace("+", "%2B"))


def _with_option(address: str, name: str, value: object) -> str:
    """Add an option, unless the address has it already."""
    address = address.strip()
    return address if name in _options(address) else f"{address}{'&' if '?' in address else '?'}{name}={value}"


def _required(address: str | dict[str, Any]) -> "NotifyBase":
    if (service := _opened(address)) is None:
        raise ValueError(
            "is not one that Apprise can use. Check it against the forms in docs/alerts.md, and write any @, /, ? or # "
            "in a password as %40, %2F, %3F or %23"
        )
    return service


def _opened(address: str | dict[str, Any]) -> "NotifyBase | None":
    from apprise import Apprise, AppriseAsset

    # Only its log says why an alert failed, and that quotes addresses.
    (log := logging.getLogger("apprise")).setLevel(logging.DEBUG)
    log.propagate = False
    asset = AppriseAsset(
        app_id="portmort",
        app_desc="portmort",
        image_url_mask="",
        image_url_logo="",
        http_redirects=False,  # a POST would become an empty GET, which a login page would accept
    )
    try:
        return Apprise.instantiate(address, asset)
    except Exception:  # some services' parsers raise
        return None
