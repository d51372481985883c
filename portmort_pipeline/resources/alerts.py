"""Tell each of the user's receivers, once, of something that needs them. A failure to do so never fails a run."""

import hashlib
import logging
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from portmort_pipeline.errors import SettingsError
from portmort_pipeline.resources.outbox import Outbox, send_now, send_owed
from portmort_pipeline.resources.receivers import Alert, Receiver, one_line, receivers_of
from portmort_pipeline.store.failures import record_file
from portmort_pipeline.store.home import Home
from portmort_pipeline.store.keys import ExtractKey

FAILED, BLOCKED, SHOCK, DRIFT, OVERDUE = "failed", "blocked", "shock", "drift", "overdue"

log = logging.getLogger("portmort")


def notify(home: Home, event: str, key: ExtractKey | str, text: str, occasion: str = "") -> None:
    """`key` is an extract or a portfolio. The same event, key and `occasion` send nothing again."""
    portfolio, _, extract_date = str(key).partition("/")
    name = hashlib.sha256(f"{event} {key} {occasion}".encode(errors="replace")).hexdigest()[:24]
    alert = Alert(event, portfolio, extract_date, one_line(f"portmort, {key or 'all portfolios'}: {text}"), time.time())
    try:
        outbox, receivers = Outbox(home), receivers_of(home.settings().automation)
        if receivers and not outbox.is_sent(name):
            for problem in _deliver(outbox, receivers, name, alert):
                log.warning("%s", problem)
    except (SettingsError, OSError) as error:
        log.warning("The alert for %s (%s) was not sent: %s", key, event, error)


def refuse_file(home: Home, portfolio: str, path: Path, reason: str) -> None:
    """Report a file of the inbox that cannot even be given a run."""
    record_file(home, portfolio, path, reason)
    notify(home, FAILED, portfolio, f"a file cannot be run. {reason}", reason)


def send_waiting(home: Home, at_once: bool = False) -> list[str]:
    """Send what waits, and return a warning for each receiver that is still owed an alert.

    A receiver that has failed is left alone for a while. `at_once` cuts that short.
    """
    outbox = Outbox(home)
    try:
        if not outbox.waiting() or not (receivers := receivers_of(home.settings().automation)):
            return []
        send_owed(outbox, receivers, at_once)
        return _still_owed(outbox, receivers)
    except (SettingsError, OSError) as error:
        return [f"The alerts that are waiting cannot be sent: {error}"]


def _deliver(outbox: Outbox, receivers: Sequence[Receiver], name: str, alert: Alert) -> list[str]:
    try:
        outbox.keep(name, alert)
        send_owed(outbox, receivers)
        return _still_owed(outbox, receivers)
    except OSError:  # a full disk is just what the user should hear of
        return list(_send_unkept(outbox, receivers, name, alert))


def _send_unkept(outbox: Outbox, receivers: Sequence[Receiver], name: str, alert: Alert) -> Iterator[str]:
    owed = [receiver for receiver in receivers if not outbox.has_had(receiver, name)]
    for receiver, answer in zip(owed, send_now(owed, alert), strict=True):
        if answer.accepted:
            with suppress(OSError):  # there is often room for an empty file
                outbox.mark_had(receiver, name)
        else:
            yield f"An alert could not be kept in the home, nor sent to {receiver.name}: {answer.words} {alert.text}"


def _still_owed(outbox: Outbox, receivers: Sequence[Receiver]) -> list[str]:
    return [
        f"{'An alert is' if count == 1 else f'{count} alerts are'} waiting for {receiver.name}: "
        f"{outbox.failing(receiver).words} portmort will try again."
        for receiver in receivers
        if (count := len(outbox.owed_to(receiver)))
    ]
