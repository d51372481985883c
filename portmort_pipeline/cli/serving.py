"""`portmort ui`: Dagster's web server and daemon, on this machine only. `portmort worker`: a cluster's worker."""

import os
import shutil
import signal
import socket
import subprocess
import sysconfig
import time
from pathlib import Path

from portmort_pipeline.automation.cluster import require_packages, work
from portmort_pipeline.cli.screen import complain, say
from portmort_pipeline.errors import SettingsError
from portmort_pipeline.report.publish import refresh_overviews
from portmort_pipeline.resources.instance import instance_folder, opened_instance
from portmort_pipeline.store.home import Home

HOST = "127.0.0.1"
_SECONDS_TO_STOP = 30


def serve(folder: Path | None, port: int) -> int:
    """The two are started directly, and not by `dagster dev`, which ignores signals when run in the background."""
    home = Home.locate(folder).create()
    if home.settings().cluster:
        require_packages()
    refresh_overviews(home)  # the home may have been moved
    _require_free(port)
    with opened_instance(home):  # so that the two find its tables made
        environment = os.environ | {"DAGSTER_HOME": str(instance_folder(home)), "PORTMORT_HOME": str(home.root)}
    shared = ["--module-name", "portmort_pipeline.definitions", "--attribute", "defs"]
    shared += ["--working-directory", str(home.dagster), "--code-server-log-level", "warning"]
    commands = [
        [_program("dagster-webserver"), "--host", HOST, "--port", str(port), "--dagster-log-level", "warning", *shared],
        [_program("dagster-daemon"), "run", "--log-level", "warning", *shared],
    ]
    for stop in (signal.SIGINT, signal.SIGTERM):
        signal.signal(stop, signal.default_int_handler)

    say("Starting Dagster...")
    processes = []
    try:
        for command in commands:
            processes.append(subprocess.Popen(command, env=environment, cwd=home.dagster))
        announced = False
        while all(process.poll() is None for process in processes):
            if not announced and (announced := _is_listening(port)):
                say(f"Open http://{HOST}:{port} in a browser. Ctrl-C stops it.")
                say(f"Extracts put in {home.inbox} will be run.")
            time.sleep(0.3)
        complain("Dagster stopped by itself. Its messages are above.")
        return 1
    except KeyboardInterrupt:
        return 0
    finally:
        _stop(processes)


def serve_steps(folder: Path | None) -> None:
    home = Home.locate(folder)
    if (cluster := home.settings().cluster) is None:
        raise SettingsError(f"A worker needs a [cluster] section in {home.settings_file}.")
    os.environ["PORTMORT_HOME"] = str(home.root)
    work(cluster, f"portmort-{os.getpid()}@{socket.gethostname()}")


def _program(name: str) -> str:
    """Return the path of a program that was installed with this Python, which need not be on the PATH."""
    return shutil.which(name, path=sysconfig.get_path("scripts")) or name


def _require_free(port: int) -> None:
    try:
        socket.create_server((HOST, port)).close()
    except OSError:
        raise SettingsError(f"Port {port} is in use or not allowed. Choose another with --port.") from None


def _is_listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex((HOST, port)) == 0


def _stop(processes: list[subprocess.Popen[bytes]]) -> None:
    """Only on an interrupt do they also stop the code servers that they started."""
    if os.name == "posix":  # Windows has no such signal to send, but gives Ctrl-C to every process in the console
        for process in processes:
            process.send_signal(signal.SIGINT)
    for process in processes:
        try:
            process.wait(_SECONDS_TO_STOP)
        except subprocess.TimeoutExpired:
            process.kill()
