"""Two Celery workers, with Debian's Redis and Postgres, all on 127.0.0.1."""

import os
import shutil
import signal
import socket
import subprocess
import tempfile
from contextlib import ExitStack
from pathlib import Path

import pytest

import portmort_pipeline as portmort
from portmort_pipeline.resources.instance import opened_instance
from portmort_pipeline.store.home import Home
from tests.builders import command
from tests.services import BIN, assert_same_results, free_port, is_listening, running, wait_until

pytestmark = pytest.mark.cluster
KILLED_IN = "obnr_fits"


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
    return [
        entry.dagster_event
        for entry in instance.all_logs(run.run_id)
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


def test_a_postgres_that_does_not_answer_is_explained(tmp_path):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{deaf.getsockname()[1]}"
        (tmp_path / "portmort.toml").write_text(
            f'[cluster]\nbroker = "redis://{address}/0"\npostgres = "postgresql://portmort:secret@{address}/runs"\n'
        )
        run = command(tmp_path, "ui", "--port", free_port())
    assert (run.exit_code, "Postgres is running" in run.output, "secret" in run.output) == (2, True, False)
