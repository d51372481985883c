"""Alerts, against stand-ins on 127.0.0.1. A service with a host of its own is intercepted before anything is sent."""

import errno
import hashlib
import json
import logging
import re
import shutil
import socket
import threading
import tomllib
from concurrent.futures import ThreadPoolExecutor
from datetime import date
from pathlib import Path

import pytest
import requests

from portmort_pipeline.resources import alerts as alerts
from portmort_pipeline.resources import outbox, receivers
from portmort_pipeline.resources.alerts import FAILED, SHOCK, notify, send_waiting
from portmort_pipeline.resources.receivers import without_markup
from portmort_pipeline.store.home import Home
from portmort_pipeline.store.keys import ExtractKey
from portmort_pipeline.store.notify_addresses import services_at, webhook_service
from tests.builders import command
from tests.services import PROJECT, free_port

KEY = ExtractKey("scheme", date(2021, 1, 1))
CELL = "<!channel> @everyone <users/all> <at>Ann</at> *b* _i_ ~s~ `c` ||x|| [go](x) &lt; :tada: {{DATE(0)}}\n# big"
MARKUP = r"<!|<users|<at|@everyone|\*b\*|_i_|~s~|`c`|\|\||\]\(|&lt;|:tada:|\{\{|\n#"


class Clock:
    """Time passes only when something sleeps."""

    def __init__(self):
        self.now, self.slept = 1_700_000_000.0, []

    def time(self):
        return self.now

    monotonic = time

    def sleep(self, seconds):
        self.slept.append(seconds)
        self.now += seconds


@pytest.fixture(autouse=True)
def clock(monkeypatch):
    clock = Clock()
    for module in (alerts, outbox):
        monkeypatch.setattr(module, "time", clock)
    return clock


@pytest.fixture(autouse=True)
def only_this_machine(monkeypatch):
    look_up, others = socket.getaddrinfo, []

    def guarded(host, *arguments, **options):
        if host != "127.0.0.1":
            others.append(host)
            raise OSError("not a stand-in")
        return look_up(host, *arguments, **options)

    monkeypatch.setattr(socket, "getaddrinfo", guarded)
    monkeypatch.setattr(socket, "getfqdn", lambda *_: "localhost")
    monkeypatch.setattr(socket, "gethostbyname", lambda _: "127.0.0.1")
    monkeypatch.setenv("no_proxy", "*")
    yield
    assert others == []


@pytest.fixture
def intercepted(monkeypatch):
    """The JSON that would have been posted."""
    posted = []

    def by_requests(_, request, **__):
        posted.append(json.loads(request.body))
        response = requests.Response()
        response.status_code, response._content = 200, b"ok"
        return response

    monkeypatch.setattr(requests.Session, "send", by_requests)
    return posted


@pytest.fixture
def logged():
    """What reaches the root logger. pytest's own capture also listens to loggers that keep their records from it."""
    messages, handler = [], logging.Handler()
    handler.emit = lambda record: messages.append(record.getMessage())
    logging.getLogger().addHandler(handler)
    yield messages
    logging.getLogger().removeHandler(handler)


def home_with(folder, **automation):
    lines = [f"{name} = {json.dumps(value)}" for name, value in automation.items()]
    (folder / "portmort.toml").write_text("\n".join(["[automation]", *lines]))
    return Home(folder)


@pytest.fixture
def hooked(tmp_path, web):
    return home_with(tmp_path, webhook=f"http://{web.place}/secret")


@pytest.fixture(params=["webhook", "notify"])
def either(request, tmp_path, web):
    scheme = {"webhook": "http", "notify": "json"}[request.param]
    return home_with(tmp_path, **{request.param: f"{scheme}://{web.place}/secret"})


def endings(web):
    return [message["text"].rpartition(": ")[2] for message in web.messages]


def test_the_webhook_gets_its_four_keys_once(hooked, web):
    for _ in range(2):
        notify(hooked, FAILED, KEY, "no date_of_birth in C:\\in\\a.csv. See [defaults].")
    text = "portmort, scheme/2021-01-01: no date_of_birth in C:\\in\\a.csv. See [defaults]."
    assert web.messages == [{"event": "failed", "portfolio": "scheme", "extract_date": "2021-01-01", "text": text}]


def test_a_mark_of_the_first_release_counts_as_sent(hooked, web):
    (hooked.root / "notified").mkdir()
    (hooked.root / "notified" / hashlib.sha256(b"failed scheme/2021-01-01 why").hexdigest()[:24]).touch()
    notify(hooked, FAILED, KEY, "old", "why")
    notify(hooked, FAILED, KEY, "new", "another")
    assert endings(web) == ["new"]


