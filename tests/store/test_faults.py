"""Kills, full disks and clashing runs lose nothing, and leave nothing half-written."""

import io
import multiprocessing
import resource
import shutil
import subprocess
import threading
import time
from pathlib import Path

import duckdb
import pandas as pd
import pytest

from portmort_pipeline.cli import serving
from portmort_pipeline.extracts.audit import Decisions
from portmort_pipeline.extracts.formats.files import read_cells
from portmort_pipeline.extracts.layout import Layout
from portmort_pipeline.resources.instance import opened_instance
from portmort_pipeline.store import files
from portmort_pipeline.store.home import Home
from portmort_pipeline.store.results import read_parquet
from tests.builders import command
from tests.homes import LATER
from tests.services import BIN, assert_same_results, free_port, running, wait_until


def rerun(home):
    return [BIN / "portmort", "run", home / "inbox/scheme/export 2021-01-01.csv", "--home", home]


def contents(home):
    return {path.name: path.read_bytes() for path in (home / "results" / LATER).iterdir()}


@pytest.mark.parametrize("in_one_step", [True, False])
def test_a_swap_leaves_the_new_folder_alone(tmp_path, monkeypatch, in_one_step):
    if not in_one_step:
        monkeypatch.setattr(files, "_exchange", lambda *_: False)
    for name in ("old", "new"):
        (tmp_path / name).mkdir()
        (tmp_path / name / f"{name}.parquet").touch()
        files.swap_in(tmp_path / name, tmp_path / "results" / LATER)
    assert [path.name for path in tmp_path.glob("results/**/*.parquet")] == ["new.parquet"]


def test_a_swap_cut_off_between_its_two_renames_is_undone(home):
    before, aside = contents(home), home / "results/.replaced" / LATER
    aside.parent.mkdir(parents=True)
    (home / "results" / LATER).rename(aside)
    Home(home).create()
    assert contents(home) == before


def test_the_ui_has_dagsters_tables_made_before_it_starts_the_two_servers(tmp_path, monkeypatch):
    def look_and_stop(*_, **__):
        stores.extend(path.name for path in tmp_path.glob("dagster/**/*.db"))
        raise KeyboardInterrupt

    stores = []
    monkeypatch.setattr(serving.subprocess, "Popen", look_and_stop)
    monkeypatch.setattr(serving.signal, "signal", lambda *_: None)
    assert serving.serve(tmp_path, free_port()) == 0
    assert sorted(stores) == ["index.db", "runs.db", "schedules.db"]


@pytest.mark.whole_runs
def test_a_damaged_record_of_runs_is_explained_and_can_be_deleted(home):
    (home / "dagster/history/runs.db").write_text("not a database" * 100)
    for journal in home.glob("dagster/history/runs.db-*"):
        journal.unlink()
    runs = [command(home, "run", rerun(home)[2]), command(home, "ui", "--port", free_port())]
    assert [(run.exit_code, "cannot keep its record" in run.output) for run in runs] == [(1, True), (2, True)]
    shutil.rmtree(home / "dagster")
    assert command(home, "run", rerun(home)[2]).exit_code == 0


def open_each_together(homes, barrier):
    for home in homes:
        barrier.wait(60)
        with opened_instance(home) as instance:
            assert instance.get_runs() == []


@pytest.mark.processes
def test_several_processes_open_a_new_home_at_the_same_moment(tmp_path):
    homes, spawning = [Home(tmp_path / str(n)).create() for n in range(10)], multiprocessing.get_context("spawn")
    barrier = spawning.Barrier(3)
    processes = [spawning.Process(target=open_each_together, args=(homes, barrier)) for _ in range(3)]
    for process in processes:
        process.start()
    for process in processes:
        process.join()
    assert [process.exitcode for process in processes] == [0, 0, 0]


@pytest.mark.processes
def test_a_kill_at_any_point_leaves_the_earlier_results_and_a_rerun_gives_the_same(finished, home):
    before = contents(home)
    for step in ("raw_extract", "deduplicated_lives", "obnr_fits", "report"):
        with running(*rerun(home), stderr=subprocess.PIPE, text=True) as process:
            next(line for line in process.stderr if line.strip().endswith(step))
            if step == "report":  # with the new set half made
                wait_until(lambda: list(home.glob("work/.scratch/*/headline.parquet")), pause=0.01)
            process.kill()
        assert contents(home) == before
    assert subprocess.run(rerun(home)).returncode == 0
    assert_same_results(home, finished[0])


@pytest.mark.processes
def test_a_write_that_fails_as_on_a_full_disk_is_explained_and_changes_nothing(home):
    def no_room_for_the_report():
        resource.setrlimit(resource.RLIMIT_FSIZE, (4_900_000, 4_900_000))

    before = contents(home)
    run = subprocess.run(rerun(home), preexec_fn=no_room_for_the_report, capture_output=True, text=True)
    assert (run.returncode, "free space" in run.stderr, "Traceback" in run.stderr) == (1, True, False), run.stderr
    assert contents(home) == before


@pytest.mark.processes
def test_two_runs_at_once_beside_a_reader(finished, home):
    command(home, "run")  # points the views at this copy
    with duckdb.connect(home / "portmort.duckdb", read_only=True) as database:
        query = "SELECT count(*), sum(estimated) FROM nowcast"
        before = database.sql(query).fetchall()
        with running(*rerun(home)) as first, running(*rerun(home)) as second:
            while first.poll() is None or second.poll() is None:
                assert database.sql(query).fetchall() == [pytest.approx(before[0])]
                time.sleep(0.05)
    assert (first.returncode, second.returncode) == (0, 0)
    assert_same_results(home, finished[0])


@pytest.mark.parametrize("kind", ["csv", "parquet", "results"])
def test_arrows_threads_never_hold_pythons_memory(tmp_path, monkeypatch, kind):
    """They let go of it after a read has returned, and that aborts a process which is by then exiting."""
    freed_by, table = [], pd.DataFrame({"commencement_date": ["2016-01-01"] * 50, "status": "alive"})

    class Watched(bytes):
        def __del__(self):
            freed_by.append(threading.get_ident())

    class WatchedFile(io.BytesIO):
        def read(self, size=-1):
            return Watched(super().read(size))

    content = table.to_csv(index=False).encode() if kind == "csv" else table.to_parquet()
    (path := tmp_path / "file").write_bytes(content)
    monkeypatch.setattr(Path, "open", lambda *_, **__: WatchedFile(content))
    monkeypatch.setattr("portmort_pipeline.store.results._BYTES_WORTH_THREADS", 0)
    for _ in range(300):
        read = read_parquet(path) if kind == "results" else read_cells(path, Layout(), Decisions())[0].table
        assert read.num_rows == 50
        time.sleep(0.0003)
    assert set(freed_by) <= {threading.get_ident()}
