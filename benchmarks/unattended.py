"""What `portmort ui` costs while nothing happens in a large home, from the ticks of a real daemon.

    python benchmarks/unattended.py [--portfolios 500] [--extracts 36] [--minutes 3]

One extract is really run. The others are made up: small files, archived and given manifests by the store, with links to
that extract's tables. Run it on an otherwise idle machine.
"""

import argparse
import json
import os
import shutil
import signal
import socket
import sqlite3
import subprocess
import sys
import tempfile
import time
from contextlib import closing, contextmanager
from pathlib import Path
from statistics import median
from unittest.mock import patch

import dagster as dg
import numpy as np
import pandas as pd

import portmort_pipeline as portmort
from portmort_pipeline.definitions import build_definitions
from portmort_pipeline.report.index import entries
from portmort_pipeline.resources.instance import opened_instance
from portmort_pipeline.store import archive
from portmort_pipeline.store.extract_run import ExtractRun
from portmort_pipeline.store.home import Home
from portmort_pipeline.store.keys import ExtractKey, keys_in
from portmort_pipeline.store.results import COMPLETE, MANIFEST

PORTMORT = [sys.executable, "-c", "from portmort_pipeline.cli.main import app; app()"]
TICK_LIMIT_SECONDS, DAY_SECONDS = 60, 24 * 3600
IDLE = "Nothing is new."


def show(work, measured, unit, most=None):
    verdict = "" if most is None else f"under {most:<4g}{'met' if measured < most else 'MISSED'}"
    print(f"{work:<68}{measured:>7.2f} {unit:<4}{verdict}", flush=True)


def write_settings(home, names, bandwidth):
    """Every fifth portfolio names two reference tables, out of twenty."""
    ages = np.arange(40, 121)
    for number in range(20):
        q = 1 - np.exp(-np.exp(0.1 * ages - 11 + number / 50))
        pd.DataFrame({"age": ages, "q": q}).to_csv(home.root / f"table {number}.csv", index=False)
    text = f"[defaults]\nbandwidth = {bandwidth}\n"
    for number, name in enumerate(names):
        text += f'[portfolios.{name}]\ndiscount_rate = {number % 40 / 1000}\nstatuses = {{ D = "dead" }}\n'
        if number % 5 == 0:
            first = number // 5 % 10
            text += f'reference_tables = {{ M = "table {first + 10}.csv", F = "table {first}.csv" }}\n'
    home.settings_file.write_text(text)


def build(folder, names, extracts):
    ((day, extract),) = portmort.simulate(lives=3000).extracts.items()
    extract.to_csv(file := folder / f"real {day}.csv", index=False)
    subprocess.run([*PORTMORT, "run", file, "--home", folder / "real"], check=True, capture_output=True)
    real, home = Home(folder / "real"), Home(folder / "home").create()
    (real_key,) = keys_in(real.results)
    (entry,) = entries(real, [real_key])
    write_settings(home, names, 0.1)
    days = pd.date_range(end=pd.Timestamp.today(), periods=extracts, freq="MS").date
    for name in names:
        (home.inbox / name).mkdir()
        for key in (keys := [ExtractKey(name, day) for day in days]):
            (path := home.inbox / f"{key}.csv").write_text(
                f"commencement_date,end_date,status,id\n2016-01-01,,,{key}\n"
            )
            with patch.object(archive, "flush"):
                archive.archive(home, key, archive.Receipt(path, archive.file_hash(path), False))
            (results := home.results / str(key)).mkdir(parents=True)
            (results / MANIFEST).write_text(json.dumps(ExtractRun(home, key).manifest(COMPLETE), indent=2))
        for table in (real.results / str(real_key)).glob("*.parquet"):
            os.link(table, results / table.name)
        # The index keeps what it has read of each extract, as it would have after the runs.
        with patch(
            f"{entries.__module__}._read",
            lambda _, key, stamp: entry.model_copy(update={"extract_date": key.extract_date, "stamp": stamp}),
        ):
            entries(home, keys[::-1])
    with opened_instance(home):
        return home


@contextmanager
def serving(home):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    server = subprocess.Popen([*PORTMORT, "ui", "--home", home.root, "--port", str(port)], stdout=subprocess.DEVNULL)
    try:
        yield server
    finally:
        server.send_signal(signal.SIGTERM)
        server.wait()


def ticks(home, since):
    """The sensor's finished ticks, oldest first."""
    with closing(sqlite3.connect(home.dagster / "schedules/schedules.db", timeout=60)) as database:
        rows = database.execute("SELECT tick_body FROM job_ticks WHERE type = 'SENSOR' AND status != 'STARTED'")
        found = [tick for (body,) in rows if (tick := dg.deserialize_value(body)).timestamp > since]
    assert not any(tick.error for tick in found), found
    return sorted(found, key=lambda tick: tick.timestamp)


def ticks_until(home, server, since, is_last):
    while not any(map(is_last, found := ticks(home, since))):
        assert server.poll() is None and time.time() < since + 1800, "the tick that was awaited did not come"
        time.sleep(2)
    return found


def seconds(found):
    return [tick.end_timestamp - tick.timestamp for tick in found]