@pytest.mark.parametrize("status", [429, 503])
def test_a_passing_failure_is_retried_at_once(either, web, status):
    web.answers = [(status, {})] * 2
    notify(either, SHOCK, KEY, "a shock")
    assert (len(web.requests), len(web.messages), send_waiting(either)) == (3, 1, [])


@pytest.mark.parametrize("status", [301, 302, 303, 307, 400, 404, 429, 500])
def test_a_failure_is_named_and_the_alert_is_kept_until_it_is_sent(either, web, clock, logged, status):
    web.otherwise = status, {"Location": f"http://{web.place}/login"}
    notify(either, SHOCK, KEY, "a shock")
    (warning,) = send_waiting(either)
    assert (f"HTTP {status}" in warning, logged, "secret" in warning) == (True, [warning], False)
    assert web.requests == ["POST"] * (3 if status >= 429 else 1)
    assert not any(b"secret" in path.read_bytes() for path in either.root.glob("notified/*/*"))

    web.otherwise = 200, {}
    clock.now += 30
    assert send_waiting(either) == send_waiting(either) == []
    notify(either, SHOCK, KEY, "a shock")
    assert (len(web.messages), list(either.root.glob("notified/*/*"))) == (1, [])


def test_only_apps_scripts_redirect_is_followed():
    addresses = ["https://script.google.com/macros/s/A/exec", "https://example.com/exec"]
    assert [webhook_service(each, {}).redirects for each in addresses] == [True, False]


def test_a_webhooks_address_is_used_as_it_is_written(tmp_path, monkeypatch):
    asked, address = [], "https://hooks.example.com:8443/a%2Fb//c?token=x%2By&to=a,b&v=1"
    monkeypatch.setattr(requests.Session, "send", lambda _, request, **__: asked.append(request.url))
    notify(home_with(tmp_path, webhook=address), SHOCK, "scheme", "x")
    assert set(asked) == {address}


def test_an_alert_that_is_an_hour_late_says_when_it_was_raised(hooked, web, clock):
    web.otherwise = 404, {}
    notify(hooked, SHOCK, KEY, "first")
    clock.now += 3599
    notify(hooked, FAILED, KEY, "second")
    clock.now += 1
    web.otherwise = 200, {}
    assert send_waiting(hooked, at_once=True) == []
    assert sorted(endings(web)) == ["first (Delayed since 2023-11-14 22:13 UTC.)", "second"]


def test_the_gaps_between_tries_double_up_to_an_hour(hooked, web, clock):
    web.otherwise = 404, {}
    notify(hooked, SHOCK, KEY, "a shock")
    for tries, gap in enumerate([30, 60, 120, 240, 480, 960, 1920, 3600, 3600], 1):
        for seconds, expected in [(gap - 1, tries), (1, tries + 1)]:
            clock.now += seconds
            send_waiting(hooked)
            assert len(web.requests) == expected
    web.otherwise = 200, {}
    assert (send_waiting(hooked, at_once=True), len(web.messages)) == ([], 1)


def test_with_nothing_waiting_the_settings_are_not_read_and_nothing_is_written(tmp_path):
    (tmp_path / "portmort.toml").write_text("not TOML")
    assert (send_waiting(Home(tmp_path)), len(list(tmp_path.iterdir()))) == ([], 1)


@pytest.mark.parametrize(("setting", "scheme"), [("webhook", "http"), ("notify", "json")])
def test_a_corrected_address_gets_what_waited_for_a_dead_one(tmp_path, web, setting, scheme):
    notify(home := home_with(tmp_path, **{setting: f"{scheme}://127.0.0.1:{free_port()}/secret"}), SHOCK, KEY, "x")
    assert "no connection (Connection refused)" in send_waiting(home)[0]
    home_with(tmp_path, **{setting: f"{scheme}://{web.place}/secret"})
    assert (send_waiting(home), len(web.messages)) == ([], 1)


def test_each_receiver_and_recipient_has_an_alert_once_whoever_else_fails(tmp_path, web, mail):
    def write_to(recipients):
        return home_with(tmp_path, webhook=f"http://{web.place}", notify=[f"{mail.address}&to={recipients}"])

    mail.unknown = ["bbo@example.com"]
    notify(home := write_to("ann@example.com,bbo@example.com"), SHOCK, KEY, "a shock")
    (warning,) = send_waiting(home, at_once=True)
    assert "address 1 (E-Mail, recipient 2): SMTP 550" in warning
    assert send_waiting(write_to("ann@example.com,bob@example.com")) == []
    assert ([each["To"] for each in mail.messages], len(web.messages)) == (["ann@example.com", "bob@example.com"], 1)


