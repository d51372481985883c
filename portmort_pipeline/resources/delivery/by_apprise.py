"""Send an alert through Apprise."""

import logging
import re
from dataclasses import replace
from typing import TYPE_CHECKING

from portmort_pipeline.resources.delivery.alert import Alert, without_markup
from portmort_pipeline.resources.delivery.answer import Answer, connection_failure, http_failure
from portmort_pipeline.store.notify_addresses import is_email, services_at, webhook_service, would_expose_password

if TYPE_CHECKING:
    from apprise import NotifyBase


def post(webhook: str, alert: Alert) -> Answer:
    keys = {"event": alert.event, "portfolio": alert.portfolio, "extract_date": alert.extract_date}
    return _send(webhook_service(webhook, keys), alert)


def send(address: str, recipient: int, alert: Alert) -> Answer:
    answer = _send(services_at(address)[recipient], alert)
    if answer.accepted or not would_expose_password(address):
        return answer
    advice = "A password is never sent unencrypted, so the server must offer STARTTLS, as for mailtos://."
    return replace(answer, words=f"{answer.words} {advice}")


def _send(service: "NotifyBase", alert: Alert) -> Answer:
    from apprise import Apprise, NotifyFormat, NotifyType

    plain = str if is_email(service) else without_markup  # an email has no markup, so its text can be exact
    title = f"portmort: {alert.event} {alert.portfolio} {alert.extract_date}".strip()
    # Apprise would add backslashes for a service that takes only Markdown, and not all of those understand them.
    form = None if service.notify_format == NotifyFormat.MARKDOWN else NotifyFormat.TEXT
    sender = Apprise(service)
    with sender.notify(plain(alert.text), plain(title), NotifyType.WARNING, form, log_level=logging.DEBUG) as result:
        if result:
            return Answer("accepted.", accepted=True)
        complaints = [each.message for each in result.logs() if each.level != "DEBUG" or "Exception:" in each.message]
    return _failure("\n".join(complaints))


def _failure(complaints: str) -> Answer:
    """Apprise gives the reason only in its log. Just the status is taken, as the rest may quote the address."""
    if http := re.search(r"error=([345]\d\d)\b", complaints):
        return http_failure(int(http[1]))
    if smtp := re.search(r"\(([45]\d\d), b['\"]", complaints):
        if smtp[1].startswith("4"):
            return Answer(f"SMTP {smtp[1]}.", temporary=True)
        return Answer(f"SMTP {smtp[1]}. Check the user, the password, the sender and the recipient.")
    if network := re.search(r"\[(?:Errno|WinError|SSL:) [-\w]+\] ([A-Za-z ]+)|(timed out)", complaints):
        return connection_failure(network[1] or network[2])
    return Answer("not accepted, with no status. Check the address and the network.", temporary=True)
