"""Those whom the settings name, and one bounded try at each."""

import hashlib
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import partial
from typing import TypeVar

from portmort_pipeline.resources.delivery.alert import Alert
from portmort_pipeline.resources.delivery.answer import Answer
from portmort_pipeline.resources.delivery.by_apprise import post, send
from portmort_pipeline.store.notify_addresses import SECONDS_TO_ANSWER, services_at
from portmort_pipeline.store.operation_settings import Automation

Result = TypeVar("Result")


@dataclass(frozen=True)
class Receiver:
    name: str
    code: str  # stands for the address in the home's files
    send: Callable[[Alert], Answer] = field(repr=False)

    def try_once(self, alert: Alert) -> Answer:
        """In a thread that can be abandoned: a socket's timeout bounds neither a name's look-up nor a slow answer."""
        answers = [Answer(f"no answer in {SECONDS_TO_ANSWER} seconds. Check the network.", temporary=True)]

        def send() -> None:
            try:
                answers.append(self.send(alert))
            except Exception as error:  # its message might quote the address
                answers.append(Answer(f"not sent ({type(error).__name__}). Check the address."))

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
    """Side by side, so that one that hangs holds up no other."""
    with ThreadPoolExecutor(len(receivers) or 1) as pool:
        return list(pool.map(work, receivers))


def _code(address: str) -> str:
    return hashlib.sha256(address.encode()).hexdigest()[:16]
