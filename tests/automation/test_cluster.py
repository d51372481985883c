"""Two Celery workers, with Debian's Redis and Postgres, all on 127.0.0.1."""

import os
import re
import shutil
import signal
import socket
import subprocess
import tempfile
from contextlib import ExitStack
from pathlib import Path
from urllib.parse import quote

import dagster as dg
import pytest

import portmort_pipeline as portmort
from portmort_pipeline.resources.instance import opened_instance
from portmort_pipeline.store.home import Home
from portmort_pipeline.store.settings import Cluster
from tests.builders import command
from tests.services import BIN, assert_same_results, free_port, is_listening, running, wait_until

pytestmark = pytest.mark.cluster
KILLED_IN = "obnr_fits"


@pytest.fixture
def tls_redis(tmp_path):
    """The port of a new Redis that speaks only TLS, and its certificate, which names 127.0.0.1 alone."""
    port, certificate, key = free_port(), tmp_path / "redis certificate.pem", tmp_path / "redis.key"
    request = ["req", "-x509", "-newkey", "rsa:2048", "-nodes", "-keyout", key, "-out", certificate]
    names = ["-subj", "/CN=portmort test", "-addext", "subjectAltName=IP:127.0.0.1"]
    subprocess.run(["openssl", *request, *names], check=True, capture_output=True)
    tls = ["--tls-port", port, "--tls-cert-file", certificate, "--tls-key-file", key, "--tls-auth-clients", "no"]
    with running("redis-server", "--bind", "127.0.0.1", "--port", 0, *tls, "--save", "", cwd=tmp_path) as server:
        wait_until(lambda: is_listening(port), server=server)
        yield port, certificate


@pytest.fixture
def services():
    """The [cluster] settings for a new Redis and a new Postgres."""
    programs = max(Path("/usr/lib/postgresql").glob("*/bin"))
    owner = {"user": "postgres"} if os.geteuid() == 0 else {}  # it refuses to run as root
    redis, postgres = free_port(), free_port()
    with tempfile.TemporaryDirectory() as folder:
        if owner:
            shutil.chown(folder, "postgres")
        subprocess.run(
            [programs / "initdb", "-D", folder, "-U", "portmort", "-A", "trust", "-E", "UTF8"],
            check=True,
            cwd=folder,
            **owner,
        )
        with (
            running("redis-server", "--bind", "127.0.0.1", "--port", redis, "--save", "", cwd=folder),
            running(
                programs / "postgres",
                "-D",
                folder,
                "-h",
                "127.0.0.1",
                "-p",
                postgres,
                "-k",
                folder,
                cwd=folder,
                **owner,
            ),
        ):
            ready = [
                programs / "pg_isready",
                "-q",
                "-U",
                "portmort",
                "-d",
                "postgres",
                "-h",
                "127.0.0.1",
                "-p",
                str(postgres),
            ]
            wait_until(lambda: is_listening(redis) and subprocess.run(ready).returncode == 0)
            yield (
                f'[cluster]\nbroker = "redis://127.0.0.1:{redis}/0"\nretry_after_seconds = 45\n'
                f'postgres = "postgresql://portmort@127.0.0.1:{postgres}/postgres"\n'
            )


def step_events(instance, run):
    """Its starts and successes only. Reading a run's whole log can take longer than the step."""
    kinds = {dg.DagsterEventType.STEP_START, dg.DagsterEventType.STEP_SUCCESS}
    return [
        entry.dagster_event
        for entry in instance.all_logs(run.run_id, of_type=kinds)
        if entry.step_key == KILLED_IN and entry.dagster_event
    ]


def kill_in_mid_step(instance, workers):
    """The run, and the process killed; None if no worker is in the step."""
    for run in instance.get_runs():
        events = step_events(instance, run)
        if events and events[-1].is_step_start:
            (worker,) = [worker for worker in workers if worker.pid == events[-1].pid]
            worker.send_signal(signal.SIGSTOP)  # or it might finish the step between the look and the kill
            if step_events(instance, run)[-1].is_step_start:
                worker.kill()
                return run, worker.pid
            worker.send_signal(signal.SIGCONT)
    return None


