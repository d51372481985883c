"""`portmort notify`: send a test message to every receiver, and show each one's answer."""

import time
from datetime import date
from pathlib import Path

from portmort_pipeline.cli.screen import say
from portmort_pipeline.errors import SettingsError
from portmort_pipeline.resources.alerts import send_waiting
from portmort_pipeline.resources.outbox import send_now
from portmort_pipeline.resources.receivers import Alert, receivers_of
from portmort_pipeline.store.home import Home


def notify_command(folder: Path | None) -> int:
    home = Home.locate(folder)
    if not (receivers := receivers_of(home.settings().automation)):
        raise SettingsError(f"No receiver is set. Give notify or webhook under [automation] in {home.settings_file}.")
    test = Alert("test", "test", str(date.today()), "portmort: this is a test. Alerts will arrive here.", time.time())
    answers = send_now(receivers, test)
    for receiver, answer in zip(receivers, answers, strict=True):
        say(f"{receiver.name[0].upper()}{receiver.name[1:]}: {answer.words}", "green" if answer.accepted else "red")
    if any(answer.accepted for answer in answers):
        say("Check that the message shows: a service can accept one and then drop it.")
        for warning in send_waiting(home, at_once=True):
            say(f"Warning: {warning}", "yellow")
    return 0 if all(answer.accepted for answer in answers) else 1