def bytes_in(home):
    """A database is measured by its pages, wherever they are: its write-ahead log comes and goes."""
    total = 0
    for folder, _, names in os.walk(home.root):
        for path in (Path(folder, name) for name in names if not name.endswith(("-wal", "-shm", "-journal"))):
            if path.suffix != ".db":
                total += path.stat().st_size
                continue
            with closing(sqlite3.connect(path, timeout=60)) as database:
                total += database.execute(
                    "SELECT page_count * page_size FROM pragma_page_count, pragma_page_size"
                ).fetchone()[0]
    return total


def bytes_of_ticks(home, found, count):
    """What `count` such ticks add to a copy of their database. A few minutes' worth fill too few pages to tell."""
    with tempfile.TemporaryDirectory() as name:
        shutil.copy(home.dagster / "schedules/schedules.db", copy := Path(name) / "copy.db")
        before = copy.stat().st_size
        with closing(sqlite3.connect(copy)) as database, database:
            columns = ", ".join(row[1] for row in database.execute("PRAGMA table_info(job_ticks)") if row[1] != "id")
            idle = "SELECT {} FROM job_ticks WHERE status = 'SKIPPED' ORDER BY id DESC LIMIT ?"
            rows = database.execute(idle.format(columns), [len(found)]).fetchall()
            insert = f"INSERT INTO job_ticks ({columns}) VALUES ({', '.join('?' * len(rows[0]))})"
            database.executemany(insert, (rows[number % len(rows)] for number in range(count)))
        return copy.stat().st_size - before


def partitions_in(home):
    with closing(sqlite3.connect(home.dagster / "history/runs/index.db", timeout=60)) as database:
        return database.execute("SELECT COUNT(*) FROM dynamic_partitions").fetchone()[0]


def idle_daemon(home, minutes):
    with serving(home) as server:
        first = ticks_until(home, server, time.time(), lambda tick: tick.skip_reason == IDLE)
        show("The first tick, with no memory", seconds(first)[0], "s", TICK_LIMIT_SECONDS)
        show(
            f"The longest of the {len(first)} ticks that read the whole home",
            max(seconds(first)),
            "s",
            TICK_LIMIT_SECONDS,
        )
        known = None
        while known != (known := partitions_in(home)):  # the first idle ticks still register the archive's extracts
            ticks_until(home, server, time.time(), lambda tick: tick.skip_reason == IDLE)
        began, before = time.time(), bytes_in(home)
        time.sleep(60 * minutes)
        grown, idle = bytes_in(home) - before, ticks(home, began)
        elapsed = time.time() - began
    assert {tick.skip_reason for tick in idle} == {IDLE}
    show(f"An idle tick: the median of {len(idle)}", median(seconds(idle)), "s", 2)
    show("The longest, which may meet Dagster's restart of the code each minute", max(seconds(idle)), "s")
    gap = (idle[-1].timestamp - idle[0].timestamp) / (len(idle) - 1)
    show("Between ticks", gap, "s")
    show(
        f"An idle day: the home's growth in {elapsed / 60:.1f} minutes, scaled up",
        grown * DAY_SECONDS / elapsed / 1e6,
        "MB",
        10,
    )
    show(
        "An idle day: a day of those ticks, stored",
        bytes_of_ticks(home, idle, round(DAY_SECONDS / gap)) / 1e6,
        "MB",
        10,
    )


def idle_command(home):
    began = time.perf_counter()
    output = subprocess.check_output([*PORTMORT, "run", "--home", home.root], text=True)
    assert "Nothing is new or stale" in output, output
    show("portmort run, with nothing to do", time.perf_counter() - began, "s")


def schedule_tick(home, state):
    """Evaluated here, as the daemon would go on to start all the runs."""
    definitions = build_definitions(home.root)
    with opened_instance(home) as instance:
        context = dg.build_schedule_context(instance, repository_def=definitions.get_repository_def())
        began = time.perf_counter()
        requests = definitions.resolve_schedule_def("monthly_refresh").evaluate_tick(context).run_requests
    show(f"The schedule's tick, {state}: {len(requests)} runs", time.perf_counter() - began, "s", TICK_LIMIT_SECONDS)


def stale_daemon(home):
    """As after an upgrade. The runs are queued and none is started, since the extracts are made up."""
    shutil.rmtree(home.work / ".memory")
    settings = home.dagster / "dagster.yaml"
    settings.write_text(settings.read_text().replace("max_concurrent_runs: 1", "max_concurrent_runs: 0"))
    with serving(home) as server:
        found = ticks_until(home, server, time.time(), lambda tick: tick.run_ids)
    work = f"All stale, no memory: the longest of {len(found)} ticks, to queue {len(found[-1].run_ids)} runs"
    show(work, max(seconds(found)), "s", TICK_LIMIT_SECONDS)


def main(portfolios, extracts, minutes):
    names = [f"scheme_{number:03}" for number in range(portfolios)]
    with tempfile.TemporaryDirectory() as folder:
        began = time.perf_counter()
        home = build(Path(folder).resolve(), names, extracts)
        show(f"Making {portfolios} portfolios of {extracts} extracts", time.perf_counter() - began, "s")
        idle_daemon(home, minutes)
        idle_command(home)
        schedule_tick(home, "with nothing stale")
        write_settings(home, names, 0.2)
        schedule_tick(home, "with all stale")
        stale_daemon(home)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--portfolios", type=int, default=500)
    parser.add_argument("--extracts", type=int, default=36)
    parser.add_argument("--minutes", type=float, default=3)
    main(**vars(parser.parse_args()))
