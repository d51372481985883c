"""Send each receiver what it is owed: again at once after a passing failure, and then at longer and longer gaps."""

import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

from filelock import Timeout

from portmort_pipeline.resources.delivery.alert import Alert
from portmort_pipeline.resources.delivery.answer import Answer
from portmort_pipeline.resources.delivery.outbox import Failing, Outbox
from portmort_pipeline.resources.delivery.receivers import Receiver, for_each

# No try starts later than this. With the time allowed for its answer, a call takes at most 20 seconds.
_SECONDS_TO_SEND = 10
_PAUSES_SECONDS = (1, 2)
_FIRST_GAP_SECONDS, _LONGEST_GAP_SECONDS = 30, 3600


def send_owed(outbox: Outbox, receivers: Sequence[Receiver], at_once: bool = False) -> None:
    deadline = time.monotonic() + _SECONDS_TO_SEND
    with suppress(Timeout), outbox.lock(_SECONDS_TO_SEND):
        due = [receiver for receiver in receivers if _is_due(outbox.failing(receiver), at_once)]
        for_each(due, lambda receiver: _send_in_turn(outbox, receiver, deadline))
        outbox.clear_sent(receivers)


def send_now(receivers: Sequence[Receiver], alert: Alert) -> list[Answer]:
    """Keeps nothing, and so needs no disk."""
    deadline = time.monotonic() + _SECONDS_TO_SEND
    return for_each(receivers, lambda receiver: _with_retries(receiver, alert, deadline))


def _is_due(failing: Failing, at_once: bool) -> bool:
    gap = 0 if at_once or not failing.times else min(_FIRST_GAP_SECONDS << (failing.times - 1), _LONGEST_GAP_SECONDS)
    return not 0 <= time.time() - failing.tried_at < gap  # below 0, the clock has been put back


def _send_in_turn(outbox: Outbox, receiver: Receiver, deadline: float) -> None:
    """Oldest first, up to the first failure. One that was refused goes to the back, or it could block the rest."""
    alerts, before = {name: outbox.read(name) for name in outbox.owed_to(receiver)}, outbox.failing(receiver)
    refused = [name for name in before.refused if name in alerts]
    for name in [*sorted(alerts.keys() - set(refused), key=lambda name: alerts[name].raised_at), *refused]:
        if time.monotonic() >= deadline:
            return
        # Written first: a home that cannot record a try would otherwise send the alert again at every call.
        failing = Failing("the last try was cut off.", before.times + 1, time.time(), refused=tuple(refused))
        outbox.set_failing(receiver, failing)
        answer = _with_retries(receiver, alerts[name].as_sent_at(time.time()), deadline)
        if not answer.accepted:
            if not answer.temporary:
                failing = replace(failing, refused=(*(other for other in refused if other != name), name))
            outbox.set_failing(receiver, replace(failing, words=answer.words, tried_at=time.time()))
            return
        outbox.mark_had(receiver, name)
        outbox.clear_failing(receiver)
        before = Failing()


def _with_retries(receiver: Receiver, alert: Alert, deadline: float) -> Answer:
    answer = receiver.try_once(alert)
    for pause in _PAUSES_SECONDS:
        if not answer.temporary or time.monotonic() + pause >= deadline:
            break
        time.sleep(pause)
        answer = receiver.try_once(alert)
    return answer
