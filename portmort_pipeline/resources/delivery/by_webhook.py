"""Post an alert as JSON."""

import json
import re
import time
import urllib.request
from contextlib import suppress
from email.utils import mktime_tz, parsedate_tz
from http.client import HTTPException
from typing import Any
from urllib.error import HTTPError, URLError
from urllib.parse import urlsplit

from portmort_pipeline.resources.delivery.alert import Alert, without_markup
from portmort_pipeline.resources.delivery.answer import Answer, connection_failure, http_failure
from portmort_pipeline.store.notify_addresses import SECONDS_TO_ANSWER

_GOOGLE_CHAT = re.compile(r"^chat\.googleapis\.com/|/v1/spaces/[^/]+/messages")
# Teams has moved its workflows from host to host, and kept the path.
_TEAMS_WORKFLOW = re.compile(r"\.(logic\.azure|powerplatform|powerautomate)\.com/|/triggers/[^/]+/paths/invoke")
# Google Apps Script runs the script, and then redirects to its output.
_SCRIPT_OUTPUT = "https://script.googleusercontent.com/"


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    """urllib would follow one with an empty GET, and a login page would answer that with 200."""

    def redirect_request(self, *_: Any, **__: Any) -> None:
        return None


def post(address: str, alert: Alert) -> Answer:
    is_local = urlsplit(address).hostname in ("127.0.0.1", "localhost", "::1")
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({} if is_local else None), _NoRedirects)
    body = json.dumps(_payload(address, alert)).encode()
    request = urllib.request.Request(address, body, {"Content-Type": "application/json"})
    try:
        with opener.open(request, timeout=SECONDS_TO_ANSWER) as response:
            return Answer(f"accepted (HTTP {response.status}).", accepted=True)
    except HTTPError as refusal:
        with refusal:
            if refusal.headers.get("Location", "").startswith(_SCRIPT_OUTPUT):
                return Answer(f"accepted (HTTP {refusal.code}).", accepted=True)
            return http_failure(refusal.code, _seconds_until(refusal.headers.get("Retry-After", "")))
    except (OSError, HTTPException) as error:
        cause = error.reason if isinstance(error, URLError) else error
        return connection_failure(getattr(cause, "strerror", None) or type(cause).__name__)


def _payload(address: str, alert: Alert) -> dict[str, Any]:
    text, parts = without_markup(alert.text), urlsplit(address)
    place = f"{parts.hostname}{parts.path}"
    if _GOOGLE_CHAT.search(place):  # it refuses any key that it does not know
        return {"text": text}
    keys = {"event": alert.event, "portfolio": alert.portfolio, "extract_date": alert.extract_date, "text": text}
    if not _TEAMS_WORKFLOW.search(place):
        return keys
    # Teams' own workflow shows only cards. One that the user has built may read the keys.
    card = {"type": "AdaptiveCard", "version": "1.2", "body": [{"type": "TextBlock", "text": text, "wrap": True}]}
    attachment = {"contentType": "application/vnd.microsoft.card.adaptive", "contentUrl": None, "content": card}
    return keys | {"type": "message", "attachments": [attachment]}


def _seconds_until(retry_after: str) -> float:
    """The header holds either seconds or a date."""
    with suppress(ValueError, OverflowError):
        when = parsedate_tz(retry_after)
        return max(0.0, mktime_tz(when) - time.time() if when else float(retry_after))
    return 0
