"""Several portfolios in one command."""

import os
import signal
import subprocess
from types import SimpleNamespace

import psutil
import pytest

import portmort_pipeline as portmort
from portmort_pipeline.cli import running, side_by_side
from tests.builders import command
from tests.services import BIN, assert_same_results
from tests.services import running as started

GB = 10**9


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("extracts")
    for seed, name in enumerate("ab"):
        simulation = portmort.simulate(lives=2000, extract_dates=["2020-12-01", "2021-01-01"], seed=seed)
        for date, extract in simulation.extracts.items():
            extract.to_csv(folder / f"{name} {date}.csv", index=False)
    return sorted(folder.iterdir())


@pytest.mark.parametrize(
    ("sizes", "cores", "free", "processes"),
    [([], 8, 64, 1), ([1], 8, 64, 1), ([1] * 3, 8, 64, 3), ([1] * 9, 4, 64, 4), ([1] * 9, 8, 2, 2), ([1, GB], 8, 8, 1)],
)
def test_there_are_no_more_processes_than_portfolios_cores_or_room(monkeypatch, sizes, cores, free, processes):
    monkeypatch.setenv("NUMBA_NUM_THREADS", str(cores))
    monkeypatch.setattr(side_by_side.psutil, "virtual_memory", lambda: SimpleNamespace(available=free * GB))
    assert side_by_side.process_count(sizes) == processes


@pytest.mark.whole_runs
def test_the_results_are_those_of_running_in_turn_and_a_bad_file_holds_up_nothing(tmp_path, files, monkeypatch):
    (bad := tmp_path / "a 2020-11-01.csv").write_text("commencement_date,end_date,status\n2016-01-01,,T\n")
    runs = []
    for processes in (1, 2):
        monkeypatch.setattr(running, "process_count", lambda _, count=processes: count)
        runs.append(command(tmp_path / str(processes), "run", bad, *files))
    assert [(run.exit_code, "'T' (1 rows)" in run.output) for run in runs] == [(2, True)] * 2
    assert_same_results(tmp_path / "1", tmp_path / "2")
    in_turn, together = ([line for line in run.output.splitlines() if line.startswith("[")] for run in runs)
    assert sorted(in_turn) == sorted(together)
    assert together.index("[1/26] b/2020-12-01: raw_extract") < together.index("[26/26] a/2021-01-01: report")


def under_way(home, files):
    return started(
        *(BIN / "portmort", "run", *files, "--home", home),
        env=os.environ | {"NUMBA_NUM_THREADS": "2"},
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    )


def workers_of(process):
    """Once both are at work."""
    seen = set()
    while len(seen) < 2:
        seen |= {word for word in next(process.stderr).split() if word.endswith("/2020-12-01:")}
    return [each for each in psutil.Process(process.pid).children() if "spawn_main" in " ".join(each.cmdline())]


@pytest.mark.processes
def test_a_process_that_dies_fails_only_its_own_extract(tmp_path, files):
    with under_way(tmp_path, files) as process:
        workers_of(process)[0].kill()
        errors = [line for line in process.stderr if line.startswith("Error")]
        assert (process.wait(), len(errors), "its process was ended" in errors[0]) == (1, 1, True)
    assert len(list(tmp_path.glob("results/*/*/report.html"))) == 3


@pytest.mark.processes
@pytest.mark.parametrize("by_ctrl_c", [True, False])
def test_no_process_outlives_the_command(tmp_path, files, by_ctrl_c):
    with under_way(tmp_path, files) as process:
        workers = workers_of(process)
        os.killpg(process.pid, signal.SIGINT) if by_ctrl_c else process.kill()
        assert "Traceback" not in process.stderr.read()  # which ends only when they all have
        assert (len(workers), process.wait() != 0) == (2, True)
    assert not list(tmp_path.glob("results/*/2021-01-01"))
