"""Those whom the settings name, and one bounded try at sending each an alert through Apprise."""

import hashlib
import logging
import re
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from functools import partial
from http.client import responses
from typing import TYPE_CHECKING, TypeVar

from portmort_pipeline.store.notify_addresses import (
    SECONDS_TO_ANSWER,
    is_email,
    services_at,
    webhook_service,
    would_expose_password,
)
from portmort_pipeline.store.settings import Automation

if TYPE_CHECKING:
    from apprise import NotifyBase

_LONGEST_TEXT = 500
_SECONDS_UNTIL_LATE = 3600

# Each service has its own escapes, or none, and a webhook may lead to any of them. Look-alikes are safe in all.
_LOOK_ALIKES = {
    "<": "\N{SINGLE LEFT-POINTING ANGLE QUOTATION MARK}",
    ">": "\N{SINGLE RIGHT-POINTING ANGLE QUOTATION MARK}",
    "@": "\N{FULLWIDTH COMMERCIAL AT}",
    r"\*": "\N{ASTERISK OPERATOR}",
    "~": "\N{TILDE OPERATOR}",
    "`": "'",
    r"\|": "\N{BROKEN BAR}",
    r"(?<![^\W_])_|_(?![^\W_])": "\N{FULLWIDTH LOW LINE}",  # within a word, as in date_of_birth, it is not markup
    r"(?<=\])\(": " (",  # a link
    r"(?<=\{)\{": " {",  # a date for Teams to format
    r"&(?=#?\w+;)": "\N{FULLWIDTH AMPERSAND}",  # an HTML entity
    r":(?=[a-z][\w+-]*:)": "\N{RATIO}",  # an emoji
}

Result = TypeVar("Result")


@dataclass(frozen=True)
class Alert:
    event: str
    portfolio: str
    extract_date: str
    text: str
    raised_at: float

    def as_sent_at(self, now: float) -> "Alert":
        """A late one gives its date, since the fault may have been put right."""
        if now - self.raised_at < _SECONDS_UNTIL_LATE:
            return self
        late = f" (Delayed since {datetime.fromtimestamp(self.raised_at, UTC):%Y-%m-%d %H:%M} UTC.)"
        return replace(self, text=self.text[: _LONGEST_TEXT - len(late)] + late)


def one_line(text: str) -> str:
    """With no line breaks there are no headings, lists or quotations."""
    return "".join(each if each.isprintable() else " " for each in text[:_LONGEST_TEXT])


def without_markup(text: str) -> str:
    for markup, look_alike in _LOOK_ALIKES.items():
        text = re.sub(markup, look_alike, text)
    return text[:_LONGEST_TEXT]


@dataclass(frozen=True)
class Reply:
    words: str
    accepted: bool = False
    temporary: bool = False  # worth another try at once


def http_failure(status: int) -> Reply:
    named = f"HTTP {status} {responses.get(status, '')}".strip()
    if status in (408, 429) or status >= 500:
        return Reply(f"{named}.", temporary=True)
    if 300 <= status < 400:
        return Reply(f"{named}. A redirect is not followed, so give the address that it leads to.")
    return Reply(f"{named}. Check the address.")


def connection_failure(reason: str) -> Reply:
    return Reply(f"no connection ({reason}). Check the address and the network.", temporary=True)


def post(webhook: str, alert: Alert) -> Reply:
    keys = {"event": alert.event, "portfolio": alert.portfolio, "extract_date": alert.extract_date}
    return _send(webhook_service(webhook, keys), alert)


def send(address: str, recipient: int, alert: Alert) -> Reply:
    answer = _send(services_at(address)[recipient], alert)
    if answer.accepted or not would_expose_password(address):
        return answer
    advice = "A password is never sent unencrypted, so the server must offer STARTTLS, as for mailtos://."
    return replace(answer, words=f"{answer.words} {advice}")


def _send(service: "NotifyBase", alert: Alert) -> Reply:
    from apprise import Apprise, NotifyFormat, NotifyType

    plain = str if is_email(service) else without_markup  # an email has no markup, so its text can be exact
    title = f"portmort: {alert.event} {alert.portfolio} {alert.extract_date}".strip()
    # Apprise would add backslashes for a service that takes only Markdown, and not all of those understand them.
    form = None if service.notify_format == NotifyFormat.MARKDOWN else NotifyFormat.TEXT
    sender = Apprise(service)
    with sender.notify(plain(alert.text), plain(title), NotifyType.WARNING, form, log_level=logging.DEBUG) as result:
        if result:
            return Reply("accepted.", accepted=True)
        complaints = [each.message for each in result.logs() if each.level != "DEBUG" or "Exception:" in each.message]
    return _failure("\n".join(complaints))


def _failure(complaints: str) -> Reply:
    """Apprise gives the reason only in its log. Just the status is taken, as the rest may quote the address."""
    if http := re.search(r"error=([345]\d\d)\b", complaints):
        return http_failure(int(http[1]))
    if smtp := re.search(r"\(([45]\d\d), b['\"]", complaints):
        if smtp[1].startswith("4"):
            return Reply(f"SMTP {smtp[1]}.", temporary=True)
        return Reply(f"SMTP {smtp[1]}. Check the user, the password, the sender and the recipient.")
    if network := re.search(r"\[(?:Errno|WinError|SSL:) [-\w]+\] ([A-Za-z ]+)|(timed out)", complaints):
        return connection_failure(network[1] or network[2])
    return Reply("not accepted, with no status. Check the address and the network.", temporary=True)


@dataclass(frozen=True)
class Receiver:
    name: str
    code: str  # stands for the address in the home's files
    send: Callable[[Alert], Reply] = field(repr=False)

    def try_once(self, alert: Alert) -> Reply:
        """Send in a thread that can be abandoned, as a socket's timeout bounds no look-up or slow answer."""
        answers = [Reply(f"no answer in {SECONDS_TO_ANSWER} seconds. Check the network.", temporary=True)]

        def send() -> None:
            try:
                answers.append(self.send(alert))
            except Exception as error:  # its message might quote the address
                answers.append(Reply(f"not sent ({type(error).__name__}). Check the address."))

        thread = threading.Thread(target=send, daemon=True)
        thread.start()
        thread.join(SECONDS_TO_ANSWER)
        return answers[-1]


def receivers_of(automation: Automation) -> list[Receiver]:
    found = []
    if webhook := automation.webhook:
        found.append(Receiver("the webhook", _code(webhook), partial(post, webhook)))
    for number, address in enumerate(automation.notify, 1):
        services = services_at(address)
        for recipient, service in enumerate(services):
            which = f", recipient {recipient + 1}" if len(services) > 1 else ""
            name = f"notify address {number} ({service.service_name}{which})"
            # By Apprise's spelling of the one recipient's address, which stays the same when another is corrected.
            found.append(Receiver(name, _code(service.url()), partial(send, address, recipient)))
    return list({each.code: each for each in found}.values())


def for_each(receivers: Sequence[Receiver], work: Callable[[Receiver], Result]) -> list[Result]:
    """Do the work for each receiver side by side, so that one that hangs holds up no other."""
    with ThreadPoolExecutor(len(receivers) or 1) as pool:
        return list(pool.map(work, receivers))


def _code(address: str) -> str:
    return hashlib.sha256(address.encode()).hexdigest()[:16]