def test_an_alert_that_is_refused_does_not_block_the_next(hooked, web):
    web.answers = [(400, {}), (200, {}), (400, {})]
    notify(hooked, SHOCK, KEY, "refused")
    notify(hooked, FAILED, KEY, "next")
    assert (len(send_waiting(hooked, at_once=True)), endings(web)) == (1, ["next"])


def test_a_receiver_that_hangs_is_abandoned(hooked, monkeypatch):
    released = threading.Event()
    monkeypatch.setattr(receivers, "SECONDS_TO_ANSWER", 0)
    monkeypatch.setattr(receivers, "post", lambda *_: released.wait())
    notify(hooked, SHOCK, KEY, "a shock")
    assert "no answer" in send_waiting(hooked)[0]
    released.set()


def test_a_backlog_is_sent_in_order_and_a_little_at_a_time(hooked, web, clock, monkeypatch):
    web.answers = [(503, {})] * 3
    for number in range(5):
        clock.now += 1
        notify(hooked, FAILED, KEY, str(number), str(number))
    post = receivers.post
    monkeypatch.setattr(receivers, "post", lambda *arguments: clock.sleep(4) or post(*arguments))
    assert "2 alerts are waiting" in send_waiting(hooked, at_once=True)[0]
    assert (send_waiting(hooked), endings(web)) == ([], ["0", "1", "2", "3", "4"])


def test_senders_that_meet_send_an_alert_once(hooked, web):
    with ThreadPoolExecutor(6) as pool:
        list(pool.map(lambda number: notify(hooked, FAILED, KEY, str(number % 2), str(number % 2)), range(6)))
    assert sorted(endings(web)) == ["0", "1"]


def test_a_full_disk_neither_stops_a_new_alert_nor_repeats_a_waiting_one(hooked, web, monkeypatch):
    def full(*_, **__):
        raise OSError(errno.ENOSPC, "No space left on device")

    web.answers = [(404, {})]
    notify(hooked, SHOCK, KEY, "waiting")
    with monkeypatch.context() as disk:
        disk.setattr(Home, "write", full)
        for _ in range(2):
            notify(hooked, FAILED, KEY, "the disk is full")
        disk.setattr(Path, "touch", full)
        notify(hooked, FAILED, KEY, "quite full", "later")
        assert "No space left" in send_waiting(hooked, at_once=True)[0]
    assert (send_waiting(hooked, at_once=True), endings(web)) == ([], ["the disk is full", "quite full", "waiting"])


def test_damaged_files_hold_up_nothing(hooked, web):
    web.answers = [(404, {})]
    notify(hooked, SHOCK, KEY, "a shock")
    shutil.rmtree(hooked.work)
    for path in hooked.root.glob("notified/*/*.json"):
        path.write_bytes(b"\0")
    assert (send_waiting(hooked), "an alert was damaged" in web.messages[0]["text"]) == ([], True)


@pytest.mark.parametrize(
    "setting",
    [
        {"webhook": "https://hooks.example.com/secret"},
        {"webhook": "https://chat.googleapis.com/v1/spaces/A/messages?key=k&token=t"},
        {"webhook": "https://a.logic.azure.com/workflows/1/triggers/manual/paths/invoke?sig=s"},
        {"notify": "slack://T1/B2/C3"},
        {"notify": f"discord://{'1' * 18}/{'a' * 64}"},
        {"notify": "gchat://space/key/token"},
        {"notify": "workflows://teams.example.com/1/signature"},
    ],
)
def test_a_cell_is_no_mention_or_markup_in_any_chat(tmp_path, intercepted, setting):
    notify(home_with(tmp_path, **setting), FAILED, KEY, f"unknown date_of_birth '{CELL}' \udcff")
    sent = json.dumps(*intercepted, ensure_ascii=False).replace("\\n", "\n")
    assert (re.findall(MARKUP, sent), "date_of_birth" in sent, "everyone" in sent) == ([], True, True)
    assert len(re.findall(MARKUP, CELL)) == 15


def test_markup_is_replaced_within_the_length_of_the_webhooks_text(hooked, web):
    notify(hooked, FAILED, KEY, "](" * 400)
    assert len(web.messages[0]["text"]) == 500
    assert without_markup("R&D, 12:30:45, 5% (a_b)") == "R&D, 12:30:45, 5% (a_b)"


def test_an_email_is_plain_and_exact(tmp_path, mail):
    notify(home_with(tmp_path, notify=f"{mail.address}&to=ann@example.com"), FAILED, KEY, CELL)
    (message,) = mail.messages
    assert (message.get_content_type(), message["Subject"]) == ("text/plain", "portmort: failed scheme 2021-01-01")
    assert message.get_content().strip() == f"portmort, {KEY}: " + CELL.replace("\n", " ")


