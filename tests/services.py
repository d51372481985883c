"""Real processes for tests. Each listens on 127.0.0.1 alone, and is stopped by the test that started it."""

import json
import shutil
import signal
import socket
import subprocess
import sys
import threading
import time
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import pandas as pd
import psutil
import pytest
from playwright.sync_api import sync_playwright

BIN = Path(sys.executable).parent
PROJECT = Path(__file__).parents[1]
_QUIET_BROWSER = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def wait_until(condition, seconds=300, server=None, pause=0.2):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert server is None or server.poll() is None, "the server has stopped"
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(pause)
    return found


@contextmanager
def running(*command, stop=signal.SIGINT, **options):
    def default_interrupt():  # a test run in the background inherits an ignored one
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    process = subprocess.Popen([*map(str, command)], preexec_fn=default_interrupt, **options)
    try:
        yield process
    finally:
        if process.poll() is None:
            family = [psutil.Process(process.pid), *psutil.Process(process.pid).children(recursive=True)]
            process.send_signal(stop)
            for survivor in psutil.wait_procs(family, timeout=40)[1]:
                survivor.kill()
            process.wait()


def assert_same_results(home, other):
    paths = sorted(path.relative_to(home) for path in home.glob("results/*/*/*.parquet"))
    assert paths == sorted(path.relative_to(other) for path in other.glob("results/*/*/*.parquet")) != []
    for path in paths:
        one, two = (pd.read_parquet(each / path).drop(columns="seconds", errors="ignore") for each in (home, other))
        pd.testing.assert_frame_equal(one, two, check_exact=True, obj=str(path))


@pytest.fixture
def page():
    browser_path = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    assert browser_path, "Chromium is needed on the PATH"
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=browser_path, args=_QUIET_BROWSER)
        page = browser.new_page(locale="en-GB", viewport={"width": 1400, "height": 900})  # Dagster needs a locale
        page.route(
            "**",
            lambda route: (
                route.continue_() if route.request.url.startswith(("file:", "http://127.0.0.1:")) else route.abort()
            ),
        )
        yield page
        browser.close()


@pytest.fixture
def webhook():
    """The setting that names a local server, and the list of messages that it has had."""
    messages = []

    class Receiver(BaseHTTPRequestHandler):
        def do_POST(self):
            messages.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
            self.send_response(204)
            self.end_headers()

    with HTTPServer(("127.0.0.1", 0), Receiver) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f'[automation]\nwebhook = "http://127.0.0.1:{server.server_port}/secret"\n', messages
        server.shutdown()