def test_workers_give_the_in_process_results_though_one_is_killed(tmp_path, services):
    shared, alone = Home(tmp_path / "shared").create(), Home(tmp_path / "alone").create()
    shared.settings_file.write_text(services)
    for seed, portfolio in enumerate("abc"):
        dates = ["2020-12-01", "2021-01-01"][portfolio != "a" :]
        for date, extract in portmort.simulate(lives=15_000, extract_dates=dates, seed=seed).extracts.items():
            extract.to_csv(alone.inbox / f"{portfolio} {date}.csv", index=False)
    assert command(alone.root, "run").exit_code == 0
    by_command, *dropped = sorted(alone.inbox.iterdir(), reverse=True)

    with ExitStack() as stack:
        instance = stack.enter_context(opened_instance(shared))
        workers = [
            stack.enter_context(running(BIN / "portmort", "worker", "--home", shared.root, stop=signal.SIGTERM))
            for _ in range(2)
        ]
        stack.enter_context(running(BIN / "portmort", "ui", "--home", shared.root, "--port", free_port()))
        for path in dropped:
            shutil.copy(path, shared.inbox)
        run, pid = wait_until(lambda: kill_in_mid_step(instance, workers), 600)

        assert subprocess.run([BIN / "portmort", "run", by_command, "--home", shared.root], timeout=900).returncode == 0
        wait_until(lambda: sum(each.is_success for each in instance.get_runs()) == 4, 900)
        events = step_events(instance, run)
        assert len({event.pid for event in events if event.is_step_start}) == 2
        assert [event.pid == pid for event in events if event.is_step_success] == [False]
    assert_same_results(shared.root, alone.root)


def test_a_worker_runs_an_extract_through_redis_with_tls(tmp_path, services, tls_redis):
    home, (port, certificate) = Home(tmp_path / "home").create(), tls_redis
    broker = f"rediss://127.0.0.1:{port}/0?ssl_ca_certs={quote(str(certificate))}"
    home.settings_file.write_text(re.sub('redis://[^"]*', broker, services))
    (home.inbox / "a 2021-01-01.csv").write_text("commencement_date,end_date,status\n2016-01-01,,alive\n")
    with running(BIN / "portmort", "worker", "--home", home.root, stop=signal.SIGTERM):
        assert subprocess.run([BIN / "portmort", "run", "--home", home.root], timeout=900).returncode == 0
    assert (home.results / "a/2021-01-01/report.html").exists()


@pytest.mark.parametrize(
    ("address", "refusal"),
    [
        ("127.0.0.1:{port}/0?ssl_ca_certs={certificate}", None),
        ("127.0.0.1:{port}/0?ssl_cert_reqs=none", None),
        ("127.0.0.1:{port}/0", "self.signed certificate"),
        ("localhost:{port}/0?ssl_ca_certs={certificate}", "Hostname mismatch"),
    ],
)
def test_the_broker_and_the_backend_verify_the_certificate(tls_redis, address, refusal):
    from dagster_celery.make_app import make_app  # an optional extra

    address = "rediss://" + address.format(port=tls_redis[0], certificate=quote(str(tls_redis[1])))
    broker = Cluster(broker=address, postgres="postgresql://unused").broker
    with make_app({"broker": broker, "backend": broker, "set_as_current": False}) as app:
        for ping in (lambda: app.connection_for_write().channel().client.ping(), app.backend.client.ping):
            if refusal:
                with pytest.raises(Exception, match=refusal):
                    ping()
            else:
                assert ping()


def test_a_mistyped_rule_for_certificates_is_refused(tmp_path):
    (tmp_path / "portmort.toml").write_text(
        '[cluster]\nbroker = "rediss://:secret@127.0.0.1/0?ssl_cert_reqs=yes"\npostgres = "postgresql://unused"\n'
    )
    run = command(tmp_path, "run")
    assert (run.exit_code, "ssl_cert_reqs must be" in run.output, "secret" in run.output) == (2, True, False)


def test_a_postgres_that_does_not_answer_is_explained(tmp_path):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{deaf.getsockname()[1]}"
        (tmp_path / "portmort.toml").write_text(
            f'[cluster]\nbroker = "redis://{address}/0"\npostgres = "postgresql://portmort:secret@{address}/runs"\n'
        )
        run = command(tmp_path, "ui", "--port", free_port())
    assert (run.exit_code, "Postgres is running" in run.output, "secret" in run.output) == (2, True, False)