@pytest.mark.parametrize(
    "address",
    [
        "https://prod-1.uksouth.logic.azure.com:443/workflows/1/triggers/manual/paths/invoke?sig=s",
        "https://a.b.environment.api.powerplatform.com/powerautomate/automations/direct/workflows/1/triggers/manual/paths/invoke?sig=s",
    ],
)
def test_a_teams_workflow_gets_a_card(tmp_path, intercepted, address):
    notify(home_with(tmp_path, webhook=address), SHOCK, KEY, "a shock")
    (message,) = intercepted
    (attachment,) = message["attachments"]
    assert (message["type"], attachment["contentType"]) == ("message", "application/vnd.microsoft.card.adaptive")
    assert attachment["content"]["body"][-1]["text"] == f"portmort, {KEY}: a shock"


def test_google_chat_gets_the_text_alone(tmp_path, intercepted):
    address = "https://chat.googleapis.com/v1/spaces/A/messages?key=k&token=t"
    notify(home_with(tmp_path, webhook=address), SHOCK, KEY, "x")
    (message,) = intercepted
    assert (list(message), message["text"].splitlines()[-1]) == (["text"], f"portmort, {KEY}: x")


@pytest.mark.parametrize(
    ("address", "words"),
    [
        ("secret", "is not one that Apprise can use"),
        ("slak://secret/B2/C3", "is not one that Apprise can use"),
        ("slack://secret", "is not one that Apprise can use"),
        ("mailtos://me:secret@example.com?to=ann", "has a recipient that is not an email address"),
        ("mailtos://me:secret@example.com?to=ann@example.com,bob", "has a recipient that is not an email address"),
        ("mailtos://me:secret@example.com?cc=bob@example.com", "has recipients that can only be sent to together"),
    ],
)
def test_a_bad_address_is_named_by_its_place_and_never_quoted(tmp_path, logged, address, words):
    home_with(tmp_path, notify=["json://127.0.0.1", address])
    run = command(tmp_path, "run")
    assert (run.exit_code, f"'automation.notify': address 2 {words}" in run.output) == (2, True), run.output
    assert "secret" not in run.output + "".join(logged)


def test_the_command_tries_every_receiver_and_shows_each_answer(tmp_path, web, mail):
    home = home_with(tmp_path, webhook=f"http://{web.place}/secret", notify=[f"{mail.address}&to=ann@example.com"])
    web.otherwise = 403, {}
    run = command(tmp_path, "notify")
    assert (run.exit_code, run.output.splitlines()[:2]) == (
        1,
        ["The webhook: HTTP 403 Forbidden. Check the address.", "Notify address 1 (E-Mail): accepted."],
    )
    notify(home, SHOCK, KEY, "a shock")
    web.otherwise = 200, {}
    assert command(tmp_path, "notify").exit_code == 0
    assert ([message["event"] for message in web.messages], len(mail.messages)) == (["test", "shock"], 3)


def test_the_addresses_in_the_manual_load(tmp_path):
    (example,) = re.findall("```toml\n(.*?)```", (PROJECT / "docs/alerts.md").read_text("utf-8"), re.DOTALL)
    automation = home_with(tmp_path, **tomllib.loads(example)["automation"]).settings().automation
    assert len(receivers.receivers_of(automation)) == 7


@pytest.mark.whole_runs
def test_a_run_says_that_its_alert_was_not_sent(hooked, web, logged):
    web.otherwise = 502, {}
    (path := hooked.root / "a 2021-01-01.csv").write_text("commencement_date,end_date,status\n2016-01-01,,<!channel>\n")
    assert command(hooked.root, "run", path).exit_code == 2
    assert "An alert is waiting for the webhook: HTTP 502" in "".join(logged)
    web.otherwise = 200, {}
    assert send_waiting(hooked, at_once=True) == []
    assert re.findall(".!channel.", web.messages[0]["text"])[0] == without_markup("<!channel>") != "<!channel>"


def test_a_password_goes_to_another_machine_only_encrypted():
    def mode(address):
        (service,) = services_at(address)
        return service.secure_mode, service.port

    remote = "mailto://ann:secret@example.com?smtp=smtp.example.com&to=ann@example.com"
    assert mode(remote) == ("starttls", 25)
    assert mode(remote.replace("mailto", "mailtos") + "&mode=insecure")[0] == "starttls"
    for harmless in (remote.replace(":secret", ""), remote.replace("smtp.example.com", "localhost")):
        assert mode(harmless)[0] == "insecure"


def test_apprise_waits_for_an_answer_as_long_as_portmort_does():
    addresses = [
        "json://127.0.0.1:1/x",
        "json://127.0.0.1:1/x?rto=3",
        "https://discord.com/api/webhooks/1234567890/" + "a" * 68,
    ]
    assert [services_at(each)[0].socket_read_timeout for each in addresses] == [10, 3, 10]
