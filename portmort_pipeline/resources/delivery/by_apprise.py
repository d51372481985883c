"""Send an alert through Apprise."""

import logging
import re
from dataclasses import replace

from apprise import NotifyFormat, NotifyType

from portmort_pipeline.resources.delivery.alert import Alert, without_markup
from portmort_pipeline.resources.delivery.answer import Answer, connection_failure, http_failure
from portmort_pipeline.store.notify_addresses import apprise_log, is_email, services_at, would_expose_password


def send(address: str, recipient: int, alert: Alert) -> Answer:
    service = services_at(address)[recipient]
    service.redirects = False  # a POST would become an empty GET
    plain = str if is_email(service) else without_markup  # an email has no markup, so its text can be exact
    title = f"portmort: {alert.event} {alert.portfolio} {alert.extract_date}".strip()
    # Apprise would add backslashes for a service that takes only Markdown, and not all of those understand them.
    form = None if service.notify_format == NotifyFormat.MARKDOWN else NotifyFormat.TEXT
    with apprise_log() as records:
        accepted = service.notify(
            body=plain(alert.text), title=plain(title), notify_type=NotifyType.WARNING, body_format=form
        )
    if accepted:
        return Answer("accepted.", accepted=True)
    answer = _failure(records)
    if would_expose_password(address):
        advice = "A password is never sent unencrypted, so the server must offer STARTTLS, as for mailtos://."
        return replace(answer, words=f"{answer.words} {advice}")
    return answer


def _failure(records: list[logging.LogRecord]) -> Answer:
    """Apprise gives the reason only in its log. Just the status is taken, as the rest may quote the address."""
    complaints = "\n".join(
        each.getMessage() for each in records if each.levelno >= logging.WARNING or "Exception:" in str(each.msg)
    )
    if http := re.search(r"error=([345]\d\d)\b", complaints):
        return http_failure(int(http[1]))
    if smtp := re.search(r"\(([45]\d\d), b['\"]", complaints):
        if smtp[1].startswith("4"):
            return Answer(f"SMTP {smtp[1]}.", temporary=True)
        return Answer(f"SMTP {smtp[1]}. Check the user, the password, the sender and the recipient.")
    if network := re.search(r"\[(?:Errno|WinError|SSL:) [-\w]+\] ([A-Za-z ]+)|(timed out)", complaints):
        return connection_failure(network[1] or network[2])
    return Answer("not accepted, with no status. Check the address and the network.", temporary=True)
